"""One frame after another, with the truth beside each."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from schottky_tune.simulation.coherent import BunchPhase, DrivenBeam
from schottky_tune.simulation.detector import MODES, Detector
from schottky_tune.simulation.machine import Machine, MachineState
from schottky_tune.simulation.profiles import Profile
from schottky_tune.simulation.scene import Scene
from schottky_tune.simulation.synthesis import STEADY, Envelope, add_carrier, random_envelope
from schottky_tune.simulation.tracked.beam import BeamSignal, TrackedBeam
from schottky_tune.simulation.tracked.truth import Truth

_TAIL_WIDTHS = 5


class SimulatedFrame(NamedTuple):
    """A frame, and what was true at its middle."""

    samples: NDArray[Any]
    """[N], or [channels, N]."""
    tune: float
    """Folded into [0, 0.5]."""
    f_rev_hz: float
    beam_on: bool
    in_band: bool
    """The centre of at least one sideband lies in the band, whether or not there is beam."""


class TrackedFrame(SimulatedFrame):
    """The same five fields, and beside them all that is known of the particles."""

    truth: Truth


def _power_ratio(decibels: float) -> float:
    return 10 ** (decibels / 10)


def _on_side(envelope: Envelope, sign: int) -> Envelope:
    """A higher tune is a lower frequency on the sidebands at (n − q) f_rev."""
    return envelope if sign > 0 else envelope.conj()


class Simulator:
    """Makes a scene's frames in order. The same scene and seed give the same frames."""

    def __init__(self, scene: Scene, seed: int = 0) -> None:
        self.scene = scene
        # Separate streams: one seed gives one trajectory and one noise, whatever else is changed.
        machine_rng, detector_rng, self._rng = np.random.default_rng(seed).spawn(3)
        self._machine = Machine(scene, machine_rng)
        self._detector = Detector(scene, detector_rng)
        self._duration_s = scene.digitiser.frame_length / scene.rate_hz
        self._noise_per_bin = self._detector.noise_density / self._duration_s
        self._tracked = TrackedBeam(scene, seed) if scene.tracked else None
        drive = scene.beam.drive
        self._driven = DrivenBeam(drive, scene, self._rng) if drive else None
        self._bunch_phase = BunchPhase(scene, self._rng)
        self._frame = 0
        self._cycles: dict[object, float] = {}

    def next_frame(self, tune_offset: float = 0.0, beam_on: bool | None = None) -> SimulatedFrame:
        """The next frame; a feedback loop may shift its tune, or override the beam's presence.

        Tracked particles feel either one frame later.
        """
        if self._tracked:
            return self.observe(self._tracked.next_signal(tune_offset, beam_on))
        scene = self.scene
        state = self._machine.state(self._frame)
        state = state._replace(
            tune=state.tune + tune_offset, beam_on=state.beam_on if beam_on is None else beam_on
        )
        rows = len(MODES) if scene.digitiser.channels > 1 else 1
        signals = np.zeros((rows, scene.digitiser.frame_length), np.complex64)
        modes = dict(zip(MODES, itertools.cycle(signals)))
        sideband_power = self._sideband_power(state.f_rev_hz)
        if state.beam_on:
            self._add_beam(modes, state, sideband_power)
        self._add_lines(modes, sideband_power)
        return self._finish(
            signals, abs(state.tune - round(state.tune)), state.f_rev_hz, state.beam_on
        )

    def observe(self, signal: BeamSignal) -> TrackedFrame:
        """The next frame of a beam that was tracked beforehand, with this scene's noise."""
        truth = signal.truth
        sideband_power = self._sideband_power(truth.f_rev_hz)
        row = signal.analytic * np.float32(math.sqrt(sideband_power))
        self._add_lines(dict.fromkeys(MODES, row), sideband_power)
        frame = TrackedFrame(
            *self._finish(row[None], truth.tune, truth.f_rev_hz, truth.intensity > 0)
        )
        frame.truth = truth
        return frame

    def _sideband_power(self, f_rev_hz: float) -> float:
        return _power_ratio(self.scene.beam.snr_db) * self._detector.noise_density * (f_rev_hz / 2)

    def _finish(
        self, signals: NDArray[np.complex64], tune: float, f_rev_hz: float, beam_on: bool
    ) -> SimulatedFrame:
        self._frame += 1
        in_band = any(self._orders(sign * tune, f_rev_hz, 0.0) for sign in (1, -1))
        return SimulatedFrame(self._detector.digitise(signals), tune, f_rev_hz, beam_on, in_band)

    def _add_beam(
        self, modes: dict[str, NDArray[np.complex64]], state: MachineState, power: float
    ) -> None:
        beam = self.scene.beam
        plane, other_plane = ("y", "x") if self.scene.pickup.plane == "y" else ("x", "y")
        other_power = power * _power_ratio(beam.other_db)
        other = state._replace(tune=beam.other_tune, tune_step=0.0)
        self._add_sidebands(modes[plane], "own", state, power)
        if beam.coupling_db is not None:
            coupled_power = other_power * _power_ratio(beam.coupling_db)
            self._add_sidebands(modes[plane], "coupled", other, coupled_power)
        if self.scene.digitiser.channels > 1:
            self._add_sidebands(modes[other_plane], "other", other, other_power)
        if self.scene.digitiser.channels > 1 and beam.coupling_db is not None:
            coupled_power = power * _power_ratio(beam.coupling_db)
            self._add_sidebands(modes[other_plane], "own, coupled", state, coupled_power)
        self._add_coherent_motion(modes[plane], state, power)
        if beam.harmonics_db:
            self._add_harmonics(modes["sum"], state)

    def _add_coherent_motion(
        self, out: NDArray[np.complex64], state: MachineState, power: float
    ) -> None:
        beam = self.scene.beam
        if beam.coherent_db is not None:
            line_power = power * _power_ratio(beam.coherent_db)
            self._add_at_tune(out, "coherent", state, line_power, 0.0, lambda _: (STEADY, 1.0))
        if self._driven and beam.drive:
            answer = self._driven.next_answer(state.tune, state.f_rev_hz)
            self._add_at_tune(
                out,
                "driven",
                state._replace(tune=answer.tune, tune_step=0.0),
                power * _power_ratio(beam.drive.level_db),
                beam.drive.tunes[1] - beam.drive.tunes[0],
                lambda sign: (_on_side(answer.envelope, sign), answer.span),
            )

    def _add_harmonics(self, out: NDArray[np.complex64], state: MachineState) -> None:
        beam = self.scene.beam
        wanders = beam.phase_noise or beam.phase_swing
        harmonics = np.zeros_like(out) if wanders else out
        turns = self._duration_s * state.f_rev_hz
        for n in self._orders(0.0, state.f_rev_hz, 0.0):
            if n > 0:
                height = _power_ratio(beam.harmonics_db[(n - 1) % len(beam.harmonics_db)])
                self._add_tone(
                    harmonics,
                    ("harmonic", n),
                    height * self._noise_per_bin,
                    n * state.f_rev_hz,
                    n * state.f_rev_step_hz,
                    random_envelope(self._rng, turns, Profile(beam.harmonic_width)),
                )
        if wanders:
            out += harmonics * np.exp(1j * self._bunch_phase.next_phases(state.f_rev_hz))

    def _orders(self, tune: float, f_rev_hz: float, margin_hz: float) -> range:
        """Each n for which (n + tune) f_rev is within `margin_hz` of the band."""
        low, high = self.scene.band_hz
        return range(
            math.ceil((low - margin_hz) / f_rev_hz - tune),
            math.floor((high + margin_hz) / f_rev_hz - tune) + 1,
        )

    def _add_sidebands(
        self, out: NDArray[np.complex64], name: str, state: MachineState, power: float
    ) -> None:
        beam = self.scene.beam

        def envelope_of(sign: int) -> tuple[Envelope, float]:
            profile = Profile(
                beam.sideband_width(sign),
                beam.synchrotron_tune,
                beam.distribution,
                beam.space_charge,
            )
            turns = self._duration_s * state.f_rev_hz
            envelope, span = random_envelope(self._rng, turns, profile, beam.steady_centre)
            return _on_side(envelope, sign) if beam.space_charge else envelope, span

        widest = max(map(beam.sideband_width, (1, -1)))
        reach = _TAIL_WIDTHS * widest + (beam.space_charge or 0)
        self._add_at_tune(out, name, state, power, reach, envelope_of)

    def _add_at_tune(
        self,
        out: NDArray[np.complex64],
        name: str,
        state: MachineState,
        power: float,
        reach: float,
        envelope_of: Callable[[int], tuple[Envelope, float]],
    ) -> None:
        """Add `envelope_of(sign)` at each (n + sign × q) f_rev. It reaches this far, in tune."""
        f_rev_hz = state.f_rev_hz
        low, high = self.scene.band_hz
        margin_hz = 0.0  # sampling once a turn has no band edge: tails alias, as in a machine
        if not self.scene.digitiser.turn_by_turn:
            margin_hz = (reach + abs(state.tune_step)) * f_rev_hz
            margin_hz += abs(state.f_rev_step_hz) * high / f_rev_hz
        for sign in (1, -1):
            for n in self._orders(sign * state.tune, f_rev_hz, margin_hz):
                order = n + sign * state.tune
                frequency_hz = order * f_rev_hz
                at_edge = not low + margin_hz <= frequency_hz <= high - margin_hz
                target = np.zeros_like(out) if at_edge else out
                self._add_tone(
                    target,
                    (name, n, sign),
                    power,
                    frequency_hz,
                    order * state.f_rev_step_hz + sign * state.tune_step * f_rev_hz,
                    envelope_of(sign),
                )
                if at_edge:
                    out += self._detector.cut_to_band(target)

    def _add_lines(self, modes: dict[str, NDArray[np.complex64]], sideband_power: float) -> None:
        period_s = self.scene.period_s
        for index, line in enumerate(self.scene.faults.lines):
            unit = self._noise_per_bin if line.relative_to == "floor" else sideband_power
            self._add_tone(
                modes[line.mode],
                ("line", index),
                unit * _power_ratio(line.level_db + line.flicker_db * self._rng.random()),
                line.frequency + line.drift * period_s * self._frame,
                line.drift * period_s,
                random_envelope(self._rng, self._duration_s, Profile(line.width)),
            )

    def _add_tone(
        self,
        out: NDArray[np.complex64],
        name: object,
        power: float,
        frequency_hz: float,
        step_hz: float,
        envelope: tuple[Envelope, float],
    ) -> None:
        """Add a tone that moves by `step_hz` a period, in phase with the last one of its name."""
        scene = self.scene
        period_s = scene.period_s
        frequency_hz -= scene.digitiser.center_frequency or 0.0
        if name not in self._cycles:
            self._cycles[name] = self._rng.random()
        phase = (self._cycles[name] + (frequency_hz - step_hz / 4) * period_s / 2) % 1
        self._cycles[name] = (self._cycles[name] + frequency_hz * period_s) % 1
        sweep = step_hz * self._duration_s / period_s / scene.rate_hz
        add_carrier(out, *envelope, math.sqrt(power), phase, frequency_hz / scene.rate_hz, sweep)


def frames(scene: Scene, count: int | None = None, seed: int = 0) -> Iterator[SimulatedFrame]:
    """`count` frames of the scene, or frames without end."""
    simulator = Simulator(scene, seed)
    for _ in itertools.count() if count is None else range(count):
        yield simulator.next_frame()
