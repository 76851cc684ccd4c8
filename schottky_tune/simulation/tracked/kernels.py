"""The one-turn map, and each passage's pulse in the pickup."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from preprocessing.kernels.cache import cached_njit

Doubles = NDArray[np.float64]
Floats = NDArray[np.float32]
Grid = NDArray[np.complex64]

TICK = 0.98
"""Turns per clock tick: below 1, so that no particle passes twice in a tick."""
TAU = 2 * np.pi
f32 = np.float32
_kernel = cached_njit(nogil=True, fastmath=True, error_model="numpy")


class Particles(NamedTuple):
    """Normalised coordinates, one value for each particle."""

    x: Doubles
    px: Doubles
    y: Doubles
    py: Doubles
    delta: Doubles
    """dp/p."""
    arrival: Doubles
    """When it next passes the pickup, in turns."""
    alive: Doubles
    """1, or 0 once it is lost."""
    sextupole_phase: Doubles
    """Betatron phase that the sextupole has added, in radians."""


class Ticks(NamedTuple):
    """The machine at the start of each clock tick."""

    turn: Doubles
    time_s: Doubles
    f_rev_hz: Doubles
    slip: Doubles
    tune: Doubles
    kick: Doubles
    drive: NDArray[np.complex128]
    """The knock-out's complex amplitude."""


class Optics(NamedTuple):
    other_tune: float
    chromaticity: float
    other_chromaticity: float
    detuning: float
    synchrotron_tune: float
    rf_harmonic: float
    sextupole: float
    skew: float
    aperture: float
    knock_out_tune: float


class Mixer(NamedTuple):
    """How a passage reaches the grid, which is mixed down by the band's centre."""

    centre_hz: float
    phase: float
    """Of the centre frequency at time 0, in cycles."""
    grid_hz: float
    orbit: float
    other_plane_gain: float


@_kernel
def _fraction(cycles: float) -> np.float32:
    """In ±0.5, where single precision is enough."""
    return f32(cycles - np.rint(cycles))


@_kernel
def _sin(fraction: np.float32) -> np.float32:
    """sin(2π fraction) to 1e-5: a polynomial fit over ±0.5, which vectorises."""
    b = fraction * fraction
    tail = f32(81.36538) + b * (f32(-74.47023) + b * f32(32.76741))
    return fraction * (f32(6.283054) + b * (f32(-41.33112) + b * tail))


@_kernel
def _cos(fraction: np.float32) -> np.float32:
    return _sin(f32(0.25) - abs(fraction))


@_kernel
def _deposit(
    grid: Grid, beam: Particles, passes: Doubles, ticks: Ticks, k: int, mixer: Mixer, work: Floats
) -> None:
    """Mix each passage of tick k down, and share it between the two nearest cells of the grid."""
    x, y, arrival = beam.x, beam.y, beam.arrival
    real, imaginary, cell, seen = work[0], work[1], work[2], work[3]
    turn, time_s, period_s = ticks.turn[k], ticks.time_s[k], 1 / ticks.f_rev_hz[k]
    first = int(time_s * mixer.grid_hz)
    start, cells_per_turn = time_s * mixer.grid_hz - first, period_s * mixer.grid_hz
    phase = (mixer.phase + time_s * mixer.centre_hz) % 1.0
    cycles_per_turn = period_s * mixer.centre_hz
    for i in range(len(x)):
        seen[i] = passes[i] * (x[i] + mixer.other_plane_gain * y[i] + mixer.orbit) * cells_per_turn
    for i in range(len(x)):
        real[i] = _fraction(phase + (arrival[i] - turn) * cycles_per_turn)
        cell[i] = start + (arrival[i] - turn) * cells_per_turn
    for i in range(len(x)):
        real[i], imaginary[i] = seen[i] * _cos(real[i]), -seen[i] * _sin(real[i])
    for j in range(int(start + TICK * cells_per_turn) + 2):
        a, b, here = f32(0), f32(0), f32(j)
        for i in range(len(x)):
            share = max(f32(1) - abs(cell[i] - here), f32(0))
            a += share * real[i]
            b += share * imaginary[i]
        grid[first + j] += complex(a, b)


