"""What every estimator takes and gives."""

import math
from typing import NamedTuple, Protocol

from estimators.reading import Quality
from preprocessing.spectrum import Floats, Spectrum


class Estimate(NamedTuple):
    """An estimator's answer for one frame, in tune units."""

    tune: float
    sigma: float
    quality: Quality
    step: float = math.nan
    """Tune change per frame period."""
    frame_tune: float = math.nan
    """What this frame says alone, for the smoother."""
    frame_sigma: float = math.inf
    width: float = 0.0
    """The sideband's standard deviation."""
    fault: str = ""

    def doubted(self, reason: str = "") -> "Estimate":
        """OK becomes WEAK, for `reason` unless there is a fault already. Any other stays."""
        if self.quality != Quality.OK:
            return self
        return self._replace(quality=Quality.WEAK, fault=self.fault or reason)


class Estimator(Protocol):
    """Built as `cls(acquisition, estimation)`; holds the tracked state."""

    def update(self, spectrum: Spectrum, periods: int = 1) -> Estimate:
        """Take the frame that came `periods` frame periods after the previous one."""

    def reset(self) -> None:
        """Forget everything tracked and learned."""

    def posterior(self) -> Floats:
        """Where the tune is thought to be: L values that sum to 1, for displays."""
