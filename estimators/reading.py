"""The result of one frame."""

import math
from enum import IntEnum
from typing import NamedTuple


class Quality(IntEnum):
    """How far a tune can be trusted; a larger value is worse."""

    OK = 0
    WEAK = 1
    NO_SIGNAL = 2
    BAD_FRAME = 3
    STALE = 4


class Reading(NamedTuple):
    """The tune at the middle of one frame. Act on it only if `quality` is OK."""

    tune: float
    """Folded tune in [0, 0.5): a mere guess under NO_SIGNAL, and NaN where there is none."""
    sigma: float
    """One standard deviation of `tune`."""
    quality: Quality
    rate: float = math.nan
    """Change of the folded tune per second."""
    f_rev_hz: float = math.nan
    estimator: str = ""
    difference: float = math.nan
    """`tune` minus the cross-check's tune; NaN without a cross-check."""
    fault: str = ""
    """What was wrong with this frame or with its processing, in words."""
