"""The quick part: correlate one frame with the learned shapes, and add it to their mean spectra.

Tables have a row for each side modulo MAX_SIDES. Lengths are in bins of the sides' grid.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.beam.search import search_ratio
from estimators.beam.shape import (
    AREA,
    CENTRE,
    CORE_RANGE,
    PARAMETERS,
    SPACING,
    Blur,
    add_likelihoods,
    clean_floor,
    finest_width,
    likelihood,
    peak_height,
    residual,
    whole_width,
)
from estimators.tracking.observation import CERTAIN
from preprocessing.arrays import Doubles, Floats
from preprocessing.folding import resample
from preprocessing.kernels.jit import clear, f32, fast_exp, fast_log, kernel
from preprocessing.kernels.lanes import highest, place_of_highest
from preprocessing.spectrum import MAX_SIDES, Sides

COLUMNS = PARAMETERS + 7
ORIGIN, IS_USED, TAIL_DOUBT, DISPERSION, _AREA_TREND, _WIDTH_TREND, _POSITION_TREND = range(
    PARAMETERS, COLUMNS
)
"""After its shape, a side's row has: the bin of its mean spectrum that the track is put on; 1 if it
carries the tune; how much a neighbour has lately spoilt its tails; the variance of its residuals,
where Whittle's is 1; and three running sums of residuals."""
TRENDS = _AREA_TREND
MEMORY = 0.99
"""Of the mean spectra, per frame."""

_ANY_SHAPE = 0.01  # the chance that a frame's sideband has another shape than the learned one
_CONFIRMED = 1.0  # log likelihood at the track, from which other shapes are not searched for
_SEARCH_PENALTY = 3.0  # log likelihood, for the widths that the search has tried
_UNSEARCHED = 0.5  # what that search gives on noise
_GONE = -1.0  # log likelihood under which the tracked peak is looked for elsewhere
_LEAST_COMB_WIDTH = 0.75  # spacings, so that two widths take in the first satellites
_LEAST_FLANK = 6.0
_SURPRISE = 25.0  # chi-square of two degrees of freedom: once in 300,000 frames
_TREND_MEMORY, _TREND_SIGMAS = 0.85, 5.0
_VANISHED_SIGMAS = 5.0  # under its power. A side that lacks so much, and alone, has moved away
_PRESENT_SIGMAS = 1.5  # a track that is off a sharp line takes power from every side
_PARTING_SIGMAS = 3.0  # from here a side's displacement is a doubt; noise does in 1 of 200
_INTRUSION, _TAIL_DOUBT_MEMORY = 6.0, 0.95
_RECENT_TAIL_DOUBT = 0.8
_UNSEEN_SIGMA = 1e3  # of a relative area: the band has no sample there
_CORE_POWER = 100.0  # a floor that leaves this much power leaves the sideband certain
_DISPERSION_SHARE, _LARGEST_OUTLIER, _LEAST_DISPERSION = 0.01, 16.0, 0.7


@kernel
def _floor(side: Doubles, blur: Blur) -> float:
    """A strong sideband's tails hold most of the information, but a neighbour spoils them."""
    clean = clean_floor(side, blur)
    core = 1 + min(peak_height(side, blur) / CORE_RANGE, side[AREA] / blur.resolution / _CORE_POWER)
    return float(clean * max(core / clean, 1.0) ** side[TAIL_DOUBT])


@kernel
def _climb(llr: Floats, k: int) -> int:
    while k + 1 < len(llr) and llr[k + 1] > llr[k]:
        k += 1
    while k > 0 and llr[k - 1] > llr[k]:
        k -= 1
    return k


@kernel
def _highest(llr: Floats, ratio: Floats, first: int, last: int) -> tuple[float, float]:
    """The place with the most evidence from the shapes or from the search, and that evidence."""
    by_shape = _climb(llr, first + place_of_highest(llr[first : last + 1]))
    by_search = first + place_of_highest(ratio[first : last + 1])
    searched = math.log(ratio[by_search] + 1e-30)
    if llr[by_shape] < searched - _SEARCH_PENALTY:
        return float(by_search), searched
    if by_shape == 0 or by_shape == len(llr) - 1:
        return float(by_shape), float(llr[by_shape])
    left = llr[by_shape - 1]
    right = llr[by_shape + 1]
    vertex = (right - left) / (2 * (2 * llr[by_shape] - left - right) + 1e-9)
    return by_shape + vertex, float(llr[by_shape])


@kernel
def _correlate(sides: Sides, table: Doubles, blur: Blur, llr: Floats) -> None:
    clear(llr)
    for row in range(len(sides.x)):
        side = table[(sides.first + row) % MAX_SIDES]
        if side[IS_USED]:
            add_likelihoods(sides.x[row], sides.w[row], side, blur, _floor(side, blur), llr)


