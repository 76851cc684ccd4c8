"""Put every sideband of the band onto the tune grid: the soft binning of Sun, Zhang, Yuan, Li and
Dong, done for each side apart and then summed."""

import math

import numpy as np
from numpy.typing import ArrayLike

from preprocessing.arrays import Floats
from preprocessing.kernels.jit import clear, f32, kernel
from preprocessing.kernels.lanes import (
    LANES,
    aligned_zeros,
    even_and_odd,
    filled,
    lane_numbers,
    larger,
    load,
    magnitude,
    smaller,
    store,
)
from preprocessing.settings import Acquisition
from preprocessing.spectrum import MAX_SIDES, Sides, Spectrum

_FEWEST_SIDE_BINS = 2048  # resolves the satellites of a synchrotron tune of 1e-3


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
    whole = len(out) - (len(out) - 1) % LANES
    for k in range(1, whole, LANES):
        below, here = even_and_odd(values, 2 * k - 1)
        store(out, k, load(out, k) + here + 0.5 * (below + even_and_odd(values, 2 * k)[1]))
    for k in range(whole, len(out)):
        out[k] += values[2 * k] + f32(0.5) * (values[2 * k - 1] + values[2 * k + 1])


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
def _lay_out(power: Floats, weight: Floats, is_backward: bool, x: Floats, w: Floats) -> None:
    last = np.uint64(len(power) - 1)
    if is_backward:
        for k in range(len(power)):
            at = last - np.uint64(k)
            x[k], w[k] = power[at] * weight[at], weight[at]
    else:
        for k in range(len(power)):
            x[k], w[k] = power[k] * weight[k], weight[k]


@kernel
def bin_side(
    power: Floats, weight: Floats, start: float, step: float, x: Floats, w: Floats
) -> None:
    """Add samples that lie at start + k × step bins. Those beyond an end go to its bin.

    Eight bins at a time gather the samples near them: scattering each sample cannot use SIMD.
    """
    count, top, spacing, per_bin = len(power), len(x) - 1, abs(step), 1 / abs(step)
    lowest, lag = min(start, start + (count - 1) * step), (LANES - 1) * (per_bin - 1)
    taps = math.ceil(2 * per_bin + abs(lag))
    margin = int((LANES + 2) * per_bin) + taps + 2 * LANES
    xs, ws = np.zeros(count + 2 * margin, np.float32), np.zeros(count + 2 * margin, np.float32)
    _lay_out(power, weight, step < 0, xs[margin:], ws[margin:])
    below = min(math.ceil(-lowest * per_bin), count)
    above = max(math.floor((top - lowest) * per_bin) + 1, 0)
    for first, stop, end in ((0, below, 0), (above, count, top)):
        for k in range(margin + first, margin + stop):
            x[end], w[end], xs[k], ws[k] = x[end] + xs[k], w[end] + ws[k], 0, 0

    highest = min(math.ceil(lowest + (count - 1) * spacing), top)
    for first in range(max(math.floor(lowest), 0), highest + 1, LANES):
        k = min(first, len(x) - LANES)  # the last eight may overlap those before
        sample = math.floor((k - 1 - lowest) * per_bin + min(lag, 0.0)) + 1
        offsets = lane_numbers() * (spacing - 1) + (lowest + sample * spacing - k)
        x_sum = w_sum = steps = filled(0)
        for tap in range(margin + sample, margin + sample + taps):
            share = larger(1 - magnitude(offsets + steps * spacing), 0)
            x_sum, w_sum = x_sum + share * load(xs, tap), w_sum + share * load(ws, tap)
            steps += 1
        is_new = smaller(larger(lane_numbers() + (k + 1 - first), 0), 1)
        store(x, k, load(x, k) + is_new * x_sum)
        store(w, k, load(w, k) + is_new * w_sum)


@kernel
def side_span(spectrum: Spectrum) -> tuple[int, int]:
    """The first side that the band reaches, and the first that it does not."""
    highest = spectrum.first_harmonic + (len(spectrum.power) - 1) * spectrum.resolution
    return math.floor(2 * spectrum.first_harmonic), math.floor(2 * highest) + 1


def empty_sides(count: int, bins: int) -> Sides:
    shape = min(count, MAX_SIDES), bins
    return Sides(aligned_zeros(shape), aligned_zeros(shape), 0)


@kernel
def fold(spectrum: Spectrum, searched: tuple[float, float]) -> None:
    """Fill in x, w and the sides from the power and the weight. See `empty_sides` for the rows."""
    power, weight, sides = spectrum.power, spectrum.weight, spectrum.sides
    start, resolution, per_tune = spectrum.first_harmonic, spectrum.resolution, 2 * sides.x.shape[1]
    sides.first, stop = side_span(spectrum)
    for side in range(sides.first, stop):
        row = (side - sides.first) % MAX_SIDES
        if side - sides.first < MAX_SIDES:
            clear(sides.x[row])
            clear(sides.w[row])
        low = max(math.ceil((side / 2 - start) / resolution), 0)
        high = min(math.ceil(((side + 1) / 2 - start) / resolution), len(power))
        harmonic, sign = (side + 1) // 2, 1 - 2 * (side % 2)
        position = sign * (start + low * resolution - harmonic) * per_tune
        step = sign * resolution * per_tune
        bin_side(power[low:high], weight[low:high], position, step, sides.x[row], sides.w[row])
    for rows, total in ((sides.x, spectrum.x), (sides.w, spectrum.w)):
        clear(total)
        for row in range(len(rows)):
            resample(rows[row], total)
            _keep_searched(rows[row], searched)
        _keep_searched(total, searched)


@kernel
def _keep_searched(values: Floats, searched: tuple[float, float]) -> None:
    first, last = searched_bins(searched, len(values))
    clear(values[:first])
    clear(values[last + 1 :])


def folded(
    power: ArrayLike,
    axis: tuple[float, float],
    searched: tuple[float, float],
    bins: tuple[int, int],
    weight: ArrayLike = 1.0,
) -> Spectrum:
    """Of power ÷ floor at axis[0] + k × axis[1] times f_rev. `bins`: the grid's and the sides'."""
    x, w = np.zeros((2, bins[0]), np.float32)
    spectrum = Spectrum(x, w, empty_sides(0, 0), 1.0, axis[1])
    spectrum.power = spectrum.power_with_lines = np.array(power, np.float32)
    spectrum.weight = np.full_like(spectrum.power, weight)
    spectrum.first_harmonic = axis[0]
    spectrum.sides = empty_sides(len(range(*side_span(spectrum))), bins[1])
    fold(spectrum, searched)
    return spectrum


def spectrum_of(power: ArrayLike, resolution: float, acquisition: Acquisition) -> Spectrum:
    """Of power ÷ floor that is given at steps of `resolution` × f_rev from 0."""
    bins = acquisition.grid_bins, side_bins(acquisition.grid_bins)
    return folded(power, (0.0, resolution), acquisition.searched_tunes, bins)
