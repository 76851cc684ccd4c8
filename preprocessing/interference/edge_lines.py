"""A line at an end of the band, or just past it, which leaves too few bins for a fit."""

from preprocessing.arrays import Floats
from preprocessing.interference.sinusoid import FIT_BINS
from preprocessing.kernels.jit import f32, kernel

_UNFITTED_BINS = FIT_BINS + 3
_CLEAR_PEAK = 12.0  # noise reaches this in one bin of 160,000
_CORE_BINS, _SKIRT_EXPONENT = 3, 0.2  # the skirts reach further as this power of the peak
_FALL = 0.25  # past a line, the power is under this share of it
_LARGEST_SHARE = 0.25  # of the band, that may be hidden at one end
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
    past = depth + _CORE_BINS
    if (
        peak > _CLEAR_PEAK
        and _mean(power, edge, inward, past, past + _CORE_BINS + 1) < 1 + _FALL * peak
    ):
        spoilt = past + int(_CORE_BINS * peak**_SKIRT_EXPONENT)
    skirt = _mean(power, edge, inward, 0, _SKIRT_BINS)
    beyond = _mean(power, edge, inward, _SKIRT_BINS, 2 * _SKIRT_BINS)
    if skirt > _CLEAR_SKIRT and beyond < 1 + _FALL * skirt:
        spoilt = max(spoilt, _SKIRT_BINS)
    return min(spoilt, int(_LARGEST_SHARE * len(power)))


@kernel
def hide_edge_lines(power: Floats, usable: Floats) -> None:
    if _LARGEST_SHARE * len(power) < 2 * _SKIRT_BINS:
        return
    for edge, inward in ((0, 1), (len(power) - 1, -1)):
        for k in range(_spoilt_bins(power, edge, inward)):
            usable[edge + inward * k] = 0
