"""A new fill.

Its phases are random, which makes the Schottky signal. Its momenta and actions are spread evenly,
or else a thousand particles would leave a fixed pattern that a real beam does not have.
"""

import math

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.special import ndtri

from schottky_tune.simulation.tracked.kernels import TAU, Doubles, Particles
from schottky_tune.simulation.tracked.settings import Tracked

# Irrational strides pair each momentum with an unrelated action in either plane.
_STRIDES = ((math.sqrt(5) - 1) / 2, math.sqrt(2) - 1)
_FILLED_BUCKET_HEIGHT = 0.9  # clear of the separatrix


def inject(ring: Tracked, slip: float, turn: float, rng: Generator) -> Particles:
    """Particles that first pass the pickup after `turn`."""
    count = ring.particles
    quantiles = (np.arange(count) + 0.5) / count
    amplitudes = np.sqrt(-2 * np.log(quantiles))
    planes = []
    for stride in _STRIDES:
        ranks = np.argsort((np.arange(count) * stride + rng.random()) % 1).argsort()
        phasors = _at_random_phases(amplitudes[ranks], rng)
        planes += [phasors.real.copy(), phasors.imag.copy()]
    if ring.synchrotron_tune:  # matched to the bucket: a pendulum's energy, and a random phase
        height = 2 * ring.synchrotron_tune / (ring.rf_harmonic * abs(slip))
        radii = np.minimum(ring.momentum_spread * amplitudes, _FILLED_BUCKET_HEIGHT * height)
        phasors = _at_random_phases(radii, rng)
        delta = phasors.real.copy()
        lag = np.arcsin(phasors.imag / height) / (np.pi * ring.rf_harmonic)
        arrival = math.ceil(turn) + 1 + lag
    else:
        delta = ring.momentum_spread * ndtri(quantiles)
        arrival = turn + rng.random(count)
    x, px, y, py = planes
    return Particles(x, px, y, py, delta, arrival, np.ones(count), np.zeros(count))


def _at_random_phases(amplitudes: Doubles, rng: Generator) -> NDArray[np.complex128]:
    return amplitudes * np.exp(1j * TAU * rng.random(len(amplitudes)))
