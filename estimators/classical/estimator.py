"""The classical estimator's settings in tune units, and its answer in tune units."""

import math

import numpy as np

from estimators.base import Estimate
from estimators.classical import frame
from estimators.classical.pooling import FLOOR, quadratic_fit_matrix
from estimators.classical.readout import gaussian_bank
from estimators.classical.sideband import WIDTH_RATIO
from estimators.reading import Quality
from estimators.settings import Estimation
from estimators.tracking.rivals import Rivals, peak_powers
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Floats, Spectrum

SMOOTHING_WINDOW = 1e-2
KERNEL_WIDTHS = (0.5e-3, 1e-3, 2e-3, 4e-3)
CENTROID_REACH = 0.05
MAX_DECAY = 0.5
WIDEST_SIDEBAND = 0.025


class ClassicalEstimator:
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
        self._max_sigma = estimation.max_sigma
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
        self._bins, self._keeps_lines = bins, acquisition.keeps_lines
        self.reset()

    def reset(self) -> None:
        self._state = self._initial.copy()
        self._rivals = Rivals(self._keeps_lines)
        self._pooled = np.full(self._bins, FLOOR)
        self._response = np.zeros(self._bins, np.float32)
        self._valid = np.zeros(self._bins, np.bool_)
        self._shape_scores = np.zeros(round(math.log(WIDEST_SIDEBAND / self._bin, WIDTH_RATIO)) + 2)

    def update(self, spectrum: Spectrum, periods: int = 1) -> Estimate:
        unit = self._bin
        tune, sigma, step, frame_tune, frame_sigma, width, seen, settled = frame.process_frame(
            spectrum.x,
            spectrum.w,
            spectrum.resolution / unit,
            spectrum.smear / unit,
            float(periods),
            self._state,
            self._fit,
            self._bank,
            self._floor_response,
            self._pooled,
            self._response,
            self._valid,
            self._shape_scores,
        )
        tune, sigma, width = tune * unit, sigma * unit, width * unit
        if not seen:
            self._rivals.start_track()
            return Estimate(tune, sigma, Quality.NO_SIGNAL)
        frame_tune, frame_sigma = frame_tune * unit, frame_sigma * unit
        if len(spectrum.lines):
            # A coherent line does not fluctuate as a sideband does, and is known far below a bin.
            line, line_sigma = spectrum.lines[np.argmin(np.abs(spectrum.lines[:, 0] - frame_tune))]
            if abs(line - frame_tune) < 2 * width:
                tune = frame_tune = float(line)
                sigma = frame_sigma = float(line_sigma)
        self._rivals.add(*peak_powers(spectrum.x, spectrum.w, tune, width), width, True)
        is_fit = settled and sigma <= self._max_sigma and not self._rivals.is_ambiguous
        quality = Quality.OK if is_fit else Quality.WEAK
        return Estimate(tune, sigma, quality, step * unit, frame_tune, frame_sigma, width)

    def posterior(self) -> Floats:
        """The squared matched-filter response above the floor: this method has no posterior."""
        excess = np.maximum(self._response.astype(float) - self._floor_response, 0) * self._valid
        weights = excess**2 + 1e-30
        return (weights / weights.sum()).astype(np.float32)
