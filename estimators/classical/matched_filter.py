"""The paper's algorithm: its settings and its answer, in tune units."""

import math

import numpy as np

from estimators.base import Estimate
from estimators.classical import frame
from estimators.classical.pooling import FLOOR, quadratic_fit_matrix
from estimators.classical.readout import gaussian_bank
from estimators.classical.sideband import WIDTH_RATIO
from estimators.settings import Estimation
from estimators.tracking import Track
from preprocessing.arrays import Floats
from preprocessing.kernels.jit import kernel
from preprocessing.kernels.lanes import aligned_zeros
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Spectrum

# The paper's settings:
SMOOTHING_WINDOW = 1e-2  # tune: the length of the Savitzky-Golay filter
KERNEL_WIDTHS = (0.5e-3, 1e-3, 2e-3, 4e-3)  # tune: the RMS widths of the matched filters
CENTROID_REACH = 0.05  # tune, to each side of the peak
MAX_DECAY = 0.5  # the share of the pooled spectrum that survives a frame, for a tune at rest

WIDEST_SIDEBAND = 0.025  # tune: the largest RMS width that sigma and evidence allow for
_LINE_WIDTHS = 2  # a coherent line within so many RMS widths belongs to the sideband


@kernel
def _follow(memory: frame.Memory, spectrum: Spectrum, periods: int) -> Track:
    bin_width = 0.5 / len(spectrum.x)
    resolution = spectrum.resolution / bin_width
    smear = spectrum.smear / bin_width
    found = frame.process_frame(memory, spectrum.x, spectrum.w, resolution, smear, float(periods))
    is_present = found.age > 0
    tune = found.tune * bin_width
    sigma = found.sigma * bin_width
    frame_tune = found.frame_tune * bin_width
    frame_sigma = found.frame_sigma * bin_width

    # A coherent line does not fluctuate as a sideband does, and is known far below a bin.
    line_tune, line_sigma = spectrum.line
    line_reach = _LINE_WIDTHS * found.width * bin_width
    is_line = is_present and line_sigma < math.inf and abs(line_tune - frame_tune) < line_reach
    if is_line:
        tune = frame_tune = line_tune
        sigma = frame_sigma = line_sigma
    return Track(
        tune=tune,
        sigma=sigma,
        presence=1.0 if is_present else 0.0,
        margin=found.margin if is_present else 0.0,
        age=found.age,
        step=found.velocity * bin_width if is_present else math.nan,
        frame_tune=frame_tune if is_present else math.nan,
        frame_sigma=frame_sigma if is_present else math.inf,
        unfiltered_tune=frame_tune if is_present else math.nan,
        unfiltered_sigma=frame_sigma if is_present else math.inf,
        is_line=is_line,
        share=1.0,
        satellite_doubt=0.0,
    )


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
        self._bins = acquisition.grid_bins
        bin_width = 0.5 / self._bins
        self._trial_widths = round(math.log(WIDEST_SIDEBAND / bin_width, WIDTH_RATIO)) + 2
        memory = frame.Memory()
        memory.fit = quadratic_fit_matrix(2 * int(SMOOTHING_WINDOW / bin_width / 2) + 1)
        memory.bank = gaussian_bank(np.array(KERNEL_WIDTHS) / bin_width)
        memory.window = round(estimation.max_step / 2 / bin_width)
        memory.centroid_reach = round(CENTROID_REACH / bin_width)
        memory.narrowest_kernel = KERNEL_WIDTHS[0] / bin_width
        memory.max_decay = MAX_DECAY if pooling else 0.0
        memory.shift_gain = 1.0 if motion_compensation else 0.0
        self._memory = memory
        self.reset()

    def reset(self) -> None:
        """Forget all earlier frames."""
        memory = self._memory
        memory.frames = 0
        memory.elapsed = 0.0
        memory.tune = math.nan
        memory.velocities = np.zeros(frame.VELOCITY_SAMPLES)
        memory.pooled = np.full(self._bins, FLOOR)
        memory.response = aligned_zeros(self._bins)
        memory.valid = np.zeros(self._bins, np.bool_)
        memory.locked_frames = 0
        memory.evidence = 0.0
        memory.shape_scores = np.zeros(self._trial_widths)

    def update(self, spectrum: Spectrum, periods: int = 1) -> Estimate:
        """`follow`, as an Estimate without findings about the beam."""
        return self.follow(spectrum, periods).estimate()

    def follow(self, spectrum: Spectrum, periods: int) -> Track:
        """Take the frame that came `periods` frame periods after the previous one."""
        return _follow(self._memory, spectrum, periods)

    def posterior(self) -> Floats:
        """The squared matched-filter response above the floor: this method has no posterior."""
        memory = self._memory
        floor_response = float(FLOOR * memory.bank[-2:].sum() / 2)
        excess = np.maximum(memory.response.astype(float) - floor_response, 0) * memory.valid
        weights = excess**2 + 1e-30
        return (weights / weights.sum()).astype(np.float32)
