"""The mean error of f_rev that a harmonic gives over the frames. Errors are relative."""

import math

SIGMAS = 4.0
"""An error is significant from here, and two harmonics agree within it."""
_SKEW = 0.25  # of its scatter: how far a real harmonic's peak may lie from its mean
_MEMORY_FRAMES = 32


class MeanError:
    """The mean since the error last moved."""

    def __init__(self) -> None:
        self.value = 0.0
        self.variance = 0.0
        self._scatter = 0.0
        self._last = 0.0
        self._frames = 0
        self._averaged = 0

    @property
    def is_significant(self) -> bool:
        """Whether f_rev is surely off."""
        return self.value**2 > SIGMAS**2 * (self.variance + self._scatter * _SKEW**2)

    def add(self, error: float, variance: float) -> None:
        """Take one frame's error."""
        # A coasting beam's harmonic can look like a tone in one frame, but not in the same place.
        if self._frames:
            largest = SIGMAS * max(variance, self._scatter) if self._frames > 1 else math.inf
            step = min((error - self._last) ** 2 / 2, largest)
            self._scatter += (step - self._scatter) / min(self._frames, _MEMORY_FRAMES)
        variance = max(variance, self._scatter)
        self._last = error
        self._frames += 1
        has_moved = (error - self.value) ** 2 > SIGMAS**2 * (variance + self.variance)
        self._averaged = 1 if has_moved else min(self._averaged + 1, _MEMORY_FRAMES)
        self.value += (error - self.value) / self._averaged
        self.variance = variance / self._averaged
