"""Peaks that stand beside a trusted beam, and so must not pass for it once the beam has gone.

They are remembered twice. When f_rev moves, interference keeps its absolute frequency, and the
other plane's coupled sideband keeps its tune.
"""

import math

import numpy as np

from estimators.base import Estimate
from estimators.reading import Quality
from preprocessing.folding import folded_tune
from preprocessing.jit import f32, kernel
from preprocessing.periodogram import Periodogram
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Floats, Spectrum

_MEMORY_FRAMES = 64
_PRIOR_FRAMES = 16  # of bare floor, so that the noise of the first frames makes no peak
_LARGEST_SURPRISE = 8.0  # one frame's burst must not block its frequency
_LEAST_REACH = 2.5e-3
_BEAM_REACHES = 3.0
_OWN_SHARE = 0.25
_FAULT = "the tune is on a peak that stood beside the beam; if it is the beam, use RESET"


@kernel
def _weigh(
    power: Floats, weight: Floats, usual: Floats, distance: Floats, reach: float
) -> tuple[float, float]:
    """Within reach of the tune: this frame's power over the floor, and that of a remembered peak,
    which is 0 unless it stands out of its flanks by more than one frame's noise."""
    now, before, samples = f32(0), f32(0), f32(0)
    below, below_samples, above, above_samples = f32(0), f32(1e-6), f32(0), f32(1e-6)
    inner, outer = f32(reach), f32(3 * reach)
    for k in range(len(power)):
        at, excess = distance[k], usual[k] - f32(1)
        core = weight[k] * f32(abs(at) <= inner)
        low = weight[k] * f32((-outer < at) & (at < -inner))
        high = weight[k] * f32((inner < at) & (at < outer))
        now, before, samples = now + core * power[k], before + core * excess, samples + core
        below, below_samples = below + low * excess, below_samples + low
        above, above_samples = above + high * excess, above_samples + high
    flank = max(below / below_samples, above / above_samples, f32(0))
    is_peak = before - flank * samples > math.sqrt(samples)
    return float(now - samples), float(before) if is_peak else 0.0


@kernel
def _learn(power: Floats, memory: Floats, distance: Floats, reach: float, lowest: float) -> None:
    """Hidden bins count too, since a line that is mostly hidden shows now and then. Revolution
    harmonics, at a distance under `lowest`, do not: they leave when f_rev changes."""
    usual, frames = memory[0], memory[1]
    for k in range(len(power)):
        is_beside = f32(abs(distance[k]) > f32(reach))
        frames[k] = min(frames[k] + is_beside, f32(_MEMORY_FRAMES))
        seen = min(power[k], f32(_LARGEST_SURPRISE) * usual[k])
        seen = seen if distance[k] >= f32(lowest) else f32(1)
        usual[k] += is_beside * (seen - usual[k]) / frames[k]


@kernel
def _examine(
    power: Floats,
    weight: Floats,
    memory: Floats,
    axis: tuple[float, float],
    mask: float,
    tune: float,
    reach: float,
    own: float,
) -> tuple[float, bool]:
    """The track's power beyond the remembered, averaged into `own`, and whether it is too little.

    Bin k lies at axis[0] + k × axis[1] times f_rev. Only a track that passes is learned from.
    """
    distance = np.empty(len(power), np.float32)
    for k in range(len(power)):
        distance[k] = folded_tune(axis[0] + np.int32(k) * axis[1]) - tune
    now, before = _weigh(power, weight, memory[0], distance, reach)
    own += _OWN_SHARE * (now - before - own)
    is_bystander = before > 0 and own < before
    if not is_bystander:
        _learn(power, memory, distance, _BEAM_REACHES * reach, mask - tune)
    return own, is_bystander


@kernel
def _folded_power(x: Floats, w: Floats, usual: Floats) -> Floats:
    """A tune that the band does not hold now keeps its usual power."""
    power = np.empty(len(x), np.float32)
    for k in range(len(x)):
        power[k] = (x[k] + f32(1e-3) * usual[k]) / (w[k] + f32(1e-3))
    return power


@kernel
def _examine_both(
    unfolded: tuple[Floats, Floats, Floats],
    folded: tuple[Floats, Floats, Floats],
    axis: tuple[float, float],
    track: tuple[float, float, float],
    own: tuple[float, float],
) -> tuple[tuple[float, float], bool]:
    """By frequency and then by tune, in one call; `track` is (mask, tune, reach)."""
    by_frequency, is_bystander = _examine(*unfolded, axis, *track, own[0])
    if is_bystander:
        return (by_frequency, own[1]), True
    x, w, memory = folded
    power = _folded_power(x, w, memory[0])
    by_tune, is_bystander = _examine(power, w, memory, (0.0, 0.5 / len(x)), *track, own[1])
    return (by_frequency, by_tune), is_bystander


class Bystanders:
    """Lowers OK to WEAK where most of the power at the tune was there without the beam."""

    def __init__(self, acquisition: Acquisition) -> None:
        bins, self._mask = len(Periodogram(acquisition).frequencies_hz), acquisition.low_tune_mask
        self._by_frequency = np.empty((2, bins), np.float32)
        """Each bin's usual power ÷ floor, and the number of frames behind it."""
        self._by_tune = np.empty((2, acquisition.grid_bins), np.float32)
        self.reset()
        flat = (self._by_tune[0], self._by_tune[0], self._by_tune.copy())
        _examine_both(flat, flat, (0.0, 1.0), (0.0, 0.0, 1.0), (0.0, 0.0))  # compile now

    def reset(self) -> None:
        for memory in (self._by_frequency, self._by_tune):
            memory[0], memory[1] = 1, _PRIOR_FRAMES
        self._expected_tune, self._own = math.nan, (0.0, 0.0)

    def judge(self, estimate: Estimate, spectrum: Spectrum) -> Estimate:
        tune, expected = estimate.tune, self._expected_tune
        self._expected_tune = tune + estimate.step
        reach = max(_LEAST_REACH, 2 * spectrum.resolution, 1.25 * estimate.width)
        if estimate.quality > Quality.WEAK or not abs(tune - expected) < 2 * reach:
            self._own = (0.0, 0.0)
        if estimate.quality != Quality.OK:
            return estimate
        self._own, is_bystander = _examine_both(
            (spectrum.power, spectrum.weight, self._by_frequency),
            (spectrum.x, spectrum.w, self._by_tune),
            (spectrum.first_harmonic, spectrum.resolution),
            (self._mask, tune, reach),
            self._own,
        )
        return estimate.doubted(_FAULT) if is_bystander else estimate
