"""The constant-velocity Kalman filter that the paper's ablations put behind a single reading."""

import numpy as np

_VELOCITY_NOISE = 5e-4
_FIRST_STEP_SIGMA = 5e-3
_MOTION = np.array([[1.0, 1.0], [0.0, 1.0]])


class Kalman:
    """State (tune, step per frame); each reading is weighted by its own sigma."""

    def __init__(self) -> None:
        self._state = np.array([0.25, 0.0])
        self._covariance = np.diag([1.0, _FIRST_STEP_SIGMA**2])

    def update(self, tune: float, sigma: float) -> float:
        self._covariance[1, 1] += _VELOCITY_NOISE**2
        self._state = _MOTION @ self._state
        self._covariance = _MOTION @ self._covariance @ _MOTION.T
        gain = self._covariance[0] / (self._covariance[0, 0] + sigma**2)
        self._state += gain * (tune - self._state[0])
        self._covariance -= np.outer(gain, self._covariance[0])
        return float(self._state[0])
