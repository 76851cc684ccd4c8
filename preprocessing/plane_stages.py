"""The stages that each plane has to itself: reference, floor, lines, ramp and folding."""

import math
from typing import Annotated

import numpy as np

from preprocessing.arrays import Complexes, Floats, Integers
from preprocessing.floor import NoiseFloor
from preprocessing.folding import empty_sides, fold, folded_tune, side_bins, side_span
from preprocessing.given_spectra.plane import GivenPlane
from preprocessing.given_spectra.reader import SpectrumReader
from preprocessing.interference.closed_gate import ClosedGate
from preprocessing.interference.lines import LineFinder
from preprocessing.interference.mains import MainsComb
from preprocessing.kernels.jit import copy_into, kernel
from preprocessing.kernels.lanes import aligned_zeros
from preprocessing.kernels.state import State
from preprocessing.periodogram import Periodogram, mean_power
from preprocessing.repeats import Repeats
from preprocessing.resampling import RampRemover
from preprocessing.roll_off import hide_roll_off
from preprocessing.settings import Acquisition
from preprocessing.spectrum import MAX_SIDES, Advice, Spectrum

_DC_SPIKE_BINS = 1.5  # taking off the mean of IQ samples leaves one, made of other lines' skirts

Correction = tuple[Floats, np.ndarray]
"""From a reference spectrum: each bin's gain, and whether a line is there."""


class Transformed(State):
    """What the planes share of one frame."""

    bins: Annotated[Complexes, 3]
    """Planes × segments × bins."""
    keys: Integers
    """A hash of the samples, or of each signal's."""
    period: int
    """It counts the frame periods."""
    f_rev_hz: float
    f_rev_error: float
    """Relative, as the harmonics have proved it."""
    sweep: float
    """The relative change of f_rev within the frame that is to be taken out; 0 off a ramp."""
    sweep_left: float
    """The size of that which stays in."""
    is_gate_closed: bool


