"""What can be wrong with one signal's samples, in plain numpy and in words."""

import math

import numpy as np

from preprocessing.arrays import Doubles

CLIPPED_FRACTION = 0.002
"""With fewer of its samples at the two extremes, a signal is not clipped."""
_FLAT_SHARE = 1 / 16  # of the frame; so long a stretch of one value is a dropout
_SHORTEST_FLAT = 32  # samples; coarse noise can hold one value for fewer
_NEAR_TOP = 0.02  # of the span; a pure tone has many samples this near its top, too
_COARSEST_LEVELS = 0.1  # of the span; with coarser levels, piles are natural
_PILE = 4  # times as many samples as the next level has


def flat_block_length(frame_length: int) -> int:
    """A frame is tested for flat stretches in blocks of so many samples."""
    return max(int(_FLAT_SHARE * frame_length), _SHORTEST_FLAT)


def fault_of(row: Doubles, sample_type: np.dtype, clip_level: float) -> str:
    """The end of a sentence about the signal, such as "is flat"; empty if it is sound."""
    with np.errstate(over="ignore", invalid="ignore"):
        low = row.min()
        high = row.max()
        is_finite = math.isfinite(row.sum() + np.ptp(row))
    if not is_finite:
        bad = np.flatnonzero(~np.isfinite(row))
        where = f"sample {bad[0]} is {row[bad[0]]}" if len(bad) else "its sum overflows"
        return f"is not finite: {where}"
    if low == high:
        return f"is flat: every sample is {low:g}"
    if max(-low, high) >= clip_level:
        return f"is clipped: it reaches clip_level {clip_level:g}"
    extremes = np.count_nonzero((row == low) | (row == high))
    if extremes > CLIPPED_FRACTION * len(row) and _is_clipped(row, sample_type):
        return f"is clipped: {extremes} samples are {low:g} or {high:g}"
    block = flat_block_length(len(row))
    blocks = row[: len(row) // block * block].reshape(-1, block)
    is_flat = np.ptp(blocks, axis=1) == 0
    if is_flat.any():
        return f"has a flat stretch at sample {is_flat.argmax() * block}"
    return ""


def _is_clipped(row: Doubles, sample_type: np.dtype) -> bool:
    if sample_type.kind in "iu":
        rails = np.iinfo(sample_type)
        at_rails = np.count_nonzero((row == rails.min) | (row == rails.max))
        if at_rails > CLIPPED_FRACTION * len(row):
            return True
    return piles_up_at_top(row) or piles_up_at_top(-row)


def piles_up_at_top(values: Doubles) -> bool:
    """Whether the top value is far commoner than those just below it, unlike a pure tone's."""
    top = values.max()
    below = values[values < top]
    next_level = below.max()
    span = top - below.min()
    at_top = len(values) - len(below)
    at_next_level = np.count_nonzero(below == next_level)
    near_top = np.count_nonzero(below > top - _NEAR_TOP * span)
    is_piled = at_top > max(_PILE * at_next_level, near_top) + _PILE
    return bool(is_piled and top - next_level < _COARSEST_LEVELS * span)
