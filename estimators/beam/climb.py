"""The posterior of a shape, and coordinate ascent to its top. Lengths are in bins."""

import math

from estimators.beam.shape import (
    CENTRAL,
    CENTRE,
    CORE,
    GROWTH,
    PARAMETERS,
    SPACING,
    TYPICAL_WIDTH_TUNE,
    WIDEST_TUNE,
    WIDTH,
    Blur,
    finest_width,
    likelihood,
)
from preprocessing.arrays import Doubles, Floats
from preprocessing.kernels.jit import kernel

RESOLVED = 0.28
"""The widest satellite ÷ the spacing that leaves valleys at half the peaks."""
MOST_SATELLITES = 20.0
"""In an RMS width. With more, the growth of their widths merges all but a few."""
_STEP_SCALES = (1.0, 1.0, 0.5, 0.5, 0.25)
ALL_ROUNDS = len(_STEP_SCALES)
_LOG_STEP, _LONGEST_LEAP = 0.25, 3.0  # the second in steps
_NARROWEST = 0.2  # spectrum bins; the window hides anything narrower
_OVERSHOOT = 1.3  # of the widest sideband, so that a fit can show that it is wider still
_LARGEST_GROWTH = 0.15  # of the spacing: the spread of the synchrotron tune in a full bucket
_WIDTH_PRIOR, _CENTRAL_PRIOR = 1.2, 0.5  # standard deviations of their logs
_IMPOSSIBLE = -1e30


@kernel
def score(x: Floats, w: Floats, shape: Doubles, blur: Blur, floor: float) -> float:
    """The log posterior; a shape outside the model's limits has none."""
    spacing, finest = shape[SPACING], shape[CORE if shape[SPACING] else WIDTH]
    if (
        shape[WIDTH] > _OVERSHOOT * WIDEST_TUNE * 2 * len(x)
        or finest < _NARROWEST * blur.resolution
    ):
        return _IMPOSSIBLE
    is_resolved = finest < RESOLVED * spacing and shape[GROWTH] < _LARGEST_GROWTH * spacing
    if spacing and not (is_resolved and shape[WIDTH] < MOST_SATELLITES * spacing):
        return _IMPOSSIBLE
    unusual = math.log(shape[WIDTH] / (TYPICAL_WIDTH_TUNE * 2 * len(x))) / _WIDTH_PRIOR
    central = math.log(shape[CENTRAL]) / _CENTRAL_PRIOR if spacing else 0.0
    return likelihood(x, w, shape, blur, floor) - (unusual**2 + central**2) / 2


@kernel
def _moved(shape: Doubles, index: int, steps: float, blur: Blur) -> Doubles:
    """A step changes the sideband by about a quarter."""
    moved, finest = shape.copy(), finest_width(shape, blur)
    if index == CENTRE:
        moved[index] += steps * finest / 2
    elif index == SPACING:
        moved[index] += steps * finest / (2 + 2 * shape[WIDTH] / shape[SPACING])
    else:
        moved[index] *= math.exp(steps * _LOG_STEP * (1 if index <= WIDTH else 2))
    return moved


@kernel
def climb(x: Floats, w: Floats, shape: Doubles, blur: Blur, floor: float, rounds: int) -> Doubles:
    """Along each parameter in turn, to the top of the parabola through three trials."""
    here = score(x, w, shape, blur, floor)
    for turn in range(rounds):
        scale = _STEP_SCALES[turn]
        for index in range(PARAMETERS if shape[SPACING] else SPACING):
            back = score(x, w, _moved(shape, index, -scale, blur), blur, floor)
            ahead = score(x, w, _moved(shape, index, scale, blur), blur, floor)
            top = (ahead - back) / max(2 * (2 * here - back - ahead), 1e-9)
            top = min(max(top, -_LONGEST_LEAP), _LONGEST_LEAP)
            steps, at_top = 0.0, score(x, w, _moved(shape, index, top * scale, blur), blur, floor)
            for trial, its_score in ((-1.0, back), (1.0, ahead), (top, at_top)):
                if its_score > here:
                    steps, here = trial, its_score
            shape = _moved(shape, index, steps * scale, blur)
    return shape
