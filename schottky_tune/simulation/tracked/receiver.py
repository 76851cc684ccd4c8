"""From the passages' pulses to a frame's samples: the pickup's response, by overlap-save."""

import math

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from schottky_tune.simulation.scene import Scene
from schottky_tune.simulation.tracked.kernels import TAU, Grid, Mixer
from schottky_tune.simulation.tracked.settings import Tracked

SKIRT = 0.1
"""The band is flat, with a cosine skirt of this share of its width on either side."""
_CELLS_PER_SAMPLE = 2


class Receiver:
    """Holds the end of the last frame, the frame to be read, and the one after it.

    The filter looks ahead, so a frame is read only once the next has been tracked.
    """

    def __init__(self, scene: Scene, ring: Tracked) -> None:
        length, (low_hz, high_hz) = scene.digitiser.frame_length, scene.band_hz
        self._ring, self._duration_s = ring, length / scene.rate_hz
        self._centre_hz, self._grid_hz = (low_hz + high_hz) / 2, _CELLS_PER_SAMPLE * scene.rate_hz
        self._cells = _CELLS_PER_SAMPLE * length
        self._margin = self._cells // 4
        # The second margin takes the last turn's pulses, which fall after the frame's end.
        self._grid = np.zeros(2 * (self._cells + self._margin), np.complex64)
        self.times_s = np.arange(self._cells) / self._grid_hz
        """Of a frame's cells, from its start."""
        self.unit = math.sqrt(ring.particles / 2)
        """One sideband's RMS amplitude on the grid."""
        self._gain = (self._response(high_hz - low_hz) / self.unit).astype(np.complex64)
        self._shift_hz = self._centre_hz - (scene.digitiser.center_frequency or 0.0)
        sample_times_s = self.times_s[::_CELLS_PER_SAMPLE]
        self._carrier = np.exp(1j * TAU * self._shift_hz * sample_times_s).astype(np.complex64)
        self._mixer_phase = self._carrier_phase = 0.0

    def open_frame(self) -> tuple[Grid, Mixer]:
        """Move on by a frame. Gives the cells to track the newest one into."""
        grid, ring = self._grid, self._ring
        grid[: -self._cells] = grid[self._cells :]
        grid[-self._cells :] = 0
        mixer = Mixer(
            self._centre_hz, self._mixer_phase, self._grid_hz, ring.orbit, ring.other_plane_gain
        )
        self._mixer_phase = (self._mixer_phase + self._centre_hz * self._duration_s) % 1
        return grid[self._margin + self._cells :], mixer

    def read(self) -> NDArray[np.complex64]:
        """The analytic signal of the frame before the newest; one sideband has a power of 1."""
        filtered = scipy.fft.ifft(scipy.fft.fft(self._grid[: len(self._gain)]) * self._gain)
        samples = filtered[self._margin : self._margin + self._cells : _CELLS_PER_SAMPLE]
        start = np.complex64(np.exp(1j * TAU * self._carrier_phase))
        self._carrier_phase = (self._carrier_phase + self._shift_hz * self._duration_s) % 1
        return samples * self._carrier * start

    def _response(self, width_hz: float) -> NDArray[np.complex128]:
        offsets_hz = scipy.fft.fftfreq(self._cells + 2 * self._margin, 1 / self._grid_hz)
        up_the_skirt = np.clip((0.5 + SKIRT - abs(offsets_hz) / width_hz) / SKIRT, 0, 1)
        droop = np.sinc(offsets_hz / self._grid_hz) ** 2  # of sharing a pulse between two cells
        gain = np.sin(np.pi / 2 * up_the_skirt) ** 2 / droop
        if resonator := self._ring.resonator:
            detuning_hz = offsets_hz + self._centre_hz - resonator.frequency
            gain = gain / (1 + 2j * detuning_hz / resonator.width)
        return gain
