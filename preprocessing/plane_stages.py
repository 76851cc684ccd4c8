"""The stages that each plane has to itself: reference, floor, lines and folding."""

import numpy as np

from preprocessing.floor import NoiseFloor
from preprocessing.folding import fold, folded_tune, side_bins
from preprocessing.interference.lines import LineFinder
from preprocessing.jit import kernel
from preprocessing.periodogram import Periodogram, mean_power
from preprocessing.roll_off import hide_roll_off
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Advice, Complexes, Floats, Sides, Spectrum

Correction = tuple[Floats, np.ndarray]
"""From a reference spectrum: each bin's gain, and whether a line is there."""


@kernel
def without_tunes(weight: Floats, axis: tuple[float, float], tunes: tuple[float, float]) -> Floats:
    """A copy that is 0 within tunes[1] of tunes[0], on every side."""
    kept = np.empty(len(weight), np.float32)
    for k in range(len(weight)):
        is_near = abs(folded_tune(axis[0] + np.int32(k) * axis[1]) - tunes[0]) <= tunes[1]
        kept[k] = 0 if is_near else weight[k]
    return kept


class PlaneStages:
    """Holds what is learned about one plane's noise."""

    def __init__(self, acquisition: Acquisition, periodogram: Periodogram) -> None:
        self._acquisition, self._periodogram = acquisition, periodogram
        self._searched, self._keeps_lines = acquisition.searched_tunes, acquisition.keeps_lines
        self._first_hz = float(periodogram.frequencies_hz[0])
        bins = len(periodogram.frequencies_hz)
        self._floor = NoiseFloor(bins, periodogram.samples_per_bin, acquisition)
        self._lines = LineFinder(bins, periodogram.taper, acquisition)
        self._hides_roll_off = acquisition.flatten_floor and not acquisition.turn_by_turn
        self._grid_bins = acquisition.grid_bins, side_bins(acquisition.grid_bins)
        self._power = np.empty(bins, np.float32)
        self.set_correction(None)
        self.all_tunes = self._power, self._weight
        """The last frame's power ÷ floor and its weight, whatever tunes were searched or hidden."""

    def set_correction(self, correction: Correction | None) -> None:
        self._gain = correction[0] if correction else None
        self._is_reference_line = correction[1] if correction else np.zeros(len(self._power), bool)
        self._weight = self._usable_weight()
        self.reset()

    def reset(self) -> None:
        self._floor.reset()
        self._lines.reset()

    def configure(self, acquisition: Acquisition) -> None:
        self._acquisition, self._searched = acquisition, acquisition.searched_tunes
        self._weight = self._usable_weight()
        self._lines.configure(acquisition)

    def take(self, bins: Complexes) -> Floats:
        """Begin a frame with its segments × bins. Gives their raw power, valid until `fold`."""
        self._bins = bins
        mean_power(bins, self._power)
        return self._power

    def fold(self, f_rev_hz: float, smear: float, advice: Advice) -> Spectrum:
        axis = first_harmonic, resolution = (
            self._first_hz / f_rev_hz,
            self._periodogram.bin_hz / f_rev_hz,
        )
        power, weight, hidden = self._power, self._weight.copy(), advice.other_plane
        if self._gain is not None:
            power *= self._gain
        if self._hides_roll_off:
            hide_roll_off(power, weight)
        self._floor.flatten(power, axis, advice.wide_sideband)
        power_with_lines = power.copy()
        if self._keeps_lines:  # the search for lines takes out those of other tunes
            self.all_tunes = power_with_lines, self._weight
            weight = without_tunes(weight, axis, hidden) if hidden else weight
        line = self._lines.process(self._bins, power, weight, axis, advice.beam_lines)
        if not self._keeps_lines:
            self.all_tunes = power, weight
            weight = without_tunes(weight, axis, hidden) if hidden else weight
        x, w, *sides = fold(power, weight, axis, self._searched, self._grid_bins)
        unfolded = power, weight, power_with_lines, first_harmonic
        return Spectrum(x, w, Sides._make(sides), f_rev_hz, resolution, smear, line, *unfolded)

    def _usable_weight(self) -> Floats:
        periodogram = self._periodogram
        weight = np.full(len(self._power), periodogram.samples_per_bin, np.float32)
        weight[self._is_reference_line] = 0
        reach_hz = max(self._acquisition.notch_reach_hz, periodogram.bin_hz)
        for notch_hz in self._acquisition.notches:
            distance_hz = np.abs(periodogram.frequencies_hz - notch_hz)
            weight[distance_hz <= reach_hz] = 0
        if (centre_hz := self._acquisition.center_frequency) is not None:
            # Taking off the mean of IQ samples leaves a spike there, made of other lines' skirts.
            weight[np.abs(periodogram.frequencies_hz - centre_hz) < 1.5 * periodogram.bin_hz] = 0
        return weight
