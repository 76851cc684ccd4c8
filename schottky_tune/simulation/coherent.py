"""What a bunch does as a whole: it answers an exciter, and its phase wanders."""

import math
from typing import NamedTuple

import numpy as np
import scipy  # it imports `signal`, which is slow, only where that is used
import scipy.fft
import scipy.special

from schottky_tune.simulation.scene import Drive, Scene
from schottky_tune.simulation.synthesis import Envelope

_POINTS_PER_LINE = 64  # keeps the images of linear interpolation over 80 dB down
_SWEEP_RATE_HZ = 777.0
_MAINS_HZ = 50.0
_MAINS_WANDER_HZ = 0.02
_MAINS_WANDER_PERIOD_S = 30.0
_WEAKEST_MAINS_LINE = 0.3  # in amplitude, of the strongest
_PHASE_NOISE_CORNER_HZ = 1e3  # beyond it the skirts fall as 1 / f²


class Answer(NamedTuple):
    """The beam's motion in one frame: an envelope of unit power on a carrier at `tune`."""

    tune: float
    envelope: Envelope
    span: float
    """How many of the envelope's points the frame takes."""


class _Lines(NamedTuple):
    """An exciter's spectrum in one frame: an odd number of evenly spaced lines, in tune."""

    centre: float
    spacing: float
    amplitudes: Envelope


class DrivenBeam:
    """The answer is the drive times the beam's transfer function, so it follows the tune."""

    def __init__(self, drive: Drive, scene: Scene, rng: np.random.Generator) -> None:
        self._drive = drive
        self._rng = rng
        self._duration_s = scene.digitiser.frame_length / scene.rate_hz
        self._period_s = scene.period_s
        self._centre = sum(drive.tunes) / 2
        self._half_span = drive.tunes[1] - self._centre
        self._mains_seed = rng.integers(1 << 31)
        self._cycles = 0.0  # of the lines' spacing, at the start of the frame
        self._time_s = 0.0

    def next_answer(self, tune: float, f_rev_hz: float) -> Answer:
        """For the next frame, whose fractional tune this is."""
        turns = self._duration_s * f_rev_hz
        lines = self._lines(turns, f_rev_hz)
        orders = np.arange(lines.amplitudes.size) - lines.amplitudes.size // 2
        distances = (lines.centre + orders * lines.spacing - tune) / self._drive.width
        # The dispersion integral of a Gaussian tune spread.
        answers = lines.amplitudes * scipy.special.wofz(distances / math.sqrt(2))
        answers *= np.exp(2j * np.pi * orders * self._cycles) / np.linalg.norm(answers)
        if self._drive.kind == "noise":
            answers *= self._rng.standard_normal(2 * orders.size).view(np.complex128) / math.sqrt(2)
        spectrum = np.zeros(scipy.fft.next_fast_len(_POINTS_PER_LINE * orders.size), np.complex128)
        spectrum[orders] = answers
        repeats = turns * lines.spacing
        envelope = np.tile(scipy.fft.ifft(spectrum, norm="forward"), math.floor(repeats) + 1)
        self._cycles = (self._cycles + lines.spacing * f_rev_hz * self._period_s) % 1
        self._time_s += self._period_s
        return Answer(lines.centre, envelope, repeats * spectrum.size)

    def _lines(self, turns: float, f_rev_hz: float) -> _Lines:
        match self._drive.kind:
            case "tones":
                return _Lines(self._centre, self._half_span, np.array([1, 0, 1], np.complex128))
            case "chirp":
                return self._chirp((self._drive.rate or _SWEEP_RATE_HZ) / f_rev_hz)
            case "mains":
                return self._mains(f_rev_hz)
        # So close that the noise repeats only after two frames.
        highest = math.ceil(2 * turns * self._half_span)
        amplitudes = np.ones(2 * highest + 1, np.complex128)
        return _Lines(self._centre, self._half_span / highest, amplitudes)

    def _chirp(self, sweeps_per_turn: float) -> _Lines:
        """Two sweeps that are half a period apart leave the even lines of one."""
        highest = math.ceil(self._half_span / sweeps_per_turn) + 1
        progress = np.linspace(-0.5, 0.5, 16 * highest, endpoint=False)
        sweep = np.exp(2j * np.pi * self._half_span / sweeps_per_turn * progress**2)
        amplitudes = scipy.fft.fft(sweep)[2 * np.arange(-highest, highest + 1)]
        return _Lines(self._centre, 2 * sweeps_per_turn, amplitudes)

    def _mains(self, f_rev_hz: float) -> _Lines:
        nominal_hz = self._drive.rate or _MAINS_HZ
        wander_hz = _MAINS_WANDER_HZ * math.sin(2 * math.pi * self._time_s / _MAINS_WANDER_PERIOD_S)
        spacing = (nominal_hz + wander_hz) / f_rev_hz
        count = 2 * round(self._half_span * f_rev_hz / nominal_hz) + 1
        same = np.random.default_rng(self._mains_seed)  # each line keeps its strength and phase
        strengths = same.uniform(_WEAKEST_MAINS_LINE, 1, count)
        amplitudes = strengths * np.exp(2j * np.pi * same.random(count))
        return _Lines(round(self._centre * f_rev_hz / nominal_hz) * spacing, spacing, amplitudes)


class BunchPhase:
    """The phase of the revolution harmonics, which runs on from frame to frame."""

    def __init__(self, scene: Scene, rng: np.random.Generator) -> None:
        self._scene = scene
        self._rng = rng
        self._times_s = np.arange(scene.digitiser.frame_length) / scene.rate_hz
        self._memory = math.exp(-2 * math.pi * _PHASE_NOISE_CORNER_HZ / scene.rate_hz)
        self._noise = 0.0
        self._swing_cycles = 0.0

    def next_phases(self, f_rev_hz: float) -> np.ndarray:
        """In radians, at each sample of the next frame."""
        beam, memory = self._scene.beam, self._memory
        kicks = math.sqrt(1 - memory**2) * self._rng.standard_normal(self._times_s.size)
        noise, _ = scipy.signal.lfilter([1], [1, -memory], kicks, zi=[memory * self._noise])
        self._noise = noise[-1]
        swing_hz = (beam.synchrotron_tune or 0) * f_rev_hz
        swing = np.sin(2 * np.pi * (self._swing_cycles + swing_hz * self._times_s))
        self._swing_cycles = (self._swing_cycles + swing_hz * self._scene.period_s) % 1
        return beam.phase_noise * noise + beam.phase_swing * swing