@kernel
def likelihoods_at(
    sides: Sides, table: Doubles, blur: Blur, centre: float, apart: float, steps: Doubles
) -> Doubles:
    totals = np.zeros(len(steps))
    for row in range(len(sides.x)):
        side = table[(sides.first + row) % MAX_SIDES].copy()
        floor = _floor(side, blur)
        for index in range(len(steps) if side[IS_USED] else 0):
            side[CENTRE] = centre + apart * steps[index]
            totals[index] += likelihood(sides.x[row], sides.w[row], side, blur, floor)
    return totals


@kernel
def _mix(llr: Floats, ratio: Floats) -> None:
    """llr ← log(e^llr + a small share of ratio), the second term kept below certainty."""
    most = f32(math.exp(CERTAIN - 1))
    for k in range(len(llr)):
        other = min(f32(_ANY_SHAPE) * ratio[k], most) + f32(1e-12)
        own = f32(1 - _ANY_SHAPE) * fast_exp(min(llr[k], f32(2 * CERTAIN)))
        llr[k] = max(fast_log(own + other), llr[k] - f32(_ANY_SHAPE))


@kernel
def _is_lopsided(w: Floats, centre: float, width: float) -> bool:
    """Whether the band's edge or a removed line hides one flank."""
    near, far, middle = (
        round(2 * width),
        round(2 * width + max(2 * width, _LEAST_FLANK)),
        round(centre),
    )
    left = w[max(middle - far, 0) : max(middle - near, 0)].sum()
    right = w[middle + near + 1 : middle + far + 1].sum()
    return bool(min(left, right) < 0.5 * max(left, right))


@kernel
def _inspect(sides: Sides, table: Doubles, blur: Blur, peak: float, llr: Floats) -> bool:
    """Whether a peak belies the shapes. If its tails are spoilt, correlate again without them."""
    is_surprised = is_newly_spoilt = False
    for row in range(len(sides.x)):
        side, x, w = table[(sides.first + row) % MAX_SIDES], sides.x[row], sides.w[row]
        found = residual(x, w, side, blur, _floor(side, blur), peak)
        if side[IS_USED] and found.area_sigma < _UNSEEN_SIGMA:
            is_surprised |= found.area**2 + found.width**2 > _SURPRISE * max(side[DISPERSION], 1)
            if found.intrusion > _INTRUSION or _is_lopsided(w, peak, finest_width(side, blur)):
                is_newly_spoilt |= side[TAIL_DOUBT] < _RECENT_TAIL_DOUBT
                side[TAIL_DOUBT] = 1
    if is_newly_spoilt:
        _correlate(sides, table, blur, llr)
    return is_surprised


@kernel
def sum_used(sides: Sides, table: Doubles, out: Floats) -> None:
    """Fold the sides that carry the tune into the two rows of `out`, x and w."""
    clear(out[0])
    clear(out[1])
    for row in range(len(sides.x)):
        if table[(sides.first + row) % MAX_SIDES, IS_USED]:
            resample(sides.x[row], out[0])
            resample(sides.w[row], out[1])


@kernel
def evaluate(
    sides: Sides,
    table: Doubles,
    blur: Blur,
    expected: tuple[float, float],
    searched: tuple[int, int],
    llr: Floats,
    folded: Floats,
) -> tuple[float, bool, bool]:
    """Fill `llr`, and `folded` with the used sides' x and w. `expected` is the track's centre and
    its reach, which is 0 without a track.

    Gives the clearest peak near the track, or else anywhere, or NaN if there is no certain one;
    whether that is away from the track; and whether it belies the shapes.
    """
    (centre, reach), (first, last) = expected, searched
    sum_used(sides, table, folded)
    _correlate(sides, table, blur, llr)
    low = min(max(int(centre - reach), first), last)
    high = min(max(int(centre + reach) + 1, low), last)
    ratio = np.full(len(llr), f32(_UNSEARCHED))
    if not reach or highest(llr[low : high + 1]) < _CONFIRMED:
        search_ratio(folded[0], folded[1], ratio)
    peak, evidence = _highest(llr, ratio, low, high) if reach else (0.0, -math.inf)
    if evidence < _GONE or llr[round(peak)] < _GONE:
        elsewhere, its_evidence = _highest(llr, ratio, first, last)
        if evidence < _GONE or llr[round(elsewhere)] > CERTAIN:
            peak, evidence = elsewhere, its_evidence
    is_surprised = evidence > CERTAIN and _inspect(sides, table, blur, peak, llr)
    _mix(llr, ratio)
    return peak if evidence > CERTAIN else math.nan, abs(peak - centre) > reach, is_surprised


