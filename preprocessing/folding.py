"""Put every sideband of the band onto the tune grid.

This is the soft binning of Sun, Zhang, Yuan, Li and Dong, done for each side apart and then summed.
A side is half a harmonic wide, and so holds one sideband. On a grid, `x` is the sum of weight ×
power ÷ floor and `w` is the sum of the weights, as in `Spectrum`.
"""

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
_WIDEST_GATHERED_STEP = 32  # grid bins between samples; beyond it, float32 lanes lose the fraction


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
    lowest_tune, highest_tune = searched
    first = math.ceil(lowest_tune * 2 * grid_bins - 1e-9)
    last = math.floor(highest_tune * 2 * grid_bins + 1e-9)
    return first, min(last, grid_bins - 1)


@kernel
def _add_halved(values: Floats, out: Floats) -> None:
    """out[k] += values[2k] + (values[2k − 1] + values[2k + 1]) / 2."""
    out[0] += values[0] + f32(0.5) * values[1]
    vectorised = len(out) - (len(out) - 1) % LANES
    for k in range(1, vectorised, LANES):
        below, here = even_and_odd(values, 2 * k - 1)
        _, above = even_and_odd(values, 2 * k)
        store(out, k, load(out, k) + here + 0.5 * (below + above))
    for k in range(vectorised, len(out)):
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
def _weigh_in_rising_tune(power: Floats, weight: Floats, step: float, x: Floats, w: Floats) -> None:
    """x = weight × power and w = weight, both reversed if the samples' `step` is negative."""
    if step < 0:
        last = np.uint64(len(power) - 1)  # unsigned, so that no index is tested for wrapping round
        for k in range(len(power)):
            source = last - np.uint64(k)
            x[k] = power[source] * weight[source]
            w[k] = weight[source]
    else:
        for k in range(len(power)):
            x[k] = power[k] * weight[k]
            w[k] = weight[k]


@kernel
def _move_to_bin(samples: Floats, first: int, stop: int, grid: Floats, at: int) -> None:
    for k in range(first, stop):
        grid[at] += samples[k]
        samples[k] = 0


@kernel
def _scatter(samples: Floats, start: float, step: float, grid: Floats) -> None:
    """Share each sample, at start + k × step bins, between the two bins beside it."""
    for k in range(len(samples)):
        position = min(max(start + k * step, 0.0), len(grid) - 1.0)
        below = min(int(position), len(grid) - 2)
        grid[below] += samples[k] * (below + 1 - position)
        grid[below + 1] += samples[k] * (position - below)


@kernel
def bin_side(
    power: Floats, weight: Floats, start: float, step: float, x: Floats, w: Floats
) -> None:
    """Add samples that lie at start + k × step grid bins to the grids `x` and `w`.

    x[j] += Σ share × weight[k] × power[k] and w[j] += Σ share × weight[k], where
    share = max(1 − |start + k × step − j|, 0). Samples beyond an end go to its bin.

    Eight bins at a time gather the samples near them: scattering each sample cannot use SIMD.
    """
    count = len(power)
    last_bin = len(x) - 1
    spacing = abs(step)
    samples_per_bin = 1 / spacing
    lowest = min(start, start + (count - 1) * step)  # in grid bins
    # Lane i has bin j + i and reads sample k + i. The last lane needs samples this much further on.
    lag = (LANES - 1) * (samples_per_bin - 1)
    taps = math.ceil(2 * samples_per_bin + abs(lag))

    margin = int((LANES + 2) * samples_per_bin) + taps + 2 * LANES  # zeros, at each end
    sample_x = np.zeros(count + 2 * margin, np.float32)
    sample_w = np.zeros(count + 2 * margin, np.float32)
    _weigh_in_rising_tune(power, weight, step, sample_x[margin:], sample_w[margin:])
    if spacing > _WIDEST_GATHERED_STEP:
        _scatter(sample_x[margin : margin + count], lowest, spacing, x)
        _scatter(sample_w[margin : margin + count], lowest, spacing, w)
        return

    first_inside = min(math.ceil(-lowest * samples_per_bin), count)
    first_above = max(math.floor((last_bin - lowest) * samples_per_bin) + 1, 0)
    _move_to_bin(sample_x, margin, margin + first_inside, x, 0)
    _move_to_bin(sample_w, margin, margin + first_inside, w, 0)
    _move_to_bin(sample_x, margin + first_above, margin + count, x, last_bin)
    _move_to_bin(sample_w, margin + first_above, margin + count, w, last_bin)

    highest_bin = min(math.ceil(lowest + (count - 1) * spacing), last_bin)
    for first_new in range(max(math.floor(lowest), 0), highest_bin + 1, LANES):
        j = min(first_new, len(x) - LANES)  # the last eight may overlap those before
        sample = math.floor((j - 1 - lowest) * samples_per_bin + min(lag, 0.0)) + 1
        distances = lane_numbers() * (spacing - 1) + (lowest + sample * spacing - j)
        x_sum = w_sum = steps = filled(0)
        for tap in range(margin + sample, margin + sample + taps):
            share = larger(1 - magnitude(distances + steps * spacing), 0)
            x_sum += share * load(sample_x, tap)
            w_sum += share * load(sample_w, tap)
            steps += 1
        is_new = smaller(larger(lane_numbers() + (j + 1 - first_new), 0), 1)
        store(x, j, load(x, j) + is_new * x_sum)
        store(w, j, load(w, j) + is_new * w_sum)


