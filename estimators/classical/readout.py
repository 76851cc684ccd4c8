"""The pooled spectrum to a tune: matched-filter bank, gated peak and MAD-gated centroid."""

import math

import numpy as np

from estimators.classical.pooling import FLOOR, Mask, correlate
from preprocessing.jit import f32, kernel
from preprocessing.median import median
from preprocessing.spectrum import Doubles, Floats

MAD_TO_SIGMA = 1.4826


def gaussian_bank(widths_bins: Doubles) -> Floats:
    """One centred row per width: a Gaussian of unit energy, zero beyond three sigma."""
    reach = math.ceil(3 * widths_bins.max())
    offsets = np.arange(-reach, reach + 1)
    widths = widths_bins[:, None]
    bank = np.exp(-0.5 * (offsets / widths) ** 2) * (np.abs(offsets) <= np.ceil(3 * widths))
    return (bank / np.linalg.norm(bank, axis=1, keepdims=True)).astype(np.float32)


@kernel
def matched_response(pooled: Floats, bank: Floats, response: Floats) -> None:
    """The mean of the two largest kernel responses at each bin."""
    size, taps = pooled.size, bank.shape[1]
    padded = np.empty(size + taps, np.float32)
    single, second = np.empty(size, np.float32), np.empty(size, np.float32)
    for k in range(padded.size):
        padded[k] = FLOOR
    inner = padded[taps // 2 :]
    for k in range(size):
        inner[k] = pooled[k]
        response[k] = second[k] = -np.inf
    for row in range(bank.shape[0]):
        zeros = 0
        while bank[row, zeros] == 0:
            zeros += 1
        correlate(padded[zeros:], bank[row, zeros : taps - zeros], single)
        for k in range(size):
            new, best = single[k], response[k]  # max() would spend time on NaN
            response[k], beaten = (new, best) if new > best else (best, new)
            second[k] = beaten if beaten > second[k] else second[k]
    for k in range(size):
        response[k] = f32(0.5) * (response[k] + second[k])


@kernel
def median_and_mad(values: Floats, valid: Mask, start: int, stop: int) -> tuple[float, float]:
    """The median and the unscaled median absolute deviation of the valid bins in a range."""
    chosen, count = np.empty(values.size, np.float32), 0
    for k in range(max(start, 0), min(stop, values.size)):
        chosen[count] = values[k]
        count += valid[k]
    middle = median(chosen[:count])
    for k in range(count):
        chosen[k] = abs(chosen[k] - middle)
    return middle, median(chosen[:count])


@kernel
def argmax(values: Floats, valid: Mask, start: int, stop: int) -> int:
    """The highest valid bin in a range, or -1 if it has none."""
    best, highest = -1, f32(-np.inf)
    for k in range(max(start, 0), min(stop, values.size)):
        if values[k] > highest and valid[k]:
            best, highest = k, values[k]
    return best


@kernel
def count_above(values: Floats, valid: Mask, threshold: np.float32) -> int:
    """Unlike a search for the highest bin, this uses SIMD."""
    count = 0
    for k in range(values.size):
        count += (values[k] > threshold) & valid[k]
    return count


@kernel
def gated_peak(response: Floats, valid: Mask, anchor: int, window_bins: int) -> int:
    """The peak near `anchor`, unless the global one is higher by two sigma of the response."""
    first, size = -response.size, response.size  # a literal 0 would compile the callees twice
    local = argmax(response, valid, anchor - window_bins, anchor + window_bins + 1)
    if local >= 0 and count_above(response, valid, response[local]) == 0:
        return local
    overall = argmax(response, valid, first, size)
    if local < 0:
        return overall
    noise = MAD_TO_SIGMA * median_and_mad(response, valid, first, size)[1]
    return overall if response[overall] > response[local] + 2 * noise else local


@kernel
def gated_centroid(pooled: Floats, valid: Mask, peak: int, reach_bins: int) -> float:
    """The centroid of what exceeds median + 2 MAD, within the run above the median at `peak`."""
    start, stop = max(peak - reach_bins, 0), min(peak + reach_bins + 1, pooled.size)
    baseline, mad = median_and_mad(pooled, valid, start, stop)
    if pooled[peak] <= baseline:
        return float(peak)
    k = peak
    while k > start and valid[k - 1] and pooled[k - 1] > baseline:
        k -= 1
    count, mass, moment = 0, 0.0, 0.0
    while k < stop and valid[k] and pooled[k] > baseline:
        excess = pooled[k] - (baseline + 2 * mad)
        if excess > 0:
            count, mass, moment = count + 1, mass + excess, moment + k * excess
        k += 1
    return moment / mass if count >= 3 else float(peak)
