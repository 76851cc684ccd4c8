"""The paper's algorithm: its settings and its answer, in tune units."""

import math
from typing import Any

import numpy as np

from estimators.base import Estimate
from estimators.classical import frame
from estimators.classical.pooling import FLOOR, quadratic_fit_matrix
from estimators.classical.readout import gaussian_bank
from estimators.classical.sideband import WIDTH_RATIO
from estimators.settings import Estimation
from preprocessing.arrays import Floats
from preprocessing.kernels.jit import kernel
from preprocessing.kernels.lanes import aligned_zeros
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Spectrum

SMOOTHING_WINDOW = 1e-2
KERNEL_WIDTHS = (0.5e-3, 1e-3, 2e-3, 4e-3)
CENTROID_REACH = 0.05
MAX_DECAY = 0.5
WIDEST_SIDEBAND = 0.025


@kernel
def _follow(memory: frame.Memory, spectrum: Spectrum, periods: int) -> tuple[Any, ...]:
    unit, line = 0.5 / len(spectrum.x), spectrum.line
    tune, sigma, step, frame_tune, frame_sigma, width, margin, age = frame.process_frame(
        memory,
        spectrum.x,
        spectrum.w,
        spectrum.resolution / unit,
        spectrum.smear / unit,
        float(periods),
    )
    tune, sigma, frame_tune, frame_sigma = (
        tune * unit,
        sigma * unit,
        frame_tune * unit,
        frame_sigma * unit,
    )
    if not age:
        return tune, sigma, 0.0, 0.0, age, math.nan, math.nan, math.inf, False
    # A coherent line does not fluctuate as a sideband does, and is known far below a bin.
    is_line = line[1] < math.inf and abs(line[0] - frame_tune) < 2 * width * unit
    if is_line:
        tune, sigma = frame_tune, frame_sigma = line
    return tune, sigma, 1.0, margin, age, step * unit, frame_tune, frame_sigma, is_line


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
        self._bins, self._memory = acquisition.grid_bins, frame.Memory()
        memory, unit = self._memory, 0.5 / self._bins
        memory.fit = quadratic_fit_matrix(2 * int(SMOOTHING_WINDOW / unit / 2) + 1)
        memory.bank = gaussian_bank(np.array(KERNEL_WIDTHS) / unit)
        memory.window = round(estimation.max_step / 2 / unit)
        memory.centroid_reach = round(CENTROID_REACH / unit)
        memory.narrowest_kernel = KERNEL_WIDTHS[0] / unit
        memory.max_decay, memory.shift_gain = MAX_DECAY if pooling else 0, motion_compensation
        self._widths = round(math.log(WIDEST_SIDEBAND / unit, WIDTH_RATIO)) + 2
        self.reset()

    def reset(self) -> None:
        memory = self._memory
        memory.frames = memory.locked_frames = 0
        memory.elapsed, memory.evidence, memory.tune = 0.0, 0.0, math.nan
        memory.velocities, memory.shape_scores = (
            np.zeros(frame.VELOCITY_SAMPLES),
            np.zeros(self._widths),
        )
        memory.pooled, memory.response = np.full(self._bins, FLOOR), aligned_zeros(self._bins)
        memory.valid = np.zeros(self._bins, np.bool_)

    def update(self, spectrum: Spectrum, periods: int = 1) -> Estimate:
        return Estimate(*self.follow(spectrum, periods))

    def follow(self, spectrum: Spectrum, periods: int) -> tuple[Any, ...]:
        """Gives Estimate's fields up to `is_line`."""
        return _follow(self._memory, spectrum, periods)

    def posterior(self) -> Floats:
        """The squared matched-filter response above the floor: this method has no posterior."""
        memory, floor = self._memory, float(FLOOR * self._memory.bank[-2:].sum() / 2)
        excess = np.maximum(memory.response.astype(float) - floor, 0) * memory.valid
        weights = excess**2 + 1e-30
        return (weights / weights.sum()).astype(np.float32)
