"""The physical model of the sidebands: learned slowly, and correlated with each frame.

`estimators.sideband` explains sides and partners. The *track* is the tune that the tracker holds.
Start at `model`, which joins these parts:

    Each frame         side_table, frame, misfit, least_error
    Learning           alignment, means, missing_partner, learning
    Is it the beam?    narrow, coverage, other_peaks (with cells, rivals, background)
"""

from estimators.beam.model import BeamModel

__all__ = ["BeamModel"]
