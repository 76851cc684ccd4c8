"""One plane's estimators, and which of them run."""

import math

import numpy as np

from estimators.base import Estimate, Estimator
from estimators.deep import DeepEstimator
from estimators.registry import ESTIMATORS
from estimators.settings import Estimation
from preprocessing.arrays import Floats
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Spectrum


class Plane:
    def __init__(self, acquisition: Acquisition, estimation: Estimation) -> None:
        self._acquisition, self._estimation = acquisition, estimation
        self.estimators: dict[str, Estimator] = {}
        self.spectrum: Spectrum | None = None
        """Of the last good frame."""
        self.last_estimate: Estimate | None = None
        """None if the last frame gave none."""

    @property
    def deep(self) -> DeepEstimator | None:
        deep = self.estimators.get("deep")
        return deep if isinstance(deep, DeepEstimator) else None

    def add(self, name: str) -> None:
        self.estimators[name] = ESTIMATORS[name](self._acquisition, self._estimation)

    def configure(self, acquisition: Acquisition) -> None:
        self._acquisition = acquisition
        for estimator in self.estimators.values():
            estimator.configure(acquisition)

    def update(self, name: str, spectrum: Spectrum, periods: int) -> Estimate:
        """An estimator that fails gives NaN for its presence too."""
        estimator, self.spectrum = self.estimators[name], spectrum
        try:
            estimate = estimator.update(spectrum, periods)
            total = estimate.tune + estimate.sigma + estimate.presence + estimate.margin
            if math.isfinite(total) or estimate.presence == 0:
                return estimate
            cause = "its result is not finite"
        except Exception as error:
            cause = repr(error)
        estimator.reset()  # its state may be half updated
        return Estimate(math.nan, math.nan, math.nan, fault=f"{name} failed: {cause}")

    def display(self, name: str) -> tuple[Floats, Floats]:
        power = np.zeros(self._acquisition.grid_bins, np.float32)
        if self.spectrum is None:
            return power, power.copy()
        x, w = self.spectrum.x, self.spectrum.w
        # Wide enough to bridge the empty bins of a coarse spectrum.
        window = np.bartlett(2 * math.ceil(self.spectrum.resolution * 2 * len(x)) + 3)
        sums, counts = np.convolve(x, window, "same"), np.convolve(w, window, "same")
        np.divide(sums, counts, out=power, where=counts > 0, casting="same_kind")
        return power, self.estimators[name].posterior()
