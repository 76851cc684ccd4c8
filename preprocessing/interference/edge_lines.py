"""A line at an end of the band, or just past it, which leaves too few bins for a fit."""

from preprocessing.interference.sinusoid import FIT_BINS
from preprocessing.jit import f32, kernel
from preprocessing.spectrum import Floats

_UNFITTED_BINS = FIT_BINS + 3
_CLEAR_PEAK = 12.0
_SKIRT_BINS, _CLEAR_SKIRT = 16, 3.0  # the taper's sidelobes are level for about this many bins


@kernel
def _mean(power: Floats, edge: int, inward: int, first: int, stop: int) -> float:
    total = f32(0)
    for k in range(first, stop):
        total += power[edge + inward * k]
    return float(total / (stop - first))


@kernel
def _spoilt_bins(power: Floats, edge: int, inward: int) -> int:
    """The tail of a sideband further in does not count, since it rises inward."""
    peak, depth, spoilt = f32(0), 0, 0
    for k in range(_UNFITTED_BINS):
        if power[edge + inward * k] > peak:
            peak, depth = power[edge + inward * k], k
    if peak > _CLEAR_PEAK and _mean(power, edge, inward, depth + 3, depth + 7) < 1 + peak / 4:
        spoilt = depth + 3 + int(3 * peak**0.2)
    skirt = _mean(power, edge, inward, 0, _SKIRT_BINS)
    beyond = _mean(power, edge, inward, _SKIRT_BINS, 2 * _SKIRT_BINS)
    if skirt > _CLEAR_SKIRT and beyond < 1 + skirt / 4:
        spoilt = max(spoilt, _SKIRT_BINS)
    return min(spoilt, len(power) // 4)


@kernel
def hide_edge_lines(power: Floats, usable: Floats) -> None:
    if len(power) < 8 * _SKIRT_BINS:
        return
    for edge, inward in ((0, 1), (len(power) - 1, -1)):
        for k in range(_spoilt_bins(power, edge, inward)):
            usable[edge + inward * k] = 0
