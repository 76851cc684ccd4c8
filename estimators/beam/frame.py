"""Correlate one frame with the learned shapes, and find its clearest peak.

Lengths are in bins of the sides' grid. `llr` is a log-likelihood ratio against noise alone, for a
sideband at each bin. `ratio` is a plain likelihood ratio, from the search for any shape.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.beam.misfit import MisfitMonitor, is_in_band
from estimators.beam.side_table import SideTable, row_of
from estimators.sideband.residual import residual
from estimators.sideband.search import search_ratio
from estimators.sideband.shape import Blur, add_likelihoods, finest_width
from estimators.tracking.observation import CERTAIN
from preprocessing.arrays import Floats
from preprocessing.folding import resample
from preprocessing.kernels.jit import clear, f32, fast_exp, fast_log, kernel
from preprocessing.kernels.lanes import highest, place_of_highest
from preprocessing.spectrum import Sides

_ANY_SHAPE = 0.01  # the chance that a frame's sideband has another shape than the learned one
_CONFIRMED = 1.0  # log likelihood at the track, from which other shapes are not searched for
_SEARCH_PENALTY = 3.0  # log likelihood, for the widths that the search has tried
_UNSEARCHED = 0.5  # likelihood ratio that the search gives on noise
_GONE = -1.0  # log likelihood under which the tracked peak is looked for elsewhere
_SHORTEST_FLANK = 6.0  # bins, so that a line's flanks hold samples to compare
_HIDDEN_FLANK = 0.5  # of the other flank's samples; with fewer, the tails would pull to one side
_INTRUSION = 6.0  # of the noise: so much power above the shape is a neighbour's


class Gate(NamedTuple):
    """Where the tracker expects the sideband."""

    centre: float
    reach: float
    """To either side; 0 without a track."""


class Peak(NamedTuple):
    """The clearest peak in the gate or, if the sideband has left that, anywhere."""

    place: float
    """NaN if no peak is certain."""
    is_outside_gate: bool
    is_misfit: bool
    """It has another power or width than the learned shapes."""


class _Candidate(NamedTuple):
    place: float
    evidence: float
    """Log-likelihood ratio."""


@kernel
def evaluate(
    sides: Sides,
    table: SideTable,
    misfit: MisfitMonitor,
    blur: Blur,
    gate: Gate,
    searched: tuple[int, int],
    llr: Floats,
    folded: Floats,
) -> Peak:
    """Fill `llr` (bins,) with log((1 − ε) Π L + ε R), and `folded` (2, bins) as `sum_used` does.

    L is each used side's likelihood ratio for its learned shape, R that for a sideband of any
    shape, and ε the chance of such a one. `searched` has the tune range's first and last bin.
    """
    first, last = searched
    sum_used(sides, table, folded)
    _correlate(sides, table, blur, llr)

    low = min(max(int(gate.centre - gate.reach), first), last)
    high = min(max(int(gate.centre + gate.reach) + 1, low), last)
    ratio = np.full(len(llr), f32(_UNSEARCHED))
    if not gate.reach or highest(llr[low : high + 1]) < _CONFIRMED:
        search_ratio(folded[0], folded[1], ratio)

    best = _Candidate(place=0.0, evidence=-math.inf)
    if gate.reach:
        best = _best_candidate(llr, ratio, low, high)
    if best.evidence < _GONE or llr[round(best.place)] < _GONE:
        anywhere = _best_candidate(llr, ratio, first, last)
        if best.evidence < _GONE or llr[round(anywhere.place)] > CERTAIN:
            best = anywhere

    is_certain = best.evidence > CERTAIN
    is_misfit = False
    if is_certain:
        is_misfit = _inspect_peak(sides, table, misfit, blur, best.place, llr)
    _allow_any_shape(llr, ratio)
    return Peak(
        place=best.place if is_certain else math.nan,
        is_outside_gate=abs(best.place - gate.centre) > gate.reach,
        is_misfit=is_misfit,
    )


@kernel
def sum_used(sides: Sides, table: SideTable, folded: Floats) -> None:
    """Fold the sides that carry the tune into the two rows of `folded`, x and w."""
    x = folded[0]
    w = folded[1]
    clear(x)
    clear(w)
    for index in range(len(sides.x)):
        if table.is_used[row_of(sides.first + index)]:
            resample(sides.x[index], x)
            resample(sides.w[index], w)


@kernel
def _correlate(sides: Sides, table: SideTable, blur: Blur, llr: Floats) -> None:
    """Fill `llr` with the sum over the used sides."""
    clear(llr)
    for index in range(len(sides.x)):
        row = row_of(sides.first + index)
        if table.is_used[row]:
            floor = table.floor(row, blur)
            add_likelihoods(sides.x[index], sides.w[index], table.shapes[row], blur, floor, llr)


@kernel
def _best_candidate(llr: Floats, ratio: Floats, first: int, last: int) -> _Candidate:
    """The place from `first` to `last` with most evidence, by the shapes or by the search."""
    by_shape = _local_maximum(llr, first + place_of_highest(llr[first : last + 1]))
    by_search = first + place_of_highest(ratio[first : last + 1])
    search_evidence = math.log(ratio[by_search] + 1e-30)
    if llr[by_shape] < search_evidence - _SEARCH_PENALTY:
        return _Candidate(place=float(by_search), evidence=search_evidence)
    vertex = 0.0  # of the parabola through three bins
    if 0 < by_shape < len(llr) - 1:
        left = llr[by_shape - 1]
        right = llr[by_shape + 1]
        vertex = (right - left) / (2 * (2 * llr[by_shape] - left - right) + 1e-9)
    return _Candidate(place=by_shape + vertex, evidence=np.float64(llr[by_shape]))


@kernel
def _local_maximum(llr: Floats, k: int) -> int:
    """The bin that is reached by going uphill from bin k."""
    while k + 1 < len(llr) and llr[k + 1] > llr[k]:
        k += 1
    while k > 0 and llr[k - 1] > llr[k]:
        k -= 1
    return k


@kernel
def _inspect_peak(
    sides: Sides, table: SideTable, misfit: MisfitMonitor, blur: Blur, peak: float, llr: Floats
) -> bool:
    """Whether a peak contradicts the shapes. If its tails are spoilt, `llr` is redone without."""
    is_misfit = False
    is_newly_damped = False
    for index in range(len(sides.x)):
        row = row_of(sides.first + index)
        if not table.is_used[row]:
            continue
        shape = table.shapes[row]
        w = sides.w[index]
        found = residual(sides.x[index], w, shape, blur, table.floor(row, blur), peak)
        if not is_in_band(found):
            continue
        is_misfit |= misfit.is_outlier(row, found)
        if found.intrusion > _INTRUSION or _is_flank_hidden(w, peak, finest_width(shape, blur)):
            is_newly_damped |= table.damp_tails(row)
    if is_newly_damped:
        _correlate(sides, table, blur, llr)
    return is_misfit


@kernel
def _is_flank_hidden(w: Floats, centre: float, width: float) -> bool:
    """Whether the band's edge or a removed line hides one flank, beyond two RMS widths."""
    middle = round(centre)
    near = round(2 * width)
    far = round(2 * width + max(2 * width, _SHORTEST_FLANK))
    left = w[max(middle - far, 0) : max(middle - near, 0)].sum()
    right = w[middle + near + 1 : middle + far + 1].sum()
    return bool(min(left, right) < _HIDDEN_FLANK * max(left, right))


@kernel
def _allow_any_shape(llr: Floats, ratio: Floats) -> None:
    """llr ← log((1 − ε) e^llr + ε ratio), the second term kept below certainty."""
    most = f32(math.exp(CERTAIN - 1))
    for k in range(len(llr)):
        other = min(f32(_ANY_SHAPE) * ratio[k], most) + f32(1e-12)
        learned = f32(1 - _ANY_SHAPE) * fast_exp(min(llr[k], f32(2 * CERTAIN)))
        llr[k] = max(fast_log(learned + other), llr[k] - f32(_ANY_SHAPE))
