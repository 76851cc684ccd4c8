"""Evidence for a sideband of any width and strength, from a pyramid of ever coarser grids.

A pyramid is one array, in which the level of n cells is stored from n up to 2 n.
"""

import numpy as np

from preprocessing.arrays import Floats
from preprocessing.folding import resample
from preprocessing.kernels.jit import f32, fast_exp, fast_log, kernel

_FINEST = 1024  # cells from tune 0 to 0.5
_LEVELS = 6  # for RMS widths from 0.6e-3 to 0.02 in tune
_PROFILE_WIDTH = 1.2  # RMS, in cells, so that a sideband between two cells loses little
_HALF = 3  # cells, beyond which that Gaussian is negligible
_TAPS = 2 * _HALF + 1
_PROFILE = np.exp(-0.5 * (np.arange(-_HALF, _HALF + 1) / _PROFILE_WIDTH) ** 2).astype(np.float32)
_UNKNOWN_STRENGTH = 1.6  # log likelihood that maximising over the strength gains on noise
_CEILING = 30.0  # log likelihood; far beyond certain, and its exponential fits a float
_TINY = 1e-6  # starts the sums that are divided by


@kernel
def search_ratio(x: Floats, w: Floats, ratio: Floats) -> None:
    """Fill `ratio` with the likelihood ratio averaged over widths; it averages under 1 on noise.

    Each array spans the tunes from 0 to 0.5.
    """
    xs = _pyramid(x)
    ws = _pyramid(w)
    ratios = np.zeros(2 * _FINEST, np.float32)
    size = _FINEST // 2 ** (_LEVELS - 1)
    for _ in range(_LEVELS):
        level = ratios[size : 2 * size]
        interpolate(ratios[size // 2 : size], level)
        _add_level(xs[size : 2 * size], ws[size : 2 * size], level)
        size *= 2
    interpolate(ratios[_FINEST:], ratio)


@kernel
def _pyramid(values: Floats) -> Floats:
    """The values summed into the cells of each level."""
    pyramid = np.zeros(2 * _FINEST, np.float32)
    size = _FINEST
    resample(values, pyramid[size:])
    for _ in range(_LEVELS - 1):
        size //= 2
        resample(pyramid[2 * size : 4 * size], pyramid[size : 2 * size])
    return pyramid


@kernel
def _add_level(x: Floats, w: Floats, ratio: Floats) -> None:
    """Add this level's share of the ratio. A smoothed power r with n samples has the generalised
    log-likelihood ratio n (r − 1 − ln r); a dip counts against a sideband with half of that."""
    inner = ratio[_HALF:]
    for k in range(len(x) - 2 * _HALF):
        power = f32(_TINY)
        weight = f32(_TINY)
        square_weight = f32(_TINY)
        for j in range(_TAPS):
            power += _PROFILE[j] * x[k + j]
            weight += _PROFILE[j] * w[k + j]
            square_weight += _PROFILE[j] * _PROFILE[j] * w[k + j]
        r = power / weight
        n = weight * weight / square_weight
        size = min(n * (r - f32(1) - fast_log(max(r, f32(_TINY)))), f32(_CEILING))
        llr = size if r > 1 else f32(-0.5) * size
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
