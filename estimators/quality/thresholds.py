"""The thresholds by which frames and intervals alike are judged."""

RIVAL = 0.6
"""Another peak's power ÷ the track's. Equal tunes fall below it in under 1 % of frames."""
REMEMBERED = 0.5
"""The share of the track's power that may have stood there beside an earlier beam."""
SATELLITE_DOUBT = 0.01
"""The probability that the tune is a satellite off. A scene may have 2 % of wrong frames."""
ALONE = 0.97
"""The posterior's share at the tune, from which no other peak competes."""
