"""Fit the noise floor's shape to a mean spectrum, without taking in its sidebands.

Each array has one value for each block of spectrum bins: the natural logarithm of a power.
"""

import numpy as np

from preprocessing.arrays import Doubles
from preprocessing.correlation import add_correlation
from preprocessing.folding import folded_tune
from preprocessing.kernels.jit import f32, kernel
from preprocessing.median import median
from preprocessing.running_filters import running_line, running_median

_STEEPEST_END = 1.3  # log power over its neighbours; an end block that is higher is no floor
_LARGEST_CURVATURE = 0.3  # log power; a residual counts as curvature only up to this
_SIDEBAND_RESIDUAL = 1.0  # log power; a higher residual is a sideband, and does not count at all
_FAINT_TRAIL = 0.05  # log power that a weak sideband leaves in the mean; it is no part of the floor
_CURVATURE_PASSES = 2  # the second takes up what the first one's smoothing left
_LEAST_CURVATURE_BLOCKS = 3  # half width of the smoothing; a narrower one would follow the noise
_DETAIL_SIGMAS = 2  # detail that is smaller is mostly noise
_ANCHOR_BLOCKS = 3  # on each side of a wide sideband, whose mean fixes the line under it


@kernel
def _end_value(end: float, neighbours: Doubles) -> float:
    """An end that rises too steeply for a floor is a sideband on its way in or out."""
    base = median(neighbours)
    mirrored = 2 * (base + _STEEPEST_END) - end
    return min(end, max(mirrored, base))


@kernel
def median_to_the_ends(values: Doubles, half: int) -> Doubles:
    """A running median that repeats the ends, and so keeps a slope up to the band's edge."""
    before = _end_value(values[0], values[: 2 * half])
    after = _end_value(values[len(values) - 1], values[-2 * half :])
    return running_median(values, half, before, after)


@kernel
def shrunk(value: float, scale: float) -> float:
    """A soft threshold: nearly 0 well under `scale`, and nearly the value itself well over it."""
    return value**3 / (value**2 + scale**2)


@kernel
def _restore_curvature(mean_log: Doubles, half: int, shape: Doubles) -> None:
    """A median shaves the top off a resonant detector's floor. Add the smoothed residuals back."""
    triangle = np.empty(half, f32)
    for j in range(half):
        triangle[j] = (j + 1 if j < half - 1 else half / 2) / half**2
    padded_residuals = np.zeros(len(shape) + 2 * half, f32)
    for _ in range(_CURVATURE_PASSES):
        for b in range(len(shape)):
            residual = mean_log[b] - shape[b]
            clipped = min(max(residual, -_LARGEST_CURVATURE), _LARGEST_CURVATURE)
            padded_residuals[half - 1 + b] = 0.0 if residual > _SIDEBAND_RESIDUAL else clipped
        smoothed = np.zeros(len(shape), f32)
        add_correlation(padded_residuals, triangle, smoothed)
        for b in range(len(shape)):
            shape[b] += shrunk(smoothed[b], _FAINT_TRAIL)


@kernel
def fit_shape(mean_log: Doubles, half: int, sigma: float, shape: Doubles) -> None:
    """Fill `shape` with trend + detail + curvature.

    The trend is a smoothed running median of `mean_log`, over `half` blocks on each side. The
    detail is a second one, of what the trend leaves, where it exceeds one block's noise `sigma`.
    """
    trend = running_line(median_to_the_ends(mean_log, half), half)
    for b in range(len(shape)):
        shape[b] = mean_log[b] - trend[b]
    detail = median_to_the_ends(shape, half)
    for b in range(len(shape)):
        shape[b] = trend[b] + shrunk(detail[b], _DETAIL_SIGMAS * sigma)
    _restore_curvature(mean_log, max(half // 2, _LEAST_CURVATURE_BLOCKS), shape)


@kernel
def _mean(values: Doubles) -> float:
    total = 0.0
    for value in values:
        total += value
    return total / len(values)


@kernel
def without_wide_sidebands(
    mean_log: Doubles, low: float, high: float, tune: float, reach: float
) -> Doubles:
    """A copy with a straight line under each wide sideband, which a median would take for floor.

    The band spans `low` to `high` times f_rev. The sidebands lie within `reach` of `tune`, and a
    reach of 0 means that there are none. One that touches an end of the band stays.
    """
    bridged = mean_log.copy()
    if reach == 0:
        return bridged
    start = 0  # of the sideband that block b may be the end of
    for b in range(len(mean_log)):
        harmonic = low + (high - low) * (b + 0.5) / len(mean_log)
        if abs(folded_tune(harmonic) - tune) > reach:
            if 0 < start < b:
                before = _mean(mean_log[max(start - _ANCHOR_BLOCKS, 0) : start])
                rise = _mean(mean_log[b : b + _ANCHOR_BLOCKS]) - before
                for under in range(start, b):
                    bridged[under] = before + rise * (under - start + 1) / (b - start + 1)
            start = b + 1
    return bridged
