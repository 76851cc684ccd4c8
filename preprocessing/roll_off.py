"""An anti-alias filter's cliffs at the ends of the band.

A smooth floor fitted across a cliff sags beside it, and the shoulder then looks like a sideband.
"""

from typing import NamedTuple

import numpy as np

from preprocessing.arrays import Doubles, Floats
from preprocessing.kernels.jit import f32, kernel
from preprocessing.median import median

_BLOCKS = 64  # across the band
_FEWEST_BLOCK_BINS = 8  # with fewer, noise could pass for a cliff
_DEEP = 0.1  # of the band's median power; a cliff's foot lies under this
_STEEP = 4.0  # the least ratio of powers across a cliff, within three blocks
_SHOULDER = 0.8  # of the plateau's power; the cliff ends there
_SHOULDER_BLOCKS = 4  # it ends at the latest so far above its foot


class _Cliff(NamedTuple):
    blocks: int
    """How many at the band's end belong to it; 0 if there is none."""
    plateau: float
    """The power above it."""


@kernel
def _leading_cliff(means: Doubles, middle: float) -> _Cliff:
    """From the blocks' mean powers, counted from an end of the band, and their median."""
    no_cliff = _Cliff(blocks=0, plateau=0.0)
    foot = 0
    while means[foot] < _DEEP * middle:
        foot += 1
    if not 0 < foot < len(means) - 2 * _SHOULDER_BLOCKS:
        return no_cliff
    if min(means[foot + 1], means[foot + 2]) < _STEEP * means[foot - 1]:
        return no_cliff  # a resonant detector's gentle slope, which the floor follows
    top = foot
    while True:
        plateau = median(means[top + 1 : top + _SHOULDER_BLOCKS])
        if means[top] > _SHOULDER * plateau or top == foot + _SHOULDER_BLOCKS:
            return _Cliff(blocks=top, plateau=plateau)
        top += 1


@kernel
def _fill_and_hide(power: Floats, weight: Floats, first: int, stop: int, plateau: float) -> None:
    for k in range(first, stop):
        power[k] = plateau
        weight[k] = 0


@kernel
def hide_roll_off(power: Floats, weight: Floats) -> None:
    """Give a cliff at either end no weight, and fill it up to its plateau."""
    bins = len(power)
    blocks = min(_BLOCKS, bins // _FEWEST_BLOCK_BINS)
    block_bins = bins // blocks
    from_below = np.empty(blocks)
    from_above = np.empty(blocks)
    highest = 0.0
    for b in range(blocks):
        block = power[b * (bins - block_bins) // (blocks - 1) :]
        total = f32(0)
        for k in range(block_bins):
            total += block[k]
        from_below[b] = total / block_bins
        from_above[blocks - 1 - b] = from_below[b]
        highest = max(highest, from_below[b])
    if min(from_below[0], from_above[0]) >= _DEEP * highest:
        return  # the usual frame, which is spared the median
    middle = median(from_below)
    lower = _leading_cliff(from_below, middle)
    _fill_and_hide(power, weight, 0, lower.blocks * bins // blocks, lower.plateau)
    upper = _leading_cliff(from_above, middle)
    _fill_and_hide(power, weight, bins - upper.blocks * bins // blocks, bins, upper.plateau)
