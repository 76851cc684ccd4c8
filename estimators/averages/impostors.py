"""What passes for a faint sideband in a long mean: tones, and bumps of the floor."""

import math

import numpy as np

from estimators.averages.means import Means
from estimators.averages.scoring import Scored
from estimators.averages.search import BOX_WIDTHS
from estimators.sideband.shape import CENTRE, SPACING, WIDTH, finest_width
from preprocessing.arrays import Doubles
from preprocessing.kernels.jit import kernel
from preprocessing.median import median

# A faint tone is fitted as narrower than one of these two:
_LINE_TUNE = 4e-4  # RMS width in tune
_LINE_BINS = 0.7  # RMS width in the spectrum's own bins
_REMNANT_TUNE = 1.2e-3  # the RMS width of what is left beside a half-removed tone, at most
_TAKEN_OUT = 0.85  # where a tone was removed, the samples are under this share of the usual
# Flattening leaves bumps at the kinks of a floor. With slopes up to 100 dB in one f_rev, their
# height ÷ floor was below both (width ÷ _BUMP_TUNE)⁴ and _BUMP_HEIGHT_PER_TUNE × width.
_BUMP_TUNE = 0.01
_BUMP_HEIGHT_PER_TUNE = 60.0
_WIDEST_ALONE_TUNE = 0.02  # RMS width; a wider peak needs a partner, however high it is
_WIDTH_SIGMAS = 2.0  # a faint peak has to differ from a tone or a bump by this much
_PARTNER_CREDIT = 3.0  # a factor in height: two sides seldom have a bump at one tune
_LEVEL_SCATTER = {1.0: 1.6, 2.5: 2.4}
"""By the boxes' length ÷ the sideband's: the most scatter ÷ noise that a level floor has."""
_FEWEST_BOXES = 24  # for a median of their scatter
_MEDIAN_SQUARE = 0.455  # of a normal variable


def is_tone(scored: Scored, samples: Doubles, means: Means) -> bool:
    """For a peak without a partner: as narrow as a line, or what is left beside a removed one."""
    shape = scored.shape
    resolution = means.blur.resolution
    if shape[SPACING] or shape[WIDTH] > max(_REMNANT_TUNE * means.per_tune, resolution):
        return False
    line_width = max(_LINE_TUNE * means.per_tune, _LINE_BINS * resolution)
    if shape[WIDTH] - _WIDTH_SIGMAS * scored.sigmas[WIDTH] < line_width:
        return True
    if means.is_aligned:  # a track that hops among tones has blurred where they were hidden
        return True
    box = np.ones(2 * math.ceil(2 * resolution) + 1)
    in_box = np.convolve(samples[scored.window], box, "same")
    centre = round(shape[CENTRE]) - scored.window.start
    reach = round(2 * shape[WIDTH]) + 1
    near = in_box[max(centre - reach, 0) : centre + reach + 1]
    return bool(near.min() < _TAKEN_OUT * np.median(in_box))


def is_floor_bump(scored: Scored, means: Means, *, has_partner: bool) -> bool:
    """Whether it is as wide and as low as an uneven floor can leave."""
    # A coarse spectrum's own blur is no sign of the floor.
    width = finest_width(scored.shape, means.blur._replace(variance=0.0, sweep=0.0))
    widest = width
    if not scored.shape[SPACING]:
        widest += min(_WIDTH_SIGMAS * scored.sigmas[WIDTH], width / 2)
    width_tune = width / means.per_tune
    widest_tune = widest / means.per_tune
    highest = min((widest_tune / _BUMP_TUNE) ** 4, _BUMP_HEIGHT_PER_TUNE * width_tune)
    if has_partner:
        return bool(scored.signal.max() < highest / _PARTNER_CREDIT)
    return bool(scored.signal.max() < highest or width_tune > _WIDEST_ALONE_TUNE)


def roughness(power: Doubles, samples: Doubles, scored: Scored, means: Means) -> float:
    """How many times the noise's variance the floor has on this sideband's scale; at least 1.

    Its evidence is divided by this, so that a ripple's highest crest is no detection.
    """
    level = np.ones(len(power))
    level[scored.window] += scored.signal
    length = BOX_WIDTHS * finest_width(scored.shape, means.blur)
    excesses = (
        _scatter(power / level, samples, scale * length) / most
        for scale, most in _LEVEL_SCATTER.items()
    )
    return max(*excesses, 1.0)


@kernel
def _scatter(power: Doubles, samples: Doubles, length: float) -> float:
    """The typical squared second difference of boxes of `length` bins, ÷ that of noise."""
    third = max(round(length / 3), 1)
    boxes = max(math.ceil(len(power) / third) - 3, 0)  # they overlap, so that no phase is missed
    box_power = np.zeros(boxes)
    box_samples = np.zeros(boxes)
    fullest = 0.0
    for box in range(boxes):
        for k in range((box + 1) * third, min((box + 4) * third, len(power))):
            box_power[box] += power[k]
            box_samples[box] += samples[k]
        fullest = max(fullest, box_samples[box])

    heights = np.empty(boxes)
    variances = np.empty(boxes)
    seen = 0
    for box in range(boxes):
        if box_samples[box] > fullest / 2:
            heights[seen] = box_power[box] / box_samples[box]
            variances[seen] = 1 / box_samples[box]
            seen += 1

    bends = np.empty(max(seen - 6, 0))
    for k in range(len(bends)):  # every third box is a neighbour that does not overlap
        bend = heights[k] - 2 * heights[k + 3] + heights[k + 6]
        bends[k] = bend**2 / (variances[k] + 4 * variances[k + 3] + variances[k + 6])
    return median(bends) / _MEDIAN_SQUARE if len(bends) >= _FEWEST_BOXES else 0.0
