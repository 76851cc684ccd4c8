"""The posterior of a shape, and coordinate ascent to its top. Lengths are in bins."""

import math

from estimators.sideband.shape import (
    AREA,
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
_STEP_SCALES = (1.0, 1.0, 0.5, 0.5, 0.25)  # in each round, finer as the top comes near
ALL_ROUNDS = len(_STEP_SCALES)
_GAUSSIAN_PARAMETERS = SPACING  # those that come before it in a shape
_LOG_STEP = 0.25  # of the area and the width, which changes the sideband by a quarter
_COMB_LOG_STEP = 0.5  # of the satellites' widths and central power, which matter half as much
_LONGEST_LEAP = 3.0  # steps; a parabola is not trusted further
_NARROWEST = 0.2  # spectrum bins; the window hides anything narrower
_OVERSHOOT = 1.3  # of the widest sideband, so that a fit can show that it is wider still
_LARGEST_GROWTH = 0.15  # of the spacing: the spread of the synchrotron tune in a full bucket
_WIDTH_PRIOR = 1.2  # sigma of log(width), which spans the usual widths around the typical one
_CENTRAL_PRIOR = 0.5  # sigma of log(CENTRAL), for a central satellite that keeps a random power
_IMPOSSIBLE = -1e30  # finite, so that a parabola can be laid through it


@kernel
def score(x: Floats, w: Floats, shape: Doubles, blur: Blur, floor: float) -> float:
    """The log posterior: Whittle's likelihood, with log-normal priors on WIDTH and CENTRAL."""
    if not _is_possible(shape, blur, len(x)):
        return _IMPOSSIBLE
    width_sigmas = math.log(shape[WIDTH] / (TYPICAL_WIDTH_TUNE * 2 * len(x))) / _WIDTH_PRIOR
    central_sigmas = math.log(shape[CENTRAL]) / _CENTRAL_PRIOR if shape[SPACING] else 0.0
    return likelihood(x, w, shape, blur, floor) - (width_sigmas**2 + central_sigmas**2) / 2


@kernel
def _is_possible(shape: Doubles, blur: Blur, bins: int) -> bool:
    spacing = shape[SPACING]
    finest = shape[CORE if spacing else WIDTH]
    is_too_wide = shape[WIDTH] > _OVERSHOOT * WIDEST_TUNE * 2 * bins
    is_too_narrow = finest < _NARROWEST * blur.resolution
    if is_too_wide or is_too_narrow:
        return False
    if not spacing:
        return True
    is_resolved = finest < RESOLVED * spacing and shape[GROWTH] < _LARGEST_GROWTH * spacing
    return bool(is_resolved and shape[WIDTH] < MOST_SATELLITES * spacing)


@kernel
def _moved(shape: Doubles, parameter: int, steps: float, blur: Blur) -> Doubles:
    """A copy with one parameter changed. A step changes the sideband by about a quarter."""
    moved = shape.copy()
    finest = finest_width(shape, blur)
    if parameter == CENTRE:
        moved[CENTRE] += steps * finest / 2
    elif parameter == SPACING:
        moved[SPACING] += steps * finest / (2 + 2 * shape[WIDTH] / shape[SPACING])
    elif parameter == AREA:
        moved[AREA] *= math.exp(steps * _LOG_STEP)
    elif parameter == WIDTH:
        moved[WIDTH] *= math.exp(steps * _LOG_STEP)
    else:
        moved[parameter] *= math.exp(steps * _COMB_LOG_STEP)
    return moved


@kernel
def climb(x: Floats, w: Floats, shape: Doubles, blur: Blur, floor: float, rounds: int) -> Doubles:
    """Along each parameter in turn, to the top of the parabola through three trials."""
    best_score = score(x, w, shape, blur, floor)
    for turn in range(rounds):
        scale = _STEP_SCALES[turn]
        parameters = PARAMETERS if shape[SPACING] else _GAUSSIAN_PARAMETERS
        for parameter in range(parameters):
            back = score(x, w, _moved(shape, parameter, -scale, blur), blur, floor)
            ahead = score(x, w, _moved(shape, parameter, scale, blur), blur, floor)
            top = (ahead - back) / max(2 * (2 * best_score - back - ahead), 1e-9)
            top = min(max(top, -_LONGEST_LEAP), _LONGEST_LEAP)
            at_top = score(x, w, _moved(shape, parameter, top * scale, blur), blur, floor)
            best_steps = 0.0
            for steps, its_score in ((-1.0, back), (1.0, ahead), (top, at_top)):
                if its_score > best_score:
                    best_steps = steps
                    best_score = its_score
            shape = _moved(shape, parameter, best_steps * scale, blur)
    return shape