@kernel
def side_span(spectrum: Spectrum) -> tuple[int, int]:
    """The first side that the band reaches, and the first that it does not."""
    highest = spectrum.first_harmonic + (len(spectrum.power) - 1) * spectrum.resolution
    return math.floor(2 * spectrum.first_harmonic), math.floor(2 * highest) + 1


def empty_sides(count: int, bins: int) -> Sides:
    """Rows of zeros for `count` sides. Beyond MAX_SIDES, they share rows."""
    shape = min(count, MAX_SIDES), bins
    return Sides(aligned_zeros(shape), aligned_zeros(shape), 0)


@kernel
def _fold_side(spectrum: Spectrum, side: int, x: Floats, w: Floats) -> None:
    """Add the bins between side / 2 and (side + 1) / 2 times f_rev to one row of the sides."""
    start = spectrum.first_harmonic
    resolution = spectrum.resolution
    first = max(math.ceil((side / 2 - start) / resolution), 0)
    stop = min(math.ceil(((side + 1) / 2 - start) / resolution), len(spectrum.power))
    harmonic = (side + 1) // 2
    sign = -1 if side % 2 else 1  # in a lower sideband, the tune falls as the frequency rises
    bins_per_tune = 2 * len(x)
    position = sign * (start + first * resolution - harmonic) * bins_per_tune
    step = sign * resolution * bins_per_tune
    bin_side(spectrum.power[first:stop], spectrum.weight[first:stop], position, step, x, w)


@kernel
def _keep_searched(values: Floats, searched: tuple[float, float]) -> None:
    first, last = searched_bins(searched, len(values))
    clear(values[:first])
    clear(values[last + 1 :])


@kernel
def _sum_sides(rows: Floats, total: Floats, searched: tuple[float, float]) -> None:
    """Sum the rows onto the grid `total`, and then zero all outside the searched tunes."""
    clear(total)
    for row in range(len(rows)):
        resample(rows[row], total)
        _keep_searched(rows[row], searched)
    _keep_searched(total, searched)


@kernel
def fold(spectrum: Spectrum, searched: tuple[float, float]) -> None:
    """Fill in the spectrum's sides, x and w from its power and weight.

    A bin at f lands at the tune |f / f_rev − n|, where n is the nearest harmonic. Only the
    `searched` range of tunes is kept. The sides must have the rows that `empty_sides` gives.
    """
    sides = spectrum.sides
    first, stop = side_span(spectrum)
    sides.first = first
    for side in range(first, stop):
        row = (side - first) % MAX_SIDES
        if side - first < MAX_SIDES:
            clear(sides.x[row])
            clear(sides.w[row])
        _fold_side(spectrum, side, sides.x[row], sides.w[row])
    _sum_sides(sides.x, spectrum.x, searched)
    _sum_sides(sides.w, spectrum.w, searched)


def folded(
    power: ArrayLike,
    axis: tuple[float, float],
    searched: tuple[float, float],
    bins: tuple[int, int],
    weight: ArrayLike = 1.0,
) -> Spectrum:
    """A new spectrum, from power ÷ floor at axis[0] + k × axis[1] times f_rev.

    `bins` has the lengths of the summed grid and of the sides' grid.
    """
    first_harmonic, resolution = axis
    grid_bins, bins_of_a_side = bins
    x = np.zeros(grid_bins, np.float32)
    w = np.zeros(grid_bins, np.float32)
    spectrum = Spectrum(x, w, empty_sides(0, 0), 1.0, resolution)
    spectrum.power = np.array(power, np.float32)
    spectrum.power_with_lines = spectrum.power
    spectrum.weight = np.full_like(spectrum.power, weight)
    spectrum.first_harmonic = first_harmonic
    first, stop = side_span(spectrum)
    spectrum.sides = empty_sides(stop - first, bins_of_a_side)
    fold(spectrum, searched)
    return spectrum


def spectrum_of(power: ArrayLike, resolution: float, acquisition: Acquisition) -> Spectrum:
    """A new spectrum, from power ÷ floor at steps of `resolution` × f_rev from 0."""
    bins = acquisition.grid_bins, side_bins(acquisition.grid_bins)
    return folded(power, (0.0, resolution), acquisition.searched_tunes, bins)
