"""A ring, its beam and its detector, drawn from a seed."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.constants import speed_of_light

from schottky_tune.simulation.scene import Scene
from schottky_tune.simulation.tracked.receiver import SKIRT

_F_REV_HZ = (2e5, 7.5e6)
_GAMMA_BELOW_TRANSITION = (1.02, 6.0)
_GAMMA_TRANSITION = (1.5, 10.0)  # where the beam is above it
_GAMMA_RATIO = (1.15, 3.0)  # how far the beam is from the transition, either way
_FOLDED_TUNE = (0.08, 0.43)
_HARMONICS = (3, 40)
_CHROMATICITY = (0.5, 8.0)
_MOMENTUM_SPREAD = (2e-4, 2e-3)
_SYNCHROTRON_TUNE = (5e-4, 6e-3)
_DETUNING = (3e-5, 3e-4)
_TURNS_PER_FRAME = (2500, 5000)
_OVERSAMPLING = (1.1, 1.8)
_WIDEST_SIDEBAND = 0.015  # RMS, which leaves it clear of the band's edges and of its partner
_BUCKET_HEIGHT_IN_SPREADS = 4
_HIGHEST_RF_HARMONIC = 8
# In units of f_rev from a harmonic: about it, between it and the next, and the halves of that.
_BANDS = ((-0.5, 0.5), (0.0, 1.0), (0.0, 0.5), (-0.5, 0.0))


def random_ring(seed: int) -> Scene:
    """At even odds each: coasting or bunched, below or above the transition, a tune in either
    half, one sideband or both in the band, and real or IQ samples."""
    rng = np.random.default_rng(seed)
    f_rev_hz, harmonic = _log_uniform(rng, _F_REV_HZ), round(_log_uniform(rng, _HARMONICS))
    folded_tune = rng.uniform(*_FOLDED_TUNE)
    tune = folded_tune if _toss(rng) else 1 - folded_tune
    return Scene.model_validate(
        {
            "tracked": _ring(rng, f_rev_hz, harmonic),
            "digitiser": _digitiser(rng, f_rev_hz, harmonic),
            "beam": {"f_rev": f_rev_hz},
            "trajectory": {"shape": "constant", "tune": tune},
        }
    )


def _toss(rng: Generator) -> bool:
    return rng.random() < 0.5


def _log_uniform(rng: Generator, ends: tuple[float, float]) -> float:
    return math.exp(rng.uniform(*np.log(ends)))


def _ring(rng: Generator, f_rev_hz: float, harmonic: int) -> dict[str, Any]:
    if _toss(rng):
        gamma = _log_uniform(rng, _GAMMA_BELOW_TRANSITION)
        gamma_transition = gamma * rng.uniform(*_GAMMA_RATIO)
    else:
        gamma_transition = _log_uniform(rng, _GAMMA_TRANSITION)
        gamma = gamma_transition * rng.uniform(*_GAMMA_RATIO)
    slip = abs(gamma**-2 - gamma_transition**-2)
    chromaticity = _log_uniform(rng, _CHROMATICITY)
    widest_spread = _WIDEST_SIDEBAND / ((harmonic + 1) * slip + chromaticity)
    spread = min(_log_uniform(rng, _MOMENTUM_SPREAD), widest_spread)
    ring = {
        "circumference": math.sqrt(1 - gamma**-2) * speed_of_light / f_rev_hz,
        "gamma_transition": gamma_transition,
        "chromaticity": chromaticity if _toss(rng) else -chromaticity,
        "momentum_spread": spread,
        "detuning": _log_uniform(rng, _DETUNING),
    }
    if _toss(rng):
        return ring
    synchrotron_tune = _log_uniform(rng, _SYNCHROTRON_TUNE)
    spread_that_fits = 2 * synchrotron_tune / slip / _BUCKET_HEIGHT_IN_SPREADS
    return ring | {
        "synchrotron_tune": synchrotron_tune,
        "momentum_spread": min(spread, spread_that_fits),
        "rf_harmonic": min(max(int(spread_that_fits / spread), 1), _HIGHEST_RF_HARMONIC),
    }


def _digitiser(rng: Generator, f_rev_hz: float, harmonic: int) -> dict[str, Any]:
    low_hz, high_hz = ((harmonic + end) * f_rev_hz for end in _BANDS[rng.integers(len(_BANDS))])
    centre_hz = (low_hz + high_hz) / 2
    needed_hz = (high_hz - low_hz) * (1 + 2 * SKIRT) * rng.uniform(*_OVERSAMPLING)
    digitiser: dict[str, Any] = {"band": (low_hz, high_hz)}
    if _toss(rng):
        rate_hz, digitiser["center_frequency"] = needed_hz, centre_hz
    else:  # the band lies in the middle of a Nyquist zone
        zone = math.floor(centre_hz / needed_hz - 0.5)
        rate_hz = 2 * centre_hz / (zone + 0.5)
    samples = rng.uniform(*_TURNS_PER_FRAME) * rate_hz / f_rev_hz
    return digitiser | {"sample_rate": rate_hz, "frame_length": 1 << round(math.log2(samples))}
