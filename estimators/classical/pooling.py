"""A folded spectrum to the pooled spectrum: mask, Savitzky-Golay and a moving average.

The paper zeroes masked bins. Here they hold the noise floor, so that the edge of a narrow band is
not a step for the filters to ring on.
"""

import math

import numpy as np
from numpy.typing import NDArray

from preprocessing.arrays import Floats
from preprocessing.correlation import add_correlation
from preprocessing.kernels.jit import clear, copy_into, f32, kernel

FLOOR = f32(1)
"""The noise floor's level, since all power is divided by it."""
Mask = NDArray[np.bool_]


def quadratic_fit_matrix(window_bins: int) -> Floats:
    """Row i gives the value at bin i of the parabola fitted to a window."""
    powers = np.vander(np.linspace(-1, 1, window_bins), 3)
    return (powers @ np.linalg.pinv(powers)).astype(np.float32)


@kernel
def fill_level(
    power: Floats, samples: Floats, longest_gap: int, level: Floats, valid: Mask
) -> None:
    """level = power ÷ samples, interpolated over short gaps. Longer gaps are not valid."""
    for k in range(power.size):
        ratio = power[k] / samples[k]  # outside the condition, so that the loop uses SIMD
        level[k] = ratio if samples[k] > 0 else FLOOR
    for k in range(power.size):
        valid[k] = samples[k] > 0
    runs = 1 if valid[0] else 0
    for k in range(power.size - 1):
        runs += valid[k + 1] > valid[k]
    if runs < 2:
        return
    previous = -1
    for k in range(power.size):
        if valid[k]:
            if previous >= 0 and 1 < k - previous <= longest_gap + 1:
                slope = (level[k] - level[previous]) / (k - previous)
                for gap in range(previous + 1, k):
                    level[gap] = level[previous] + slope * (gap - previous)
                    valid[gap] = True
            previous = k


@kernel
def correlate(padded: Floats, taps: Floats, out: Floats) -> None:
    """out[k] = Σ taps[j] padded[k + j], for an odd number of symmetric taps."""
    half = taps.size // 2
    first_half = taps[: half + 1].copy()
    first_half[half] /= 2
    clear(out)
    add_correlation(padded, first_half, out)


@kernel
def savitzky_golay(level: Floats, valid: Mask, fit: Floats, smoothed: Floats) -> None:
    """The postprocess block: a sliding parabola, extended to the grid's ends, then the mask."""
    window = fit.shape[0]
    half = window // 2
    last = level.size - 1
    correlate(level, fit[half], smoothed[half : level.size - half])
    for k in range(half):
        low = f32(0)
        high = f32(0)
        for j in range(window):
            low += fit[k, j] * level[j]
            high += fit[k, j] * level[last - j]
        smoothed[k] = low
        smoothed[last - k] = high
    for k in range(level.size):
        smoothed[k] = smoothed[k] if valid[k] else FLOOR


@kernel
def pool(pooled: Floats, smoothed: Floats, shift_bins: float, decay: float, moved: Floats) -> None:
    """pooled[k] ← decay × pooled[k − shift_bins] + (1 − decay) × smoothed[k], for k < L.

    The shift interpolates linearly, and brings in the floor. `moved` is scratch of L + 1 values.
    """
    size = pooled.size
    whole = math.floor(min(max(shift_bins, -size - 1.0), size + 1.0))
    fraction = shift_bins - math.floor(shift_bins)
    for k in range(size + 1):
        moved[k] = FLOOR
    copy_into(moved[max(whole + 1, 0) :], pooled[max(-whole - 1, 0) : max(size - whole, 0)])
    lower = f32(decay * fraction)
    upper = f32(decay * (1 - fraction))
    fresh = f32(1 - decay)
    for k in range(size):
        pooled[k] = lower * moved[k] + upper * moved[k + 1] + fresh * smoothed[k]
