"""A tracked beam's noiseless signal, frame after frame, in constant memory."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from schottky_tune.simulation.machine import Machine, MachineState
from schottky_tune.simulation.scene import Scene
from schottky_tune.simulation.tracked.exciter import Exciter
from schottky_tune.simulation.tracked.injection import inject
from schottky_tune.simulation.tracked.kernels import (
    TAU,
    TICK,
    Doubles,
    Optics,
    Particles,
    Ticks,
    track,
)
from schottky_tune.simulation.tracked.receiver import Receiver
from schottky_tune.simulation.tracked.truth import Truth, measure


class BeamSignal(NamedTuple):
    analytic: NDArray[np.complex64]
    """One sideband of a whole fill has a power of 1, at the peak of the pickup's response."""
    truth: Truth


class _Clock(NamedTuple):
    """Turns against the time since a frame's start, with f_rev changing linearly."""

    first_turn: float
    f_rev_hz: float
    rise_hz_per_s: float

    def turns(self, times_s: Doubles) -> Doubles:
        return self.first_turn + times_s * (self.f_rev_hz + self.rise_hz_per_s * times_s / 2)

    def times_s(self, turns: Doubles) -> Doubles:
        elapsed = turns - self.first_turn
        f_rev_hz = np.sqrt(self.f_rev_hz**2 + 2 * self.rise_hz_per_s * elapsed)
        return 2 * elapsed / (self.f_rev_hz + f_rev_hz)


class TrackedBeam:
    """The particles stand still between frames, so `frame_period` costs no tracking.

    Times and turns count from each frame's start, which keeps their precision in an endless run.
    """

    def __init__(self, scene: Scene, seed: int = 0) -> None:
        if scene.tracked is None:
            raise ValueError("the scene has no `tracked` part")
        self._scene, self._ring = scene, scene.tracked
        ring = self._ring
        # The machine's stream is the quick simulator's, and the next two are left to it.
        machine_rng, _, _, self._rng, exciter_rng = np.random.default_rng(seed).spawn(5)
        self._machine = Machine(scene, machine_rng)
        self._duration_s = scene.digitiser.frame_length / scene.rate_hz
        self._receiver = Receiver(scene, ring)
        self._exciter = None
        if ring.knock_out:
            self._exciter = Exciter(ring.knock_out, scene.beam.f_rev, self._duration_s, exciter_rng)
        self._optics = Optics(
            other_tune=scene.beam.other_tune,
            chromaticity=ring.chromaticity,
            other_chromaticity=ring.other_chromaticity,
            detuning=ring.detuning,
            synchrotron_tune=ring.synchrotron_tune,
            rf_harmonic=float(ring.rf_harmonic),
            sextupole=ring.sextupole,
            skew=ring.skew,
            aperture=ring.aperture,
            knock_out_tune=ring.knock_out.centre if ring.knock_out else 0.0,
        )
        self._particles: Particles | None = None
        self._frame, self._end_turn, self._next_tick = 0, 0.0, 0.0
        self._ahead: Truth | None = None

    def next_signal(self, tune_offset: float = 0.0, beam_on: bool | None = None) -> BeamSignal:
        """Tracking runs one frame ahead, so the arguments act on the frame after this one."""
        truth = self._ahead or self._track_frame(tune_offset, beam_on)
        self._ahead = self._track_frame(tune_offset, beam_on)
        return BeamSignal(self._receiver.read(), truth)

    def _track_frame(self, tune_offset: float, beam_on: bool | None) -> Truth:
        state = self._machine.state(self._frame)
        clock = self._start_frame(state)
        ticks = self._ticks(clock, state._replace(tune=state.tune + tune_offset))
        grid, mixer = self._receiver.open_frame()
        if not (state.beam_on if beam_on is None else beam_on):
            self._particles = None
        elif self._particles is None:
            self._particles = inject(self._ring, ticks.slip[0], ticks.turn[0], self._rng)
        if self._particles is not None:
            self._particles.sextupole_phase[:] = 0
            track(self._particles, ticks, self._optics, mixer, grid)
        knock_out = self._ring.knock_out
        if self._exciter and knock_out and knock_out.leak_db is not None:
            times_s = self._receiver.times_s
            cycles = knock_out.centre * clock.turns(times_s)
            cycles -= mixer.phase + mixer.centre_hz * times_s
            leak = self._exciter.envelope(times_s) * np.exp(1j * TAU * cycles)
            grid[: len(leak)] += self._receiver.unit * 10 ** (knock_out.leak_db / 20) * leak
        self._frame += 1
        return measure(self._ring, self._optics.other_tune, ticks, self._particles)

    def _start_frame(self, state: MachineState) -> _Clock:
        whole_turns = math.floor(self._end_turn)
        self._next_tick -= whole_turns
        if self._particles is not None:
            self._particles.arrival[:] -= whole_turns * self._particles.alive
        if self._exciter:
            self._exciter.start_frame(self._frame * self._duration_s, whole_turns)
        clock = _Clock(
            self._end_turn - whole_turns,
            state.f_rev_hz - state.f_rev_step_hz / 2,
            state.f_rev_step_hz / self._duration_s,
        )
        self._end_turn = clock.first_turn + state.f_rev_hz * self._duration_s
        return clock

    def _ticks(self, clock: _Clock, state: MachineState) -> Ticks:
        ring, duration_s = self._ring, self._duration_s
        count = math.ceil((self._end_turn - self._next_tick) / TICK)
        turns = self._next_tick + TICK * np.arange(count)
        self._next_tick += TICK * count
        times_s = clock.times_s(turns)
        f_rev_hz = clock.f_rev_hz + clock.rise_hz_per_s * times_s
        slip = np.interp(times_s, times_s[[0, -1]], [ring.slip_at(f) for f in f_rev_hz[[0, -1]]])
        tune = state.tune + state.tune_step * (times_s / duration_s - 0.5)
        since_start_s = self._frame * duration_s + times_s
        for ripple in ring.ripples:
            tune += ripple.amplitude * np.sin(TAU * ripple.frequency * since_start_s + ripple.phase)
        kicks = np.zeros(count)
        for kick in ring.kicks:
            if int(kick.frame) == self._frame:
                kicks[int(kick.frame % 1 * count)] += kick.size
        drive = np.zeros(count, np.complex128)
        if self._exciter and ring.knock_out:
            drive = math.sqrt(2) * ring.knock_out.kick * self._exciter.envelope(times_s)
        return Ticks(turns, times_s, f_rev_hz, slip, tune, kicks, drive)
