"""What passes for a faint sideband in a long mean: tones, and swells of the floor."""

import math

import numpy as np

from estimators.averages.means import Means
from estimators.averages.scoring import Scored
from estimators.averages.search import BOX_WIDTHS
from estimators.beam.shape import CENTRE, SPACING, WIDTH, finest_width
from preprocessing.arrays import Doubles
from preprocessing.kernels.jit import kernel
from preprocessing.median import median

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


@kernel
def _scatter(x: Doubles, w: Doubles, length: float) -> float:
    """The typical squared bend of boxes of this length, ÷ that of noise."""
    third = max(round(length / 3), 1)
    boxes = max(math.ceil(len(x) / third) - 3, 0)  # they overlap, so that no phase is missed
    power, samples, most, seen = np.zeros(boxes), np.zeros(boxes), 0.0, 0
    for box in range(boxes):
        for k in range((box + 1) * third, min((box + 4) * third, len(x))):
            power[box], samples[box] = power[box] + x[k], samples[box] + w[k]
        most = max(most, samples[box])
    heights, variances = np.empty(boxes), np.empty(boxes)
    for box in range(boxes):
        if samples[box] > most / 2:
            heights[seen], variances[seen] = power[box] / samples[box], 1 / samples[box]
            seen += 1
    bends = np.empty(max(seen - 6, 0))
    for k in range(len(bends)):
        bend = heights[k] - 2 * heights[k + 3] + heights[k + 6]
        bends[k] = bend**2 / (variances[k] + 4 * variances[k + 3] + variances[k + 6])
    return median(bends) / _MEDIAN_SQUARE if len(bends) >= _FEWEST_BOXES else 0.0
