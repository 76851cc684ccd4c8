"""The stages from a raw frame to a folded spectrum."""

import math

import numpy as np
from numpy.typing import ArrayLike

from preprocessing.errors import BadFrame
from preprocessing.floor import NoiseFloor
from preprocessing.folding import fold, folded_tune
from preprocessing.lines import LineFinder
from preprocessing.periodogram import Periodogram, mean_power
from preprocessing.samples import FrameChecker
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Doubles, Floats, Spectrum

_COARSEST_RESOLUTION = 0.05
_FINEST_RESOLUTION = 1e-9


class FrontEnd:
    """Holds what is learned about the noise; a refused frame leaves that untouched."""

    def __init__(self, acquisition: Acquisition) -> None:
        self._acquisition = acquisition
        self._searched = acquisition.searched_tunes
        self._checker = FrameChecker(acquisition)
        self._periodogram = periodogram = Periodogram(acquisition)
        self._first_hz = float(periodogram.frequencies_hz[0])
        bins = len(periodogram.frequencies_hz)
        self._floor = NoiseFloor(bins, periodogram.samples_per_bin, acquisition.flatten_floor)
        self._lines = LineFinder(bins, periodogram.taper, remove=not acquisition.keeps_lines)
        self._power = np.empty(bins, np.float32)
        self._weight = self._weight_outside_notches()

    def reset(self) -> None:
        self._floor.reset()
        self._lines.reset()

    def process(self, frame: ArrayLike, f_rev_hz: float | None = None) -> Spectrum:
        """Raises BadFrame. With no `f_rev_hz` the setting is used."""
        samples = self._checker.centred(frame)
        f_rev_hz = self._revolution_frequency(f_rev_hz)
        first_harmonic, resolution = self._first_hz / f_rev_hz, self._periodogram.bin_hz / f_rev_hz
        bins = self._periodogram.transform(samples)[0]
        power, weight = self._power, self._weight.copy()
        mean_power(bins, power)
        self._floor.flatten(power, resolution)
        lines = self._lines.process(bins, power, weight)
        x, w = fold(
            power, weight, first_harmonic, resolution, self._searched, self._acquisition.grid_bins
        )
        if len(lines):
            lines = _in_tune_units(lines, first_harmonic, resolution)
        return Spectrum(x, w, f_rev_hz, resolution, 0.0, lines)

    def _revolution_frequency(self, given_hz: float | None) -> float:
        if self._acquisition.turn_by_turn:
            return self._acquisition.rate_hz
        f_rev_hz = self._acquisition.f_rev if given_hz is None else given_hz
        if f_rev_hz in ("auto", 0, None):
            raise BadFrame("f_rev is not known")
        f_rev_hz = float(f_rev_hz)  # type: ignore[arg-type]
        resolution = self._periodogram.bin_hz / f_rev_hz
        if not (math.isfinite(f_rev_hz) and _FINEST_RESOLUTION < resolution < _COARSEST_RESOLUTION):
            raise BadFrame(
                f"f_rev {f_rev_hz:g} Hz does not suit spectrum bins of {self._periodogram.bin_hz:g} Hz"
            )
        return f_rev_hz

    def _weight_outside_notches(self) -> Floats:
        periodogram = self._periodogram
        weight = np.full(len(self._power), periodogram.samples_per_bin, np.float32)
        half_width_hz = (self._acquisition.notch_width or 8 * periodogram.bin_hz) / 2
        for notch_hz in self._acquisition.notches:
            distance_hz = np.abs(periodogram.frequencies_hz - notch_hz)
            weight[distance_hz <= max(half_width_hz, periodogram.bin_hz)] = 0
        return weight


def _in_tune_units(lines: Doubles, first_harmonic: float, resolution: float) -> Doubles:
    return np.array(
        [(folded_tune(first_harmonic + k * resolution), sigma * resolution) for k, sigma in lines]
    )
