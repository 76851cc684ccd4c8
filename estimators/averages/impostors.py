"""What passes for a faint sideband in a long mean: tones, and swells of the floor."""

import math

import numpy as np

from estimators.averages.means import Means
from estimators.averages.scoring import Scored
from estimators.averages.search import BOX_WIDTHS
from estimators.beam.shape import CENTRE, SPACING, WIDTH, finest_width
from preprocessing.arrays import Doubles

_LINE_TUNE, _LINE_BINS = 4e-4, 0.7  # a faint tone is fitted as narrower than one of these
_REMNANT_TUNE, _TAKEN_OUT = 1.2e-3, 0.85  # a half-removed tone's width; its share of the samples
# Flattening leaves peaks at the kinks of a floor. Those of slopes up to 100 dB in one f_rev were:
_SWELL_TUNE, _SWELL_HEIGHT_PER_TUNE = 0.01, 60.0  # below (width ÷ this)⁴, and this × width
_WIDEST_ALONE_TUNE = 0.02
_WIDTH_SIGMAS = 2.0  # a faint peak has to differ from either by this much
_PARTNER_CREDIT = 3.0  # two sides seldom swell at one tune
_SMOOTH = {1.0: 1.6, 2.5: 2.4}
"""By the boxes' length ÷ the sideband's: the most scatter ÷ noise that a level floor has."""
_FEWEST_BOXES = 24
_MEDIAN_SQUARE = 0.455  # of a normal variable


def is_tone(scored: Scored, w: Doubles, means: Means) -> bool:
    """For a peak without a partner: as narrow as a line, or what is left beside a removed one."""
    shape, resolution = scored.shape, means.blur.resolution
    if shape[SPACING] or shape[WIDTH] > max(_REMNANT_TUNE * means.per_tune, resolution):
        return False
    if shape[WIDTH] - _WIDTH_SIGMAS * scored.sigmas[WIDTH] < max(
        _LINE_TUNE * means.per_tune, _LINE_BINS * resolution
    ):
        return True
    if means.quarters is None:  # a track that hops among tones has blurred where they were hidden
        return True
    box = np.ones(2 * math.ceil(2 * resolution) + 1)
    samples = np.convolve(w[scored.window], box, "same")
    centre, reach = round(shape[CENTRE]) - scored.window.start, round(2 * shape[WIDTH]) + 1
    near = samples[max(centre - reach, 0) : centre + reach + 1]
    return bool(near.min() < _TAKEN_OUT * np.median(samples))


def is_swell(scored: Scored, means: Means, has_partner: bool) -> bool:
    """Whether it is as wide and as low as an uneven floor can leave."""
    # A coarse spectrum's own blur is no sign of the floor.
    width = finest_width(scored.shape, means.blur._replace(variance=0.0, sweep=0.0))
    doubt = 0.0 if scored.shape[SPACING] else min(_WIDTH_SIGMAS * scored.sigmas[WIDTH], width / 2)
    width, widest = width / means.per_tune, (width + doubt) / means.per_tune
    highest = min((widest / _SWELL_TUNE) ** 4, _SWELL_HEIGHT_PER_TUNE * width)
    if has_partner:
        return bool(scored.signal.max() < highest / _PARTNER_CREDIT)
    return bool(scored.signal.max() < highest or width > _WIDEST_ALONE_TUNE)


def roughness(x: Doubles, w: Doubles, scored: Scored, means: Means) -> float:
    """How many times the noise's variance the floor has on this sideband's scale; at least 1.

    Its evidence is divided by this, so that a ripple's highest crest is no detection.
    """
    level = np.ones(len(x))
    level[scored.window] += scored.signal
    length = BOX_WIDTHS * finest_width(scored.shape, means.blur)
    excesses = (_scatter(x / level, w, scale * length) / most for scale, most in _SMOOTH.items())
    return max(*excesses, 1.0)


def _scatter(x: Doubles, w: Doubles, length: float) -> float:
    """The typical squared bend of boxes of this length, ÷ that of noise."""
    starts = np.arange(0, len(x), max(round(length / 3), 1))
    sums = np.cumsum(np.add.reduceat([x, w], starts, axis=1), axis=1)
    power, samples = sums[:, 3:] - sums[:, :-3]  # they overlap, so that no phase is missed
    is_seen = samples > samples.max(initial=0) / 2
    heights, variances = power[is_seen] / samples[is_seen], 1 / samples[is_seen]
    bends = (heights[:-6] - 2 * heights[3:-3] + heights[6:]) ** 2
    bends /= variances[:-6] + 4 * variances[3:-3] + variances[6:]
    return float(np.median(bends)) / _MEDIAN_SQUARE if len(bends) >= _FEWEST_BOXES else 0.0
