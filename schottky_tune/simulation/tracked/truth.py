"""What was true of the tracked particles in one frame."""

from typing import NamedTuple

import numpy as np

from schottky_tune.simulation.tracked.kernels import TAU, TICK, Doubles, Particles, Ticks
from schottky_tune.simulation.tracked.settings import Tracked


class Truth(NamedTuple):
    """Means over the frame. Tunes are folded into [0, 0.5], and are eigentunes with coupling."""

    tune: float
    """What a Schottky monitor can know: the survivors' phase advance per turn, weighted by
    amplitude squared. Without beam, `bare_tune`."""
    bare_tune: float
    """That of a particle with no amplitude and no momentum offset."""
    f_rev_hz: float
    """The RF's, or for a coasting beam the survivors' mean."""
    intensity: float
    """The share of the fill that survives."""
    chromaticity: float
    momentum_spread: float
    """The survivors' RMS dp/p at the frame's end; NaN without beam."""
    synchrotron_tune: float
    """At small amplitudes; 0 for a coasting beam."""
    slip: float
    circumference: float
    gamma_transition: float


def measure(ring: Tracked, other_tune: float, ticks: Ticks, beam: Particles | None) -> Truth:
    """The truth of the frame that `beam` has just been tracked through."""
    bare_tune = float(_eigentune(ticks.tune, other_tune, ring.skew).mean())
    truth = Truth(
        tune=bare_tune,
        bare_tune=bare_tune,
        f_rev_hz=float(ticks.f_rev_hz.mean()),
        intensity=0.0,
        chromaticity=ring.chromaticity,
        momentum_spread=np.nan,
        synchrotron_tune=ring.synchrotron_tune,
        slip=float(ticks.slip.mean()),
        circumference=ring.circumference,
        gamma_transition=ring.gamma_transition,
    )
    if beam is None or not beam.alive.any():
        return truth
    survivors = Particles(*(column[beam.alive > 0] for column in beam))
    action = (survivors.x**2 + survivors.px**2) / 2
    # A bunched particle's momentum offset averages to 0.
    mean_delta = np.zeros_like(action) if ring.synchrotron_tune else survivors.delta
    shifts = ring.chromaticity * mean_delta + ring.detuning * action
    shifts += survivors.sextupole_phase / (TAU * TICK * len(ticks.turn))
    shift = float(np.average(shifts, weights=action))
    tune = bare_tune + (shift if ticks.tune[0] % 1 < 0.5 else -shift)
    return truth._replace(
        tune=abs(tune - round(tune)),
        f_rev_hz=truth.f_rev_hz * (1 + truth.slip * float(mean_delta.mean())),
        intensity=len(action) / ring.particles,
        momentum_spread=float(survivors.delta.std()),
    )


def _eigentune(tune: Doubles, other_tune: float, skew: float) -> Doubles:
    """Of the mode that lies mostly in this plane. In a stop band it is that of the band's edge."""
    own, other = np.cos(TAU * tune), np.cos(TAU * other_tune)
    split_squared = (own - other) ** 2 + skew**2 * np.sin(TAU * tune) * np.sin(TAU * other_tune)
    split = np.sign(own - other) * np.sqrt(np.maximum(split_squared, 0))
    return np.arccos(np.clip((own + other + split) / 2, -1, 1)) / TAU
