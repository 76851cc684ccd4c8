"""Put every sideband of the band onto the tune grid: the soft binning of Sun, Zhang, Yuan, Li and
Dong, done for each side apart and then summed."""

import math

import numpy as np
from numpy.typing import ArrayLike

from preprocessing.jit import f32, kernel
from preprocessing.settings import Acquisition
from preprocessing.spectrum import MAX_SIDES, NO_LINE, Floats, Sides, Spectrum

_FEWEST_SIDE_BINS = 2048  # resolves the satellites of a synchrotron tune of 1e-3
_STRIDE = 8  # neighbouring samples hit the same bins; taking them far apart spares waits on stores


def side_bins(grid_bins: int) -> int:
    """The sides' grid. As a multiple of L, it sums to exactly what folding onto L would give."""
    return grid_bins * math.ceil(_FEWEST_SIDE_BINS / grid_bins)


@kernel
def folded_tune(harmonic: float) -> float:
    """Distance of a frequency ÷ f_rev from the nearest whole number."""
    return abs(harmonic - np.floor(harmonic + 0.5))


@kernel
def searched_bins(searched: tuple[float, float], grid_bins: int) -> tuple[int, int]:
    """The first and the last grid bin inside a range of tunes."""
    first = math.ceil(searched[0] * 2 * grid_bins - 1e-9)
    return first, min(math.floor(searched[1] * 2 * grid_bins + 1e-9), grid_bins - 1)


@kernel
def _add_halved(values: Floats, out: Floats) -> None:
    out[0] += values[0] + f32(0.5) * values[1]
    rest = out[1:]
    for k in range(len(rest)):
        rest[k] += values[2 * k + 2] + f32(0.5) * (values[2 * k + 1] + values[2 * k + 3])


@kernel
def resample(values: Floats, out: Floats) -> None:
    """Add `values` to a grid of another length by linear soft binning; the sum is kept."""
    while len(values) > 2 * len(out) and len(values) % (2 * len(out)) == 0:
        halved = np.zeros(len(values) // 2, np.float32)
        _add_halved(values, halved)
        values = halved
    if len(values) == len(out):
        for k in range(len(out)):
            out[k] += values[k]
    elif len(values) == 2 * len(out):
        _add_halved(values, out)
    else:
        for k in range(len(values)):
            position = k * len(out) / len(values)
            below = int(position)
            out[below] += values[k] * (below + 1 - position)
            if below + 1 < len(out):
                out[below + 1] += values[k] * (position - below)


@kernel
def bin_side(
    power: Floats, weight: Floats, start: float, step: float, x: Floats, w: Floats
) -> None:
    """Add samples that lie at start + k × step bins."""
    below, fraction = np.empty(len(power), np.uint32), np.empty(len(power), np.float32)
    for k in range(len(power)):
        position = min(max(start + np.int32(k) * step, 0.0), len(x) - 1.0)
        whole = min(np.int32(position), np.int32(len(x) - 2))
        below[k], fraction[k] = whole, position - whole
    for offset in range(_STRIDE):
        for i in range((len(power) - offset + _STRIDE - 1) // _STRIDE):
            at = np.uint64(offset + _STRIDE * i)  # unsigned, which spares a check
            low, high = np.uint64(below[at]), np.uint64(below[at]) + np.uint64(1)
            upper = weight[at] * fraction[at]
            lower = weight[at] - upper
            x[low] += lower * power[at]
            x[high] += upper * power[at]
            w[low] += lower
            w[high] += upper


@kernel
def fold(
    power: Floats,
    weight: Floats,
    axis: tuple[float, float],
    searched: tuple[float, float],
    bins: tuple[int, int],
) -> tuple[Floats, Floats, Floats, Floats, int]:
    """Spectrum's x and w on bins[0] tunes, then the fields of Sides on bins[1].

    power[k] lies at axis[0] + k × axis[1] times f_rev.
    """
    (start, resolution), per_tune = axis, 2 * bins[1]
    first, stop = math.floor(2 * start), math.floor(2 * (start + (len(power) - 1) * resolution)) + 1
    rows = min(stop - first, MAX_SIDES)
    side_x, side_w = np.zeros((rows, bins[1]), np.float32), np.zeros((rows, bins[1]), np.float32)
    for side in range(first, stop):
        low = max(math.ceil((side / 2 - start) / resolution), 0)
        high = min(math.ceil(((side + 1) / 2 - start) / resolution), len(power))
        harmonic, sign, row = (side + 1) // 2, 1 - 2 * (side % 2), (side - first) % MAX_SIDES
        position = sign * (start + low * resolution - harmonic) * per_tune
        step = sign * resolution * per_tune
        bin_side(power[low:high], weight[low:high], position, step, side_x[row], side_w[row])
    x, w = np.zeros(bins[0], np.float32), np.zeros(bins[0], np.float32)
    for sides, total in ((side_x, x), (side_w, w)):
        for row in range(rows):
            resample(sides[row], total)
            _keep_searched(sides[row], searched)
        _keep_searched(total, searched)
    return x, w, side_x, side_w, first


@kernel
def _keep_searched(values: Floats, searched: tuple[float, float]) -> None:
    first, last = searched_bins(searched, len(values))
    values[:first] = 0
    values[last + 1 :] = 0


def spectrum_of(power: ArrayLike, resolution: float, acquisition: Acquisition) -> Spectrum:
    """Of power ÷ floor that is given at steps of `resolution` × f_rev from 0."""
    power = np.array(power, np.float32)
    weight = np.ones_like(power)
    bins = acquisition.grid_bins, side_bins(acquisition.grid_bins)
    x, w, *sides = fold(power, weight, (0.0, resolution), acquisition.searched_tunes, bins)
    return Spectrum(x, w, Sides._make(sides), 1.0, resolution, 0.0, NO_LINE, power, weight, power)
