"""Whether untitled numbers look like spectra, and not like samples in time.

Samples swing evenly about their offset, or repeat. A spectrum does neither: its noise leans to one
side, or, once that is averaged away, its peaks do.
"""

import math

import numpy as np
from scipy.ndimage import label, median_filter

from preprocessing.arrays import Doubles
from schottky_tune.recordings.arrays import Array

_MOST_ROWS = 16
_MOST_VALUES = 1 << 17
_FEWEST_BINS = 128
_FLOOR_BINS = 65
_SIGMAS_PER_DEVIATION = 1.48  # of normal noise, per median absolute deviation
_CLIP_SIGMAS = 3.0
_LINE_HEIGHT = 20.0  # times the level around it; noise never reaches that
_LINE_SHARE = 0.15  # of the power; with more in lines, the values oscillate or are pulses

# Noise. Its lean is Bowley's skewness at the deciles: 0.47 for a power, and -0.22 in dB.
_LEAN = 0.08
_LEAN_SIGMAS = 5.0  # its own sigma is about 1 ÷ √count
_LEAST_SCATTER = 0.15  # of the level; a power that leans so far scatters by more
_SCATTER_DB = (1.5, 7.0)  # from one spectrum to a mean of eight
_PILE_SHARE = 0.02  # of the values at their minimum, as in samples that are clipped at zero

# Peaks.
_PEAK_SIGMAS = 6.0
_PEAK_BINS = 3  # a glitch is shorter
_PEAKS_PER_DIP = 4  # in bins
_MOST_PEAKS = 64
_EVEN_GAPS = 1.2  # the longest ÷ the shortest, under which the peaks are a train of bunches
_FEWEST_PULSES = 4
_OFFSET_SIGMAS = 2.0


def sign_of_spectra(array: Array) -> str:
    """What makes the first rows look like spectra, in words; empty if nothing does."""
    rows = _first_rows(array)
    if rows is None:
        return ""
    bins = max(_FLOOR_BINS, rows.shape[1] // 16 | 1)
    floor = np.array([median_filter(row, bins, mode="nearest") for row in rows])
    noise = rows - floor
    if not _sigma(noise) > 0 or _line_share(noise) > _LINE_SHARE:
        return ""
    is_positive = rows.min() >= 0
    if is_positive and floor.max() > 0 and np.mean(rows == rows.min()) < _PILE_SHARE:
        relative = noise[floor > 0] / floor[floor > 0]
        if _leans(relative) and _sigma(relative) > _LEAST_SCATTER:
            return "its values scatter as powers or amplitudes do"
    if _leans(-noise) and _SCATTER_DB[0] < _sigma(noise) < _SCATTER_DB[1]:
        return "its values scatter as levels in dB do"
    is_of_digitiser = array.dtype.kind in "iu" and array.dtype.itemsize <= 2
    is_whole = array.shape[-1] == rows.shape[1]
    has_offset = abs(np.median(rows)) > _OFFSET_SIGMAS * _sigma(noise)
    if has_offset and is_whole and not is_of_digitiser and _has_peaks(np.median(noise, axis=0)):
        return "its values have peaks over a floor, and do not oscillate"
    return ""


def _first_rows(array: Array) -> Doubles | None:
    """Of the first channel; None if they are not real, or too few to tell."""
    *others, length = array.shape
    if array.dtype.kind == "c" or length < _FEWEST_BINS or not array.size:
        return None
    length = min(length, _MOST_VALUES)
    box = [slice(0, 1) for _ in others]
    if others:
        box[0] = slice(0, min(others[0], _MOST_ROWS, _MOST_VALUES // length))
    rows = array.read((*box, slice(0, length))).reshape(-1, length).astype(float)
    rows = rows[:, np.isfinite(rows).all(axis=0)]
    if rows.shape[1] < _FEWEST_BINS or np.abs(rows).max() > np.finfo(np.float32).max:
        return None
    return rows


def _sigma(noise: Doubles) -> float:
    return _SIGMAS_PER_DEVIATION * float(np.median(np.abs(noise)))


def _line_share(noise: Doubles) -> float:
    """Of the power along the rows, with tall peaks cut off."""
    clipped = np.clip(noise / _sigma(noise), -_CLIP_SIGMAS, _CLIP_SIGMAS)
    clipped -= clipped.mean(axis=1, keepdims=True)
    power = np.mean(np.abs(np.fft.rfft(clipped * np.hanning(noise.shape[1]))) ** 2, axis=0)
    is_line = power > _LINE_HEIGHT * median_filter(power, _FLOOR_BINS, mode="mirror")
    return float(power[is_line].sum() / power.sum())


def _leans(noise: Doubles) -> bool:
    """Whether it reaches further up than down."""
    low, middle, high = np.quantile(noise, [0.1, 0.5, 0.9])
    least = max(_LEAN, _LEAN_SIGMAS / math.sqrt(noise.size))
    return bool(high + low - 2 * middle > least * (high - low))


def _has_peaks(excess: Doubles) -> bool:
    limit = _PEAK_SIGMAS * _sigma(excess)
    labels, _ = label(excess > limit)
    numbers, starts, widths = np.unique(labels, return_index=True, return_counts=True)
    is_peak = (numbers > 0) & (widths >= _PEAK_BINS)
    if not 0 < is_peak.sum() <= _MOST_PEAKS:
        return False
    gaps = np.diff(starts[is_peak])
    if is_peak.sum() >= _FEWEST_PULSES and gaps.max() < _EVEN_GAPS * gaps.min():
        return False
    return bool(widths[is_peak].sum() > _PEAKS_PER_DIP * np.count_nonzero(excess < -limit))
