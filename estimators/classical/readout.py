"""The pooled spectrum to a tune: matched-filter bank, gated peak and MAD-gated centroid."""

import math

import numpy as np

from estimators.classical.pooling import FLOOR, Mask, correlate
from preprocessing.arrays import Doubles, Floats
from preprocessing.kernels.jit import copy_into, f32, kernel
from preprocessing.kernels.lanes import LANES, filled, larger, load, smaller, store
from preprocessing.median import median

MAD_TO_SIGMA = 1.4826
"""A Gaussian's sigma ÷ its median absolute deviation (MAD)."""
_FEWEST_CENTROID_BINS = 3  # with fewer above the gate, the peak's bin is the tune


def gaussian_bank(widths_bins: Doubles) -> Floats:
    """One centred row per width: a Gaussian of unit energy, zero beyond three sigma."""
    reach = math.ceil(3 * widths_bins.max())
    offsets = np.arange(-reach, reach + 1)
    widths = widths_bins[:, None]
    bank = np.exp(-0.5 * (offsets / widths) ** 2) * (np.abs(offsets) <= np.ceil(3 * widths))
    return (bank / np.linalg.norm(bank, axis=1, keepdims=True)).astype(np.float32)


@kernel
def matched_response(pooled: Floats, bank: Floats, response: Floats) -> None:
    """response[k] = the mean of the two largest of (bank[row] ⋆ pooled)[k].

    `pooled` and `response` are (L,), and `bank` is (widths, taps). Beyond the ends is the floor.
    """
    size = LANES * math.ceil(pooled.size / LANES)
    taps = bank.shape[1]
    padded = np.empty(size + taps, np.float32)
    responses = np.empty((len(bank), size), np.float32)
    for k in range(padded.size):
        padded[k] = FLOOR
    copy_into(padded[taps // 2 :], pooled)
    for row in range(len(bank)):
        zeros = 0
        while bank[row, zeros] == 0:
            zeros += 1
        correlate(padded[zeros:], bank[row, zeros : taps - zeros], responses[row])
    for k in range(0, size, LANES):
        best = filled(-np.inf)
        second = filled(-np.inf)
        for row in range(len(bank)):
            new = load(responses, row * size + k)
            second = larger(smaller(new, best), second)
            best = larger(new, best)
        store(padded, k, 0.5 * (best + second))
    copy_into(response, padded[: pooled.size])


@kernel
def median_and_mad(values: Floats, valid: Mask, start: int, stop: int) -> tuple[float, float]:
    """The median and the unscaled median absolute deviation of the valid bins in a range."""
    near = values[max(start, 0) : max(stop, 0)]
    is_valid = valid[max(start, 0) :]
    chosen = np.empty(values.size, np.float32)
    count = 0
    for k in range(near.size):
        chosen[np.uint64(count)] = near[k]
        count += is_valid[k]
    middle = median(chosen[:count])
    for k in range(count):
        chosen[k] = abs(chosen[k] - middle)
    return middle, median(chosen[:count])


@kernel
def argmax(values: Floats, valid: Mask, start: int, stop: int) -> int:
    """The highest valid bin in a range, or -1 if it has none."""
    best = -1
    highest = f32(-np.inf)
    for k in range(max(start, 0), min(stop, values.size)):
        if values[k] > highest and valid[k]:
            best = k
            highest = values[k]
    return best


@kernel
def count_above(values: Floats, valid: Mask, threshold: np.float32) -> int:
    """The valid bins above a threshold. Unlike a search for the highest bin, this uses SIMD."""
    count = np.int32(0)
    for k in range(values.size):
        count = np.int32(count + ((values[k] > threshold) & valid[k]))
    return int(count)


@kernel
def gated_peak(response: Floats, valid: Mask, anchor: int, window_bins: int) -> int:
    """The peak near `anchor`, unless the global one is higher by two sigma of the response."""
    local = argmax(response, valid, anchor - window_bins, anchor + window_bins + 1)
    if local >= 0 and count_above(response, valid, response[local]) == 0:
        return local
    overall = argmax(response, valid, 0, response.size)
    if local < 0:
        return overall
    _, mad = median_and_mad(response, valid, 0, response.size)
    noise = MAD_TO_SIGMA * mad
    return overall if response[overall] > response[local] + 2 * noise else local


@kernel
def gated_centroid(pooled: Floats, valid: Mask, peak: int, reach_bins: int) -> float:
    """The centroid of what exceeds median + 2 MAD, within the run above the median at `peak`."""
    start = max(peak - reach_bins, 0)
    stop = min(peak + reach_bins + 1, pooled.size)
    baseline, mad = median_and_mad(pooled, valid, start, stop)
    if pooled[peak] <= baseline:
        return float(peak)
    k = peak
    while k > start and valid[k - 1] and pooled[k - 1] > baseline:
        k -= 1
    count = 0
    mass = 0.0
    moment = 0.0
    while k < stop and valid[k] and pooled[k] > baseline:
        excess = pooled[k] - (baseline + 2 * mad)
        if excess > 0:
            count += 1
            mass += excess
            moment += k * excess
        k += 1
    return moment / mass if count >= _FEWEST_CENTROID_BINS else float(peak)