class PlaneStages(State):
    """Holds what is learned about one plane's noise."""

    spectrum: Spectrum
    """Of the last frame. The next one overwrites it."""
    all_power: Floats
    all_weight: Floats
    """With both planes: the power ÷ floor and its weight, at searched and hidden tunes alike."""
    _has_neighbour: bool
    _bins_row: int
    _keys_row: int
    """Its own rows in those two fields of `Transformed`."""
    _searched: tuple[float, float]
    _first_hz: float
    _bin_hz: float
    _smear_hz: float
    _gain: Floats
    _weight: Floats
    _hides_roll_off: bool
    _keeps_lines: bool
    _left_by_mains: Floats
    """The share of each bin's samples; empty where no mains comb can show."""
    _closed_gate: ClosedGate
    _floor: NoiseFloor
    _lines: LineFinder
    _repeats: Repeats

    def __init__(
        self,
        shared: Acquisition,
        index: int,
        periodogram: Periodogram,
        reader: SpectrumReader | None = None,
    ) -> None:
        acquisition = shared.each_plane[index]
        self._acquisition = acquisition
        self._periodogram = periodogram
        self._searched = acquisition.searched_tunes
        self._keeps_lines = acquisition.keeps_lines
        self._first_hz = periodogram.frequencies_hz[0]
        self._bin_hz = periodogram.bin_hz
        self._has_neighbour = shared.plane == "both"
        self._bins_row = index
        self._keys_row = int(shared.channels == 2 and acquisition.plane == "y")
        # A sideband is swept evenly; times the relative change of f_rev, this is the sweep's RMS.
        self._smear_hz = math.sqrt(np.mean(periodogram.frequencies_hz**2) / 12)
        bins = len(periodogram.frequencies_hz)
        self._floor = NoiseFloor(bins, periodogram.samples_per_bin, acquisition)
        self._lines = LineFinder(bins, periodogram.taper, acquisition)
        self._closed_gate = ClosedGate(bins, acquisition)
        self._mains = None
        frequencies_hz = periodogram.frequencies_hz
        if periodogram.segments == 1 and MainsComb.may_show(frequencies_hz, acquisition):
            self._mains = MainsComb(frequencies_hz, periodogram.taper, acquisition)
        self._left_by_mains = np.ones(bins if self._mains else 0, np.float32)
        self._given = GivenPlane(acquisition, reader, self._keys_row) if reader else None
        self._hides_roll_off = acquisition.flatten_floor and not acquisition.turn_by_turn
        self._measures_line = self._keeps_lines and periodogram.segments == 1

        self._side_bins = side_bins(acquisition.grid_bins)
        spectrum = Spectrum(
            x=aligned_zeros(acquisition.grid_bins),
            w=aligned_zeros(acquisition.grid_bins),
            sides=empty_sides(0, self._side_bins),
            f_rev_hz=0.0,
            resolution=0.0,
        )
        spectrum.power = aligned_zeros(bins)
        spectrum.weight = aligned_zeros(bins)
        spectrum.power_with_lines = aligned_zeros(bins)
        self.spectrum = spectrum
        self.all_weight = aligned_zeros(bins)
        # Where lines are signal, the search for them takes out those of other tunes.
        self.all_power = spectrum.power_with_lines if self._keeps_lines else spectrum.power
        self.set_correction(None)
        self.reset()

    @property
    def line_count(self) -> int:
        """The tones that were found in the last frame."""
        return self._given.line_count if self._given else self._lines.count

    def set_correction(self, correction: Correction | None) -> None:
        """Take up another beam-off reference, and learn the floor and the lines afresh."""
        gain, is_line = correction or (np.empty(0, np.float32), np.empty(0, int))
        self._gain = gain
        self._is_reference_line = is_line
        self._weight = self._usable_weight()
        self.spectrum.has_reference = correction is not None
        self._closed_gate.reset()
        self._floor.reset()
        self._lines.reset()

    def reset(self) -> None:
        """Forget the floor, the lines and the earlier frames."""
        self._floor.reset()
        self._lines.reset()
        self._closed_gate.reset()
        self._repeats = Repeats()
        if self._mains:
            self._mains.reset()
        if self._given:
            self._given.reset()

    def configure(self, acquisition: Acquisition) -> None:
        """Take up another tune range and other notches."""
        self._acquisition = acquisition
        self._searched = acquisition.searched_tunes
        self._weight = self._usable_weight()
        self._lines.configure(acquisition)

    def process(self, frame: Transformed, advice: Advice, ramp: RampRemover) -> None:
        """Fill `spectrum`."""
        given = self._given
        if given and given.begin_frame():
            bins = len(self.spectrum.power)
            self._floor = NoiseFloor(bins, given.samples_per_bin, self._acquisition)
        if self._mains:
            self._mains.remove(frame.bins[self._bins_row, 0], self._left_by_mains)
        if frame.sweep:
            self._clean_and_resample(frame, advice, ramp)
        else:
            self._clean(frame, advice)
        if given:
            given.weigh(self.spectrum, advice)
        if needed_sides := self._hide_and_fold(advice):
            self.spectrum.sides = empty_sides(needed_sides, self._side_bins)
            self._fold()
        if self._measures_line:
            self.spectrum.line = self._lines.measure(self.spectrum, frame.bins[self._bins_row, 0])

    def _clean_and_resample(self, frame: Transformed, advice: Advice, ramp: RampRemover) -> None:
        """The floor and the tones stand still in Hz, so they go before the ramp is taken out."""
        spectrum = self.spectrum
        bins = frame.bins[self._bins_row, 0]
        self._place_axis(frame, advice)
        ramp.harmonics.subtract(bins, spectrum.f_rev_hz / self._bin_hz, frame.sweep)
        self._clean(frame, advice)
        with_lines = spectrum.power_with_lines
        with_lines -= spectrum.power  # the tones alone, which stay where they are
        ramp.resampler.resample(bins, spectrum.power, spectrum.weight, frame.sweep)
        with_lines += spectrum.power

    @kernel
    def _hide_and_fold(self, advice: Advice) -> int:
        """Gives 0. Where the sides need other rows, it gives their number instead of folding."""
        if self._has_neighbour:
            self._hide_coupled_sideband(advice)
        first, stop = side_span(self.spectrum)
        if min(stop - first, MAX_SIDES) != len(self.spectrum.sides.x):
            return stop - first
        self._fold()
        return 0

    @kernel
    def _fold(self) -> None:
        fold(self.spectrum, self._searched)

    @kernel
    def _place_axis(self, frame: Transformed, advice: Advice) -> None:
        """Bin k is at (first_harmonic + k × resolution) times the corrected f_rev."""
        spectrum = self.spectrum
        spectrum.smear = frame.sweep_left * self._smear_hz / frame.f_rev_hz
        spectrum.f_rev_hz = frame.f_rev_hz * (1 + frame.f_rev_error + advice.f_rev_error)
        spectrum.first_harmonic = self._first_hz / spectrum.f_rev_hz
        spectrum.resolution = self._bin_hz / spectrum.f_rev_hz

    @kernel
    def _clean(self, frame: Transformed, advice: Advice) -> None:
        """power = mean |bins|² × the reference's gain ÷ floor, with a weight of 0 where hidden."""
        spectrum = self.spectrum
        power = spectrum.power
        weight = spectrum.weight
        gain = self._gain
        bins = frame.bins[self._bins_row]
        self._place_axis(frame, advice)
        spectrum.repeat = self._repeats.frames_since(frame.keys[self._keys_row])
        mean_power(bins, power)
        copy_into(weight, self._weight)
        for k in range(len(gain)):
            power[k] *= gain[k]
        for k in range(len(self._left_by_mains)):
            weight[k] *= self._left_by_mains[k]
        if self._hides_roll_off:
            hide_roll_off(power, weight)
        axis = spectrum.first_harmonic, spectrum.resolution
        if self._closed_gate.clean(power, weight, axis, frame.is_gate_closed):
            self._floor.forget_shape()
        self._floor.flatten(power, axis, advice.wide_sideband)
        copy_into(spectrum.power_with_lines, power)
        if len(bins) == 1:  # Welch's segments cannot tell a line from a narrow sideband
            self._lines.clean(spectrum, bins[0], advice)

    @kernel
    def _hide_coupled_sideband(self, advice: Advice) -> None:
        copy_into(self.all_weight, self._weight if self._keeps_lines else self.spectrum.weight)
        tune, reach = advice.coupled_sideband
        if not reach:
            return
        weight = self.spectrum.weight
        start = self.spectrum.first_harmonic
        resolution = self.spectrum.resolution
        for k in range(len(weight)):
            is_near = abs(folded_tune(start + np.int32(k) * resolution) - tune) <= reach
            weight[k] = 0 if is_near else weight[k]

    def _usable_weight(self) -> Floats:
        periodogram = self._periodogram
        weight = np.full(len(periodogram.frequencies_hz), periodogram.samples_per_bin, np.float32)
        weight[self._is_reference_line] = 0
        reach_hz = max(self._acquisition.notch_reach_hz, periodogram.bin_hz)
        for notch_hz in self._acquisition.notches:
            distance_hz = np.abs(periodogram.frequencies_hz - notch_hz)
            weight[distance_hz <= reach_hz] = 0
        if (centre_hz := self._acquisition.center_frequency) is not None:
            distance_hz = np.abs(periodogram.frequencies_hz - centre_hz)
            weight[distance_hz < _DC_SPIKE_BINS * periodogram.bin_hz] = 0
        return weight
