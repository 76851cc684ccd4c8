"""The stages from a raw frame to each plane's folded spectrum."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from preprocessing.arrays import Complexes, Floats
from preprocessing.checks import FrameChecker
from preprocessing.electrodes import Electrodes
from preprocessing.errors import BadFRev, NoSignal
from preprocessing.f_rev.check import FRevCheck
from preprocessing.f_rev.ramp import RampRate
from preprocessing.f_rev.revolution import RevolutionFinder
from preprocessing.given_spectra.reader import SpectrumReader
from preprocessing.interference.reference import ReferenceCapture, ReferenceSpectrum
from preprocessing.kernels.lanes import aligned_zeros
from preprocessing.periodogram import Periodogram, Widened, mean_power
from preprocessing.plane_stages import Correction, PlaneStages, Transformed
from preprocessing.resampling import RampRemover
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Advice, Spectrum

# Tune per spectrum bin. Outside these, f_rev was given in the wrong unit.
_FINEST_RESOLUTION = 1e-9
_COARSEST_RESOLUTION = 0.05
_NO_ADVICE = Advice()


class FrontEnd:
    """The planes share the checks, the transforms and f_rev. A refused frame teaches nothing."""

    def __init__(self, acquisition: Acquisition) -> None:
        self._acquisition = acquisition
        periodogram = Periodogram(acquisition)
        self._periodogram = periodogram
        reader = SpectrumReader(acquisition) if acquisition.spectra else None
        self._reader = reader
        self.planes = [
            PlaneStages(acquisition, index, periodogram, reader)
            for index in range(len(acquisition.each_plane))
        ]
        self._frame = Transformed()
        self._read: Callable[[ArrayLike], Floats | Complexes]
        if reader:
            self._read = reader.read
            self._frame.keys = reader.keys
        else:
            checker = FrameChecker(acquisition)
            self._read = checker.centred
            self._frame.keys = checker.keys
        self._frame.bins = np.empty((0, 0, 0), np.complex64)
        self._electrodes = None
        if acquisition.channels == 4:
            self._electrodes = Electrodes(acquisition.plane, periodogram.samples_per_bin)
        self._skips_x = acquisition.channels == 2 and acquisition.plane == "y"
        self._revolution = RevolutionFinder(acquisition, periodogram)
        self.f_rev_check = FRevCheck(acquisition, periodogram)
        self._is_turn_by_turn = acquisition.turn_by_turn
        self._ramp_remover = RampRemover(periodogram)
        self._duty = acquisition.duration_s / acquisition.period_s
        self._given_hz: float | None = math.nan
        self._known_hz: float | None = None
        path = acquisition.reference_spectrum
        self.set_reference(ReferenceSpectrum.load(path) if path else None)
        self.restart()

    @property
    def capturing_reference(self) -> bool:
        """Whether frames are being averaged into a beam-off reference."""
        return self._capture is not None

    @property
    def given_f_rev_hz(self) -> float:
        """That of the last frame; NaN if it was found in the signal, or does not matter."""
        return math.nan if self._is_turn_by_turn else self._known_hz or math.nan

    def set_gate(self, is_closed: bool) -> None:
        """While the beam gate is closed, frames teach what is not beam."""
        self._frame.is_gate_closed = is_closed

    def capture_reference(self, frames: int) -> None:
        """Average the next `frames` good frames, which must be without beam, and then use that."""
        periodogram = self._periodogram
        self._capture: ReferenceCapture | None = ReferenceCapture(
            periodogram.frequencies_hz, periodogram.samples_per_bin, frames
        )

    def set_reference(self, reference: ReferenceSpectrum | None) -> None:
        """Ends any capture. Raises InputError, and changes nothing, if it does not fit."""
        corrections: Sequence[Correction | None] = [None] * len(self.planes)
        if reference is not None:
            parts = reference.of_planes(self._acquisition.plane)
            corrections = [part.correction(self._periodogram.frequencies_hz) for part in parts]
        self._capture = None
        self.reference = reference
        """The beam-off spectrum in use; a finished capture replaces it."""
        for plane, correction in zip(self.planes, corrections, strict=True):
            plane.set_correction(correction)

    def reset(self) -> None:
        """Forget what was learned and followed. The reference spectrum stays."""
        for plane in self.planes:
            plane.reset()
        if self._reader:
            self._reader.reset()
        self.restart()

    def restart(self) -> None:
        """Forget the revolution frequency that was followed."""
        self.ramp = RampRate()
        self._revolution.reset()
        self.f_rev_check.reset()
        self._line_count = 0
        self._harmonics_row = -1 if self._electrodes else 0
        """The sum of four electrodes, else the first signal."""

    def configure(self, acquisition: Acquisition) -> None:
        """Take up other tune ranges and other notches."""
        self._acquisition = acquisition
        for plane, settings in zip(self.planes, acquisition.each_plane, strict=True):
            plane.configure(settings)
        self._revolution.configure(acquisition)
        self.f_rev_check.configure(acquisition)

    def process(
        self,
        frame: ArrayLike,
        f_rev_hz: float | None = None,
        periods: int = 1,
        advice: Advice = _NO_ADVICE,
    ) -> Spectrum:
        """As `process_planes`, but it gives a copy of the first plane's spectrum."""
        self.process_planes(frame, f_rev_hz, periods, [advice] * len(self.planes))
        return self.planes[0].spectrum.copy()

    def process_planes(
        self, samples: ArrayLike, f_rev_hz: float | None, periods: int, advices: Sequence[Advice]
    ) -> None:
        """Fill each plane's spectrum from the frame that came `periods` after the previous call.

        An `f_rev_hz` of None uses the setting, and 0 finds it. Raises BadFrame or NoSignal.
        """
        frame = self._frame
        check = self.f_rev_check
        frame.period += periods
        samples = self._read(samples)
        if f_rev_hz != self._given_hz:
            self._known_hz = self._known_f_rev(f_rev_hz)
            self._given_hz = f_rev_hz
        f_rev_hz = self._known_hz
        if self._electrodes:
            samples = self._electrodes.combine(samples)
        if f_rev_hz is None:
            channels = self._transform(samples, self._revolution.widened)
            f_rev_hz = self._find_f_rev(channels[self._harmonics_row], frame.bins)
        elif self._is_time_to_check(advices):
            channels = self._transform(samples, check.widened)
            check.look(channels[self._harmonics_row], f_rev_hz)
        else:
            self._transform(samples, widened=None)
        frame.f_rev_hz = f_rev_hz
        frame.f_rev_error = check.findings.error
        self._follow_ramp(f_rev_hz)
        for index, plane in enumerate(self.planes):
            plane.process(frame, advices[index], self._ramp_remover)

    def _follow_ramp(self, f_rev_hz: float) -> None:
        """Set how much of a ramp is to be taken out of the frame, and how much is left in."""
        frame = self._frame
        ramp = self.ramp
        ramp.add(f_rev_hz, frame.period)
        sweep = ramp.step_hz * self._duty / f_rev_hz
        doubt = ramp.doubt_hz * self._duty / f_rev_hz
        if sweep and self._ramp_remover.suits(sweep):
            frame.sweep = sweep
            frame.sweep_left = doubt
        else:
            frame.sweep = 0.0
            frame.sweep_left = math.hypot(sweep, doubt)

    def _is_time_to_check(self, advices: Sequence[Advice]) -> bool:
        """Without harmonics, f_rev is checked only now and then, and once a new line shows."""
        if self._is_turn_by_turn:
            return False
        check = self.f_rev_check
        line_count = self.planes[0].line_count
        has_new_line = line_count > self._line_count
        self._line_count = line_count
        is_tracking = advices[0].is_tracking or advices[-1].is_tracking
        if check.idle_frames and is_tracking and not has_new_line:
            check.idle_frames -= 1
            return False
        return True

    def _transform(self, samples: Floats | Complexes, widened: Widened | None) -> Complexes:
        """Sets the frame's bins, and gives those of the widened band, where there is one."""
        if self._skips_x:
            samples = samples[1:]
        if widened is None:
            channels = self._periodogram.transform(samples)
            in_band = channels
        else:
            channels = widened.periodogram.transform(samples)
            part = channels[:, :, widened.band_slice]
            in_band = self._frame.bins
            if in_band.shape != part.shape:
                in_band = aligned_zeros(part.shape, np.complex64)
            np.copyto(in_band, part)
        if self._electrodes:
            self._electrodes.decouple(in_band)
        if in_band is not self._frame.bins:
            self._frame.bins = in_band
        if self._capture:
            self._add_to_reference(self._capture)
        if self._reader and widened:
            return self._periodogram.transform(self._reader.for_harmonics()[int(self._skips_x) :])
        return channels

    def _add_to_reference(self, capture: ReferenceCapture) -> None:
        powers = np.empty((len(self.planes), self._frame.bins.shape[2]), np.float32)
        for bins, power in zip(self._frame.bins, powers, strict=False):
            mean_power(bins, power)
        if reference := capture.add(list(powers)):
            self.set_reference(reference)

    def _find_f_rev(self, zone_bins: Complexes, bins: Complexes) -> float:
        try:
            transverse = bins[0] if self._electrodes else None
            f_rev_hz = self._revolution.find(zone_bins, transverse, self._frame.period)
        except NoSignal:
            if not self._electrodes:  # an orbit offset may put harmonics in one signal alone
                self._harmonics_row = (self._harmonics_row + 1) % len(bins)
            raise
        self.f_rev_check.reset()
        return f_rev_hz

    def _known_f_rev(self, given_hz: float | None) -> float | None:
        """None if it is to be found in the signal."""
        if self._acquisition.turn_by_turn:
            return self._acquisition.rate_hz
        setting = self._acquisition.f_rev if given_hz is None else given_hz
        if setting is None or isinstance(setting, str) or setting == 0:
            return None
        f_rev_hz = float(setting)
        bin_hz = self._periodogram.bin_hz
        if not _FINEST_RESOLUTION < bin_hz / f_rev_hz < _COARSEST_RESOLUTION:
            raise BadFRev(f"f_rev {f_rev_hz:g} Hz does not suit spectrum bins of {bin_hz:g} Hz")
        return f_rev_hz