@kernel
def accumulate(sides: Sides, table: Doubles, means: Floats, centre: float, share: float) -> None:
    """Add a share of the frame to the mean spectra, with `centre` on each one's origin."""
    bins = means.shape[2]
    for row in range(len(sides.x)):
        index = (sides.first + row) % MAX_SIDES
        shift = table[index, ORIGIN] - centre
        whole = math.floor(shift)
        later, earlier = f32(share * (shift - whole)), f32(share * (1 - (shift - whole)))
        first, stop = max(whole + 1, 0), max(min(whole + bins, bins), 0)
        for values, mean in ((sides.x[row], means[0, index]), (sides.w[row], means[1, index])):
            for k in range(bins):
                mean[k] = mean[k] * f32(MEMORY) + f32(1e-20)  # subnormal floats would be slow
            target, source = mean[first:stop], values[first - whole - 1 :]
            for k in range(len(target)):
                target[k] += later * source[k] + earlier * source[k + 1]


class Comparison(NamedTuple):
    """How a frame departs from the shapes, at the tracked tune."""

    has_drifted: bool
    """The sidebands have lately had another power or width."""
    has_parted: bool
    """One of them has moved away from the others."""
    parting: float
    """How far it may have moved, while that is not yet certain."""
    dispersion: float
    """Like `finest`, a mean over the used sides, weighted by what each says of the position."""
    finest: float
    width: float
    """Of the widest."""


@kernel
def _trend_sigmas(side: Doubles, column: int) -> float:
    return side[column] * math.sqrt((1 - _TREND_MEMORY**2) / max(side[DISPERSION], 1.0))


@kernel
def compare(sides: Sides, table: Doubles, blur: Blur, centre: float) -> Comparison:
    """Add the frame's residuals to their running sums, and judge those."""
    positions = np.zeros(len(sides.x))
    precisions = np.zeros(len(sides.x))
    information = pull = dispersion = finest = whole = 1e-30
    least_power = math.inf
    most_power = -math.inf
    for row in range(len(sides.x)):
        side = table[(sides.first + row) % MAX_SIDES]
        if not side[IS_USED]:
            continue
        found = residual(sides.x[row], sides.w[row], side, blur, _floor(side, blur), centre)
        side[TAIL_DOUBT] *= _TAIL_DOUBT_MEMORY
        if found.area_sigma < _UNSEEN_SIGMA:
            chi_square = min(found.width**2, _LARGEST_OUTLIER)
            side[DISPERSION] += _DISPERSION_SHARE * (chi_square - side[DISPERSION])
            side[DISPERSION] = max(side[DISPERSION], _LEAST_DISPERSION)
            side[_AREA_TREND] = _TREND_MEMORY * side[_AREA_TREND] + found.area
            side[_WIDTH_TREND] = _TREND_MEMORY * side[_WIDTH_TREND] + math.copysign(
                math.sqrt(chi_square), found.width
            )
            sudden = found.area / math.sqrt(max(side[DISPERSION], 1.0))
            power = min(sudden, _trend_sigmas(side, _AREA_TREND))
            least_power = min(least_power, power)
            most_power = max(most_power, power)
        weight = found.position_sigma**-2
        positions[row] = found.position
        precisions[row] = math.sqrt(weight)
        information += weight
        pull += found.position * precisions[row]
        dispersion += weight * max(side[DISPERSION], 1.0)
        finest += weight * finest_width(side, blur)
        whole = max(whole, whole_width(side, blur), _LEAST_COMB_WIDTH * side[SPACING])

    has_drifted = False
    has_parted = least_power < -_VANISHED_SIGMAS and most_power > -_PRESENT_SIGMAS
    parting = 0.0
    for row in range(len(sides.x)):
        side = table[(sides.first + row) % MAX_SIDES]
        apart = positions[row] - precisions[row] * pull / information
        side[_POSITION_TREND] = _TREND_MEMORY * side[_POSITION_TREND] + apart
        changed = max(abs(_trend_sigmas(side, _AREA_TREND)), abs(_trend_sigmas(side, _WIDTH_TREND)))
        lately = abs(_trend_sigmas(side, _POSITION_TREND))
        has_drifted |= max(changed, lately) > _TREND_SIGMAS
        sudden = abs(apart) / math.sqrt(max(side[DISPERSION], 1.0))
        moved = max(sudden, lately)
        has_parted |= moved > _TREND_SIGMAS
        if moved > _PARTING_SIGMAS and precisions[row] > 0:
            parting = max(parting, abs(apart) / precisions[row])
    # A track that is off the lines shifts those of unlike widths unlike amounts.
    if abs(pull) > _PARTING_SIGMAS * math.sqrt(dispersion):
        has_parted = False
        parting = 0.0
    return Comparison(
        has_drifted, has_parted, parting, dispersion / information, finest / information, whole
    )
