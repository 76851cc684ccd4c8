"""The result of one frame."""

import math
from collections.abc import Sequence
from enum import IntEnum, StrEnum
from typing import Any, NamedTuple, Protocol, Self, TypeVar


class Quality(IntEnum):
    """How far a tune can be trusted; a larger value is worse."""

    OK = 0
    WEAK = 1
    NO_SIGNAL = 2
    BAD_FRAME = 3
    STALE = 4


class Reason(StrEnum):
    """Why a quality is not OK. `estimators.quality.checks` has each one's meaning and remedy."""

    NONE = ""
    STARTING = "STARTING"
    NO_FRAMES = "NO_FRAMES"
    TOO_OLD = "TOO_OLD"
    BAD_SAMPLES = "BAD_SAMPLES"
    SOURCE_INVALID = "SOURCE_INVALID"
    BAD_CLOCK = "BAD_CLOCK"
    F_REV_INVALID = "F_REV_INVALID"
    FAILURE = "FAILURE"
    OUTSIDE_GATE = "OUTSIDE_GATE"
    NO_F_REV = "NO_F_REV"
    NO_SIDEBAND = "NO_SIDEBAND"
    FROZEN = "FROZEN"
    SOURCE_ALARM = "SOURCE_ALARM"
    F_REV_OLD = "F_REV_OLD"
    F_REV_MISMATCH = "F_REV_MISMATCH"
    STALL = "STALL"
    EXCITER = "EXCITER"
    FOREIGN_POWER = "FOREIGN_POWER"
    OTHER_PLANE = "OTHER_PLANE"
    SECOND_TUNE = "SECOND_TUNE"
    INTERFERENCE = "INTERFERENCE"
    CUT_OFF = "CUT_OFF"
    SATELLITE = "SATELLITE"
    FAINT = "FAINT"
    SETTLING = "SETTLING"
    IMPRECISE = "IMPRECISE"
    MODEL_DISAGREES = "MODEL_DISAGREES"
    CROSS_CHECK = "CROSS_CHECK"
    # Only the slow measurements have these: see `estimators.averages.checks`.
    FEW_FRAMES = "FEW_FRAMES"
    UNSTEADY = "UNSTEADY"
    SPOILT_SIDEBAND = "SPOILT_SIDEBAND"
    NO_SATELLITES = "NO_SATELLITES"
    NO_RING = "NO_RING"
    WRONG_RING = "WRONG_RING"
    ONE_SIDEBAND = "ONE_SIDEBAND"
    MANY_SIDEBANDS = "MANY_SIDEBANDS"
    MISFIT = "MISFIT"
    AMBIGUOUS_BRANCH = "AMBIGUOUS_BRANCH"
    # New ones go last.
    LOPSIDED = "LOPSIDED"
    RESONATOR = "RESONATOR"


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
    """The revolution frequency that was used."""
    estimator: str = ""
    difference: float = math.nan
    """`tune` minus the cross-check's tune; NaN without a cross-check."""
    fault: str = ""
    """What was wrong with this frame or with its processing, in words."""
    reason: Reason = Reason.NONE
    """Why the quality is not OK; empty when it is."""
    y: "Reading | None" = None
    """With both planes, that of y; the other fields are then those of x."""
    unfiltered_tune: float = math.nan
    """What this frame says alone: noisier than `tune`, but it follows any quick change in full."""
    unfiltered_sigma: float = math.nan

    @property
    def planes(self) -> tuple["Reading", ...]:
        """The reading of each measured plane alone."""
        return (self,) if self.y is None else (self._replace(y=None), self.y)


class _HasY(Protocol):
    def _replace(self, *, y: Any) -> Self: ...


_Result = TypeVar("_Result", bound=_HasY)


def nested(planes: Sequence[_Result]) -> _Result:
    """The public form of each plane's result, in which y is a field of x."""
    return planes[0] if len(planes) == 1 else planes[0]._replace(y=planes[1])
