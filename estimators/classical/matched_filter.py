"""The paper's algorithm: its settings and its answer, in tune units."""

import math

import numpy as np

from estimators.base import Estimate
from estimators.classical import frame
from estimators.classical.pooling import FLOOR, quadratic_fit_matrix
from estimators.classical.readout import gaussian_bank
from estimators.classical.sideband import WIDTH_RATIO
from estimators.settings import Estimation
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Floats, Spectrum

SMOOTHING_WINDOW = 1e-2
KERNEL_WIDTHS = (0.5e-3, 1e-3, 2e-3, 4e-3)
CENTROID_REACH = 0.05
MAX_DECAY = 0.5
WIDEST_SIDEBAND = 0.025


class PooledMatchedFilter:
    """A matched filter and a centroid on a motion-compensated average of the last spectra.

    `pooling` and `motion_compensation` switch off what the paper's ablations do.
    """

    def __init__(
        self,
        acquisition: Acquisition,
        estimation: Estimation,
        *,
        pooling: bool = True,
        motion_compensation: bool = True,
    ) -> None:
        bins = acquisition.grid_bins
        self._bin = 0.5 / bins
        self._fit = quadratic_fit_matrix(2 * int(SMOOTHING_WINDOW / self._bin / 2) + 1)
        self._bank = gaussian_bank(np.array(KERNEL_WIDTHS) / self._bin)
        self._floor_response = float(FLOOR * self._bank[-2:].sum() / 2)
        self._initial = np.zeros(1, frame.STATE)
        self._initial["window"] = round(estimation.max_step / 2 / self._bin)
        self._initial["centroid_reach"] = round(CENTROID_REACH / self._bin)
        self._initial["narrowest_kernel"] = KERNEL_WIDTHS[0] / self._bin
        self._initial["max_decay"] = MAX_DECAY if pooling else 0
        self._initial["shift_gain"] = motion_compensation
        self._initial["tune"] = math.nan
        self._bins = bins
        self.reset()

    def reset(self) -> None:
        self._state = self._initial.copy()
        self._pooled = np.full(self._bins, FLOOR)
        self._response = np.zeros(self._bins, np.float32)
        self._valid = np.zeros(self._bins, np.bool_)
        self._shape_scores = np.zeros(round(math.log(WIDEST_SIDEBAND / self._bin, WIDTH_RATIO)) + 2)

    def update(self, spectrum: Spectrum, periods: int = 1) -> Estimate:
        unit = self._bin
        tune, sigma, step, frame_tune, frame_sigma, width, margin, age = frame.process_frame(
            spectrum.x,
            spectrum.w,
            spectrum.resolution / unit,
            spectrum.smear / unit,
            float(periods),
            self._state,
            self._fit,
            self._bank,
            self._pooled,
            self._response,
            self._valid,
            self._shape_scores,
        )
        tune, sigma, width = tune * unit, sigma * unit, width * unit
        if not age:
            return Estimate(tune, sigma)
        frame_tune, frame_sigma = frame_tune * unit, frame_sigma * unit
        # A coherent line does not fluctuate as a sideband does, and is known far below a bin.
        is_line = spectrum.line[1] < math.inf and abs(spectrum.line[0] - frame_tune) < 2 * width
        if is_line:
            tune, sigma = frame_tune, frame_sigma = spectrum.line
        return Estimate(
            tune, sigma, 1.0, margin, age, step * unit, frame_tune, frame_sigma, is_line
        )

    def posterior(self) -> Floats:
        """The squared matched-filter response above the floor: this method has no posterior."""
        excess = np.maximum(self._response.astype(float) - self._floor_response, 0) * self._valid
        weights = excess**2 + 1e-30
        return (weights / weights.sum()).astype(np.float32)