@_kernel
def _rotate(
    x: Doubles,
    p: Doubles,
    delta: Doubles,
    passes: Doubles,
    tune: float,
    chromaticity: float,
    detuning: float,
) -> None:
    """One turn of betatron motion. The small extra angle is three shears, so it is symplectic."""
    c, s = np.cos(TAU * tune), np.sin(TAU * tune)
    for i in range(len(x)):
        u, v = c * x[i] + s * p[i], c * p[i] - s * x[i]
        angle = TAU * (chromaticity * delta[i] + detuning * 0.5 * (u * u + v * v))
        half_tangent = angle * (0.5 + angle * angle * (1 / 24))
        u += half_tangent * v
        v -= angle * (1 - angle * angle * (1 / 6)) * u
        u += half_tangent * v
        x[i], p[i] = (u if passes[i] else x[i]), (v if passes[i] else p[i])


@_kernel
def _sextupole(beam: Particles, passes: Doubles, strength: float) -> None:
    x, px, phase = beam.x, beam.px, beam.sextupole_phase
    for i in range(len(x)):
        push = passes[i] * strength * x[i] * x[i]
        tangent = -x[i] * push / (x[i] * x[i] + px[i] * (px[i] + push) + 1e-12)
        phase[i] += tangent * (1 - tangent * tangent * (1 / 3))
        px[i] += push


@_kernel
def _turn(beam: Particles, passes: Doubles, ticks: Ticks, k: int, optics: Optics) -> None:
    """Take the particles that pass in tick k once round the ring."""
    x, px, y, py, delta, arrival, alive, _ = beam
    slip, drive, kick = ticks.slip[k], ticks.drive[k], ticks.kick[k]
    if optics.sextupole:
        _sextupole(beam, passes, optics.sextupole)
    for i in range(len(x)):
        alive[i] = alive[i] if abs(x[i]) < optics.aperture else 0.0
    if drive != 0:
        for i in range(len(x)):
            at = _fraction(optics.knock_out_tune * arrival[i])
            px[i] += passes[i] * (drive.real * _cos(at) - drive.imag * _sin(at))
    if kick:
        for i in range(len(x)):
            px[i] += passes[i] * kick
    if optics.skew:
        for i in range(len(x)):
            px[i] += passes[i] * optics.skew * y[i]
            py[i] += passes[i] * optics.skew * x[i]
    if optics.synchrotron_tune:
        voltage = TAU * optics.synchrotron_tune**2 / (optics.rf_harmonic * slip)
        for i in range(len(x)):
            delta[i] += passes[i] * voltage * _sin(_fraction(optics.rf_harmonic * arrival[i]))
    _rotate(x, px, delta, passes, ticks.tune[k], optics.chromaticity, optics.detuning)
    for i in range(len(x)):
        arrival[i] += passes[i] * (1 - slip * delta[i])


@_kernel
def track(beam: Particles, ticks: Ticks, optics: Optics, mixer: Mixer, grid: Grid) -> None:
    """Track over `ticks`, adding each passage to `grid`, whose first cell is at time 0."""
    alive, arrival = beam.alive, beam.arrival
    passes, work = np.empty(len(alive)), np.empty((4, len(alive)), f32)
    for k in range(len(ticks.turn)):
        end = ticks.turn[k] + TICK
        for i in range(len(alive)):
            passes[i] = alive[i] * (arrival[i] < end)
        _deposit(grid, beam, passes, ticks, k, mixer, work)
        _turn(beam, passes, ticks, k, optics)
        if optics.skew or mixer.other_plane_gain:
            chromaticity = optics.other_chromaticity
            _rotate(beam.y, beam.py, beam.delta, passes, optics.other_tune, chromaticity, 0.0)
