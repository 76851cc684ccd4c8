"""What has stood beside a trusted beam, so that it cannot pass for the beam once that has gone.

When f_rev moves, the other plane's sideband keeps its tune, and interference its frequency. So the
background is kept on both axes. Lengths are in tune.
"""

import math

import numpy as np

from estimators.beam.cells import CELLS, CELLS_PER_TUNE, Cells
from preprocessing.arrays import Floats
from preprocessing.kernels.jit import f32, kernel
from preprocessing.kernels.state import State
from preprocessing.spectrum import Spectrum

_MEMORY = 0.9  # per learned frame, so that the means hold ten of them


@kernel
def _blend(mean: Cells, now: Cells, distance: Floats, reach: float, share: float) -> None:
    """Move a mean toward a frame, in the cells that have samples and are out of reach."""
    excess = mean.excess
    samples = mean.samples
    new_excess = now.excess
    new_samples = now.samples
    for k in range(CELLS):
        is_learned = (abs(distance[k]) > f32(reach)) & (new_samples[k] > 0)
        gain = f32(share) if is_learned else f32(0)
        excess[k] += gain * (new_excess[k] - excess[k])
        samples[k] += gain * (new_samples[k] - samples[k])


@kernel
def _excess_near(mean: Cells, distance: Floats, reach: float, own_samples: float) -> float:
    """A mean's excess within reach, if that stands out of one frame's noise."""
    mean_excess = mean.excess
    mean_samples = mean.samples
    excess = f32(0)
    samples = f32(0)
    for k in range(CELLS):
        is_near = f32(1) if abs(distance[k]) <= f32(reach) else f32(0)
        excess += is_near * mean_excess[k]
        samples += is_near * mean_samples[k]
    # A ramp may have brought more of its sidebands into the band.
    growth = max(own_samples / np.float64(samples + 1e-6), 1.0)
    return growth * np.float64(excess) if excess > math.sqrt(samples + 1) else 0.0


class Background(State):
    """Slow means of the spectrum away from the track. Call `locate` first in each frame."""

    _by_tune: Cells
    _by_frequency: Cells
    """The band, before the folding, in equal cells."""
    _by_frequency_with_lines: Cells
    """The same before any line was taken out."""
    _learned_frames: int
    _low_tune_mask: float

    # Of the present frame. The arrays are (CELLS,).
    _band: Cells
    _band_cell_width: float
    _band_tunes: Floats
    """The tune that each cell of the band folds onto."""
    _band_distance: Floats
    """That less the track's."""
    _tune_distance: Floats
    """The same for the cells of the tune axis."""

    def __init__(self, low_tune_mask: float) -> None:
        self._low_tune_mask = low_tune_mask
        self._by_tune = Cells()
        self._by_frequency = Cells()
        self._by_frequency_with_lines = Cells()
        self._band = Cells()
        self._band_tunes = np.zeros(CELLS, np.float32)
        self._band_distance = np.zeros(CELLS, np.float32)
        self._tune_distance = np.zeros(CELLS, np.float32)

    @kernel
    def locate(self, spectrum: Spectrum, tune: float) -> None:
        """Work out how far each cell is from this frame's track."""
        self._band_cell_width = len(spectrum.power) / CELLS * spectrum.resolution
        start = f32(spectrum.first_harmonic % 1 + self._band_cell_width / 2)
        step = f32(self._band_cell_width)
        band_tunes = self._band_tunes
        band_distance = self._band_distance
        tune_distance = self._tune_distance
        for k in range(CELLS):
            cell = f32(np.int32(k))  # by way of 32 bits, the loop vectorises
            harmonic = start + cell * step
            band_tunes[k] = abs(harmonic - np.floor(harmonic + f32(0.5)))
            band_distance[k] = band_tunes[k] - f32(tune)
            tune_distance[k] = cell * f32(1 / CELLS_PER_TUNE) - f32(tune)

    @kernel
    def excess_at_track(self, reach: float, own_samples: float, is_line: bool) -> float:
        """The power that stood within reach of the track's tune, or of its frequencies."""
        # A line that the front end has been taking out may be left in once the beam has gone.
        band = self._by_frequency_with_lines if is_line else self._by_frequency
        band_reach = max(reach, self._band_cell_width)
        return max(
            _excess_near(self._by_tune, self._tune_distance, reach, own_samples),
            _excess_near(band, self._band_distance, band_reach, own_samples),
        )

    @kernel
    def forget_at_track(self, reach: float) -> None:
        """What stood within twice the reach of the track was the beam itself."""
        band_reach = max(reach, self._band_cell_width)
        for k in range(CELLS):
            if abs(self._tune_distance[k]) <= 2 * reach:
                self._by_tune.excess[k] = 0
            if abs(self._band_distance[k]) <= 2 * band_reach:
                self._by_frequency.excess[k] = 0
                self._by_frequency_with_lines.excess[k] = 0

    @kernel
    def learn(self, now: Cells, spectrum: Spectrum, reach: float) -> None:
        """Take in a frame, but for twice the reach around the track."""
        self._learned_frames += 1
        share = max(1 / (self._learned_frames + 1), 1 - _MEMORY)
        _blend(self._by_tune, now, self._tune_distance, 2 * reach, share)

        distance = self._band_distance
        band_reach = max(reach, self._band_cell_width)
        hidden_weight = 0.0
        self._fill_band(spectrum.power, spectrum.weight, hidden_weight)
        _blend(self._by_frequency, self._band, distance, 2 * band_reach, share)
        hidden_weight = 1.0  # the lines are in the hidden bins
        self._fill_band(spectrum.power_with_lines, spectrum.weight, hidden_weight)
        _blend(self._by_frequency_with_lines, self._band, distance, 2 * band_reach, share)

    @kernel
    def _fill_band(self, power: Floats, weight: Floats, least_weight: float) -> None:
        """Sum the band into cells. Harmonics are left out: they move away when f_rev changes."""
        k = np.uint64(0)  # an unsigned index spares numba its test for a negative one
        for cell in range(CELLS):
            excess = f32(0)
            samples = f32(0)
            while np.int64(k) * CELLS < (cell + 1) * len(power):
                counted = weight[k] if weight[k] > f32(least_weight) else f32(least_weight)
                excess += counted * (power[k] - f32(1))
                samples += counted
                k += np.uint64(1)
            is_clear_of_harmonic = self._band_tunes[cell] > self._low_tune_mask
            self._band.excess[cell] = excess if is_clear_of_harmonic else f32(0)
            self._band.samples[cell] = samples
