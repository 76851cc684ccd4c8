"""A line at an end of the band, or just past it, which leaves too few bins for a fit."""

from preprocessing.arrays import Floats
from preprocessing.interference.sinusoid import FIT_BINS
from preprocessing.kernels.jit import f32, kernel

_UNFITTED_BINS = FIT_BINS + 3  # at each end, where a line cannot be fitted and followed
_CLEAR_PEAK = 12.0  # times the floor; noise reaches this in one bin of 160,000
_CORE_BINS = 3  # on each side of a line
_SKIRT_EXPONENT = 0.2  # the skirts reach further as this power of the peak
_FALL = 0.25  # past a line, the power over the floor is under this share of it
_LARGEST_SHARE = 0.25  # of the band, that may be hidden at one end
_SKIRT_BINS = 16  # the taper's sidelobes are level for about this many bins
_CLEAR_SKIRT = 3.0  # times the floor, in the mean over those bins


@kernel
def _mean(power: Floats, edge: int, inward: int, first: int, stop: int) -> float:
    """Of the bins that lie `first` to `stop` bins inward of the edge."""
    total = f32(0)
    for k in range(first, stop):
        total += power[edge + inward * k]
    return float(total / (stop - first))


@kernel
def _spoilt_by_line(power: Floats, edge: int, inward: int) -> int:
    """How many bins a line just inside the band spoils."""
    peak = f32(0)
    peak_depth = 0
    for k in range(_UNFITTED_BINS):
        if power[edge + inward * k] > peak:
            peak = power[edge + inward * k]
            peak_depth = k
    core_end = peak_depth + _CORE_BINS
    beyond = _mean(power, edge, inward, core_end, core_end + _CORE_BINS + 1)
    if peak > _CLEAR_PEAK and beyond < 1 + _FALL * peak:
        return core_end + int(_CORE_BINS * peak**_SKIRT_EXPONENT)
    return 0


@kernel
def _spoilt_by_skirt(power: Floats, edge: int, inward: int) -> int:
    """How many bins the skirt of a line just outside the band spoils."""
    skirt = _mean(power, edge, inward, 0, _SKIRT_BINS)
    beyond = _mean(power, edge, inward, _SKIRT_BINS, 2 * _SKIRT_BINS)
    return _SKIRT_BINS if skirt > _CLEAR_SKIRT and beyond < 1 + _FALL * skirt else 0


@kernel
def hide_edge_lines(power: Floats, weight: Floats) -> None:
    """Zero the weight under a line at either end of `power`, which is ÷ the floor.

    The tail of a sideband further in does not count, since it rises inward.
    """
    most_hidden = int(_LARGEST_SHARE * len(power))
    if most_hidden < 2 * _SKIRT_BINS:
        return
    for edge, inward in ((0, 1), (len(power) - 1, -1)):
        spoilt = max(_spoilt_by_line(power, edge, inward), _spoilt_by_skirt(power, edge, inward))
        for k in range(min(spoilt, most_hidden)):
            weight[edge + inward * k] = 0
