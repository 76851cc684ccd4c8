"""Evidence for a sideband of any width and strength, from a pyramid of ever coarser grids."""

import numpy as np

from preprocessing.arrays import Floats
from preprocessing.folding import resample
from preprocessing.kernels.jit import f32, fast_exp, fast_log, kernel

_FINEST = 1024
_LEVELS = 6  # sideband sigmas from 0.6e-3 to 0.02
_PROFILE = np.exp(-0.5 * (np.arange(-3, 4) / 1.2) ** 2).astype(np.float32)
_UNKNOWN_STRENGTH = 1.6  # what maximising over the strength gains on noise, as a log
_CEILING = 30.0


@kernel
def _add_level(x: Floats, w: Floats, ratio: Floats) -> None:
    """The generalised likelihood ratio n (r − 1 − ln r) of a smoothed power r with n samples."""
    inner = ratio[3:]
    for k in range(len(x) - 6):
        power, weight, square = f32(1e-6), f32(1e-6), f32(1e-6)
        for j in range(7):
            power += _PROFILE[j] * x[k + j]
            weight += _PROFILE[j] * w[k + j]
            square += _PROFILE[j] * _PROFILE[j] * w[k + j]
        r = power / weight
        llr = weight * weight / square * (r - f32(1) - fast_log(max(r, f32(1e-6))))
        llr = min(llr, f32(_CEILING)) if r > 1 else f32(-0.5) * min(llr, f32(_CEILING))
        inner[k] += fast_exp(llr - f32(_UNKNOWN_STRENGTH)) * f32(1 / _LEVELS)


@kernel
def interpolate(values: Floats, out: Floats) -> None:
    """Linear interpolation onto a grid of another length."""
    last = len(values) - 1
    if len(out) == 2 * len(values):
        for k in range(last):
            out[2 * k] = values[k]
            out[2 * k + 1] = f32(0.5) * (values[k] + values[k + 1])
        out[-2:] = values[last]
    elif len(out) == len(values):
        for k in range(len(out)):
            out[k] = values[k]
    else:
        for k in range(len(out)):
            position = k * len(values) / len(out)
            below = min(int(position), last - 1)
            out[k] = values[below] + min(position - below, 1) * (values[below + 1] - values[below])


@kernel
def search_ratio(x: Floats, w: Floats, ratio: Floats) -> None:
    """Fill `ratio` with the likelihood ratio averaged over widths; it averages under 1 on noise."""
    xs, ws = np.zeros(2 * _FINEST, np.float32), np.zeros(2 * _FINEST, np.float32)
    sums = np.zeros(2 * _FINEST, np.float32)
    size = _FINEST  # the level of each size is stored at [size : 2 × size]
    resample(x, xs[size:])
    resample(w, ws[size:])
    for _ in range(_LEVELS - 1):
        size //= 2
        resample(xs[2 * size : 4 * size], xs[size : 2 * size])
        resample(ws[2 * size : 4 * size], ws[size : 2 * size])
    for _ in range(_LEVELS):
        interpolate(sums[size // 2 : size], sums[size : 2 * size])
        _add_level(xs[size : 2 * size], ws[size : 2 * size], sums[size : 2 * size])
        size *= 2
    interpolate(sums[_FINEST:], ratio)
