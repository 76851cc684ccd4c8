"""The stages from a raw frame to a folded spectrum."""

import math

import numpy as np
from numpy.typing import ArrayLike

from preprocessing.checks import FrameChecker
from preprocessing.electrodes import Electrodes
from preprocessing.errors import BadFRev
from preprocessing.f_rev.check import FRevCheck
from preprocessing.f_rev.revolution import RampRate, RevolutionFinder
from preprocessing.floor import NoiseFloor
from preprocessing.folding import fold, side_bins
from preprocessing.interference.lines import LineFinder
from preprocessing.interference.reference import ReferenceCapture, ReferenceSpectrum
from preprocessing.periodogram import Periodogram, mean_power
from preprocessing.roll_off import hide_roll_off
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Advice, Complexes, Floats, Sides, Spectrum

# Tune per spectrum bin. Outside these, f_rev was given in the wrong unit.
_FINEST_RESOLUTION, _COARSEST_RESOLUTION = 1e-9, 0.05
_NO_ADVICE = Advice()


class FrontEnd:
    """Holds what is learned about the noise; a refused frame leaves that untouched."""

    def __init__(self, acquisition: Acquisition) -> None:
        self._acquisition = acquisition
        self._searched = acquisition.searched_tunes
        self._checker = FrameChecker(acquisition)
        self._periodogram = periodogram = Periodogram(acquisition)
        self._electrodes = None
        if acquisition.channels == 4:
            self._electrodes = Electrodes(acquisition.plane, periodogram.samples_per_bin)
        self._first_hz = float(periodogram.frequencies_hz[0])
        bins = len(periodogram.frequencies_hz)
        self._floor = NoiseFloor(bins, periodogram.samples_per_bin, acquisition)
        self._lines = LineFinder(bins, periodogram.taper, acquisition)
        self._hides_roll_off = acquisition.flatten_floor and not acquisition.turn_by_turn
        self._power = np.empty(bins, np.float32)
        self._revolution = RevolutionFinder(acquisition, periodogram)
        self._ramp = RampRate()
        self.f_rev_check = FRevCheck(acquisition, periodogram)
        self._bins = acquisition.grid_bins, side_bins(acquisition.grid_bins)
        # A sideband is swept evenly; times the relative f_rev step, this is the sweep's RMS.
        duty = acquisition.frame_length / acquisition.rate_hz / acquisition.period_s
        self._smear_hz = math.sqrt(np.mean(periodogram.frequencies_hz**2) / 12) * duty
        self._unseen_periods = 0
        path = acquisition.reference_spectrum
        self.set_reference(ReferenceSpectrum.load(path) if path else None)

    @property
    def reference(self) -> ReferenceSpectrum | None:
        """The beam-off spectrum in use; a finished capture replaces it."""
        return self._reference

    @property
    def capturing_reference(self) -> bool:
        return self._capture is not None

    def capture_reference(self, frames: int) -> None:
        """Average the next `frames` good frames, which must be without beam, and then use that."""
        periodogram = self._periodogram
        self._capture: ReferenceCapture | None = ReferenceCapture(
            periodogram.frequencies_hz, periodogram.samples_per_bin, frames
        )

    def set_reference(self, reference: ReferenceSpectrum | None) -> None:
        """Ends any capture. Raises InputError, and changes nothing, if the band is not covered."""
        gain, is_line = None, np.zeros(len(self._power), bool)
        if reference is not None:
            gain, is_line = reference.correction(self._periodogram.frequencies_hz)
        self._reference, self._reference_gain, self._is_reference_line = reference, gain, is_line
        self._weight = self._usable_weight()
        self._capture = None
        self._floor.reset()
        self._lines.reset()

    def reset(self) -> None:
        """Forget what was learned and followed. The reference spectrum stays."""
        self._floor.reset()
        self._lines.reset()
        self.restart()

    def restart(self) -> None:
        """Forget the revolution frequency that was followed."""
        self._ramp.reset()
        self._revolution.reset()
        self.f_rev_check.reset()

    def configure(self, acquisition: Acquisition) -> None:
        """Take up another tune range and other notches."""
        self._acquisition, self._searched = acquisition, acquisition.searched_tunes
        self._weight = self._usable_weight()
        for stage in (self._lines, self._revolution, self.f_rev_check):
            stage.configure(acquisition)

    def process(
        self,
        frame: ArrayLike,
        f_rev_hz: float | None = None,
        periods: int = 1,
        advice: Advice = _NO_ADVICE,
    ) -> Spectrum:
        """Take the frame that came `periods` frame periods after the previous call.

        An `f_rev_hz` of None uses the setting, and 0 finds it. Raises BadFrame or NoSignal.
        """
        self._unseen_periods += periods
        samples = self._checker.centred(frame)
        f_rev_hz = self._known_f_rev(f_rev_hz)
        if self._electrodes:
            samples = self._electrodes.combine(samples)
        periods, self._unseen_periods = self._unseen_periods, 0
        bins, zone_bins = self._transform(samples, whole_zone=f_rev_hz is None)
        power = self._power
        mean_power(bins, power)
        if self._capture and (reference := self._capture.add(power)):
            self.set_reference(reference)
        self._ramp.advance(periods)
        self._revolution.advance(periods)
        if f_rev_hz is None:
            f_rev_hz = self._revolution.find(zone_bins, bins if self._electrodes else None)
            self.f_rev_check.reset()
        elif not self._acquisition.turn_by_turn:
            self.f_rev_check.look(zone_bins, f_rev_hz, advice.is_tracking)
        smear = self._ramp.step_hz(f_rev_hz) * self._smear_hz / f_rev_hz**2
        f_rev_hz *= 1 + self.f_rev_check.error + advice.f_rev_error
        return self._fold(bins, f_rev_hz, smear, advice)

    def _transform(
        self, samples: Floats | Complexes, whole_zone: bool
    ) -> tuple[Complexes, Complexes]:
        """This plane's bins over the band, and the bins that may hold revolution harmonics."""
        if whole_zone:
            channels = self._revolution.periodogram.transform(samples)
            in_band = np.ascontiguousarray(channels[:, :, self._revolution.band_slice])
        else:
            channels = in_band = self._periodogram.transform(samples)
        return self._electrodes.decouple(in_band) if self._electrodes else in_band[0], channels[-1]

    def _fold(self, bins: Complexes, f_rev_hz: float, smear: float, advice: Advice) -> Spectrum:
        axis = first_harmonic, resolution = (
            self._first_hz / f_rev_hz,
            self._periodogram.bin_hz / f_rev_hz,
        )
        power, weight = self._power, self._weight.copy()
        if self._reference_gain is not None:
            power *= self._reference_gain
        if self._hides_roll_off:
            hide_roll_off(power, weight)
        self._floor.flatten(power, axis, advice.wide_sideband)
        power_with_lines = power.copy()
        line = self._lines.process(bins, power, weight, axis, advice.beam_lines)
        x, w, *sides = fold(power, weight, axis, self._searched, self._bins)
        unfolded = power, weight, power_with_lines, first_harmonic
        return Spectrum(x, w, Sides._make(sides), f_rev_hz, resolution, smear, line, *unfolded)

    def _known_f_rev(self, given_hz: float | None) -> float | None:
        """None if it is to be found in the signal."""
        if self._acquisition.turn_by_turn:
            return self._acquisition.rate_hz
        setting = self._acquisition.f_rev if given_hz is None else given_hz
        if setting is None or isinstance(setting, str) or setting == 0:
            return None
        f_rev_hz, bin_hz = float(setting), self._periodogram.bin_hz
        if not _FINEST_RESOLUTION < bin_hz / f_rev_hz < _COARSEST_RESOLUTION:
            raise BadFRev(f"f_rev {f_rev_hz:g} Hz does not suit spectrum bins of {bin_hz:g} Hz")
        return f_rev_hz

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
