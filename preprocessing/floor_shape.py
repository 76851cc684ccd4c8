"""Fit the noise floor's shape to a mean spectrum, without taking in its sidebands."""

import numpy as np

from preprocessing.arrays import Doubles
from preprocessing.correlation import add_correlation
from preprocessing.folding import folded_tune
from preprocessing.kernels.jit import f32, kernel
from preprocessing.kernels.lanes import LANES
from preprocessing.median import median
from preprocessing.running_filters import _exchange, _running_line

_GENTLE, _STEEPEST_END = 0.3, 1.3  # in log power
_FAINT_TRAIL = 0.05  # what a weak sideband leaves in the history; it is no part of the floor
_ABUTMENT_BLOCKS = 3
_BLOCK_SAMPLES, _FEWEST_BLOCKS, _MOST_BLOCKS = 8, 4, 100  # the last two in a half window


@kernel
def _end_value(end: float, neighbours: Doubles) -> float:
    """An end that rises too steeply for a floor is a sideband on its way in or out."""
    base = median(neighbours)
    return min(end, max(2 * (base + _STEEPEST_END) - end, base))


@kernel
def _running_median(values: Doubles, half: int) -> Doubles:
    """The ends are repeated, so that a floor sloping up to the band's edge is kept whole."""
    last = len(values) - 1
    before = _end_value(values[0], values[: 2 * half])
    after = _end_value(values[last], values[-2 * half :])
    size = LANES * (2 * half // LANES + 2)
    ordered, rest, medians = np.empty(size, f32), np.empty(size, f32), np.empty(len(values))
    for k in range(size):
        ordered[k], rest[k] = before if k <= 2 * half else np.inf, -np.inf
    for centre in range(-half, last + 1):
        leaving = values[centre - half - 1] if centre > half else before
        coming = values[centre + half] if centre + half <= last else after
        _exchange(ordered, rest, f32(leaving), f32(coming))
        if centre >= 0:
            medians[centre] = ordered[half]
    return medians


@kernel
def _follow_curvature(history: Doubles, half: int, shape: Doubles) -> None:
    """A median shaves the top off a resonant detector's floor; gentle residuals restore it."""
    gentle, triangle = np.zeros(len(shape) + 2 * half, f32), np.empty(half, f32)
    for j in range(half):
        triangle[j] = (j + 1 if j < half - 1 else half / 2) / half**2
    for _ in range(2):
        for b in range(len(shape)):
            residual = history[b] - shape[b]
            gentle[half - 1 + b] = 0.0 if residual > 1 else min(max(residual, -_GENTLE), _GENTLE)
        lifts = np.zeros(len(shape), f32)
        add_correlation(gentle, triangle, lifts)
        for b in range(len(shape)):
            shape[b] += lifts[b] ** 3 / (lifts[b] ** 2 + _FAINT_TRAIL**2)


@kernel
def _fit_shape(history: Doubles, half: int, noise: float, shape: Doubles) -> None:
    """A robust trend, plus what a second median finds beyond it and beyond the noise."""
    trend = _running_line(_running_median(history, half), half)
    for b in range(len(shape)):
        shape[b] = history[b] - trend[b]
    detail = _running_median(shape, half)
    for b in range(len(shape)):
        shape[b] = trend[b] + detail[b] ** 3 / (detail[b] ** 2 + (2 * noise) ** 2)
    _follow_curvature(history, max(half // 2, _FEWEST_BLOCKS - 1), shape)


@kernel
def _mean(values: Doubles) -> float:
    total = 0.0
    for value in values:
        total += value
    return total / len(values)


@kernel
def _bridged(history: Doubles, ends: tuple[float, float], sideband: tuple[float, float]) -> Doubles:
    """With a straight line under each wide sideband, which a median would take for floor.

    `ends` are the band's ÷ f_rev, and `sideband` is its tune and its reach.
    """
    (low, high), (tune, reach), bridged, start = ends, sideband, history.copy(), 0
    for b in range(len(history) if reach else 0):
        if abs(folded_tune(low + (high - low) * (b + 0.5) / len(history)) - tune) > reach:
            if 0 < start < b:
                before = _mean(history[max(start - _ABUTMENT_BLOCKS, 0) : start])
                rise = _mean(history[b : b + _ABUTMENT_BLOCKS]) - before
                for under in range(start, b):
                    line = before + rise * (under - start + 1) / (b - start + 1)
                    bridged[under] = line
            start = b + 1
    return bridged
