"""An anti-alias filter's cliffs at the ends of the band.

A smooth floor fitted across a cliff sags beside it, and the shoulder then looks like a sideband.
"""

import numpy as np

from preprocessing.arrays import Doubles, Floats
from preprocessing.kernels.jit import f32, kernel
from preprocessing.median import median

_BLOCKS = 64
_FEWEST_BLOCK_BINS = 8
_DEEP = 0.1  # of the band's median power
_STEEP = 4.0  # the least rise over three blocks
_SHOULDER = 0.8
_SHOULDER_BLOCKS = 4


@kernel
def _cliff(blocks: Doubles, middle: float) -> tuple[int, float]:
    """How many leading blocks belong to a cliff, and the level of the plateau above it."""
    foot = 0
    while blocks[foot] < _DEEP * middle:
        foot += 1
    if not 0 < foot < len(blocks) - 2 * _SHOULDER_BLOCKS:
        return 0, 0.0
    if min(blocks[foot + 1], blocks[foot + 2]) < _STEEP * blocks[foot - 1]:
        return 0, 0.0  # a resonant detector's gentle slope, which the floor follows
    top = foot
    while True:
        plateau = median(blocks[top + 1 : top + _SHOULDER_BLOCKS])
        if blocks[top] > _SHOULDER * plateau or top == foot + _SHOULDER_BLOCKS:
            return top, plateau
        top += 1


@kernel
def hide_roll_off(power: Floats, weight: Floats) -> None:
    """Give a cliff at either end no weight, and fill it up to its plateau."""
    count = min(_BLOCKS, len(power) // _FEWEST_BLOCK_BINS)
    size = len(power) // count
    rising, falling = np.empty(count), np.empty(count)
    highest = 0.0
    for b in range(count):
        block, total = power[b * (len(power) - size) // (count - 1) :], f32(0)
        for k in range(size):
            total += block[k]
        rising[b] = falling[count - 1 - b] = total / size
        highest = max(highest, rising[b])
    if min(rising[0], falling[0]) >= _DEEP * highest:
        return
    middle = median(rising)
    blocks, plateau = _cliff(rising, middle)
    for k in range(blocks * len(power) // count):
        power[k], weight[k] = plateau, 0
    blocks, plateau = _cliff(falling, middle)
    for k in range(len(power) - blocks * len(power) // count, len(power)):
        power[k], weight[k] = plateau, 0
