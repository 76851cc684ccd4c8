"""What can be wrong with one signal's samples, in plain numpy and in words."""

import numpy as np

from preprocessing.arrays import Doubles

_CLIPPED_FRACTION = 0.002
_NEAR_TOP, _LEVEL_STEP = 0.02, 0.1  # of the span; with coarser levels, piles are natural
_PILE = 4  # times as many samples as the next level has


def _piles_up_at_top(values: Doubles) -> bool:
    """Whether the top value is far commoner than those just below it, unlike a pure tone's."""
    top = values.max()
    below = values[values < top]
    runner_up = below.max()
    at_top, span = len(values) - len(below), top - below.min()
    next_to_top = np.count_nonzero(below == runner_up)
    near_top = np.count_nonzero(below > top - _NEAR_TOP * span)
    is_piled = at_top > max(_PILE * next_to_top, near_top) + _PILE
    return bool(is_piled and top - runner_up < _LEVEL_STEP * span)


def _is_clipped(row: Doubles, sample_type: np.dtype) -> bool:
    if sample_type.kind in "iu":
        rails = np.iinfo(sample_type)
        at_rails = np.count_nonzero((row == rails.min) | (row == rails.max))
        if at_rails > _CLIPPED_FRACTION * len(row):
            return True
    return _piles_up_at_top(row) or _piles_up_at_top(-row)
