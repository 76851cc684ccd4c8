"""The median that kernels use: numba's own takes many times as long."""

import numpy as np

from preprocessing.arrays import Doubles, Floats
from preprocessing.kernels.jit import bits_of, f32, float_of, kernel

_MOST = np.int32(2**31 - 1)
_BATCH = 32  # what one round of a SIMD loop takes; a remainder would be counted one by one


@kernel
def _ordered(bits: np.int32) -> np.int32:
    """A float's bits as an integer that sorts as the float does, and back."""
    return np.int32(bits ^ ((bits >> 31) & _MOST))


@kernel
def median(values: Floats | Doubles) -> float:
    """In single precision. It bisects and counts, which unlike partitioning uses SIMD."""
    count, low, high = len(values), _MOST, np.int32(-_MOST)
    keys = np.empty((count + _BATCH - 1) // _BATCH * _BATCH, np.int32)
    for k in range(count):
        keys[k] = key = _ordered(bits_of(f32(values[k])))
        low, high = min(low, key), max(high, key)
    for k in range(count, len(keys)):
        keys[k] = _MOST
    rank, under = (count + 1) // 2, np.int32(0)  # the lower middle one is the rank-th
    while low < high:
        pivot, under = np.int32((np.int64(low) + high) >> 1), np.int32(0)
        for k in range(len(keys)):
            under = np.int32(under + (keys[k] <= pivot))
        if under == rank:
            low = high = pivot
        elif under < rank:
            low = np.int32(pivot + 1)
        else:
            high = pivot
    lower, upper, under = np.int32(-_MOST), _MOST, np.int32(0)
    for k in range(len(keys)):
        key, under = keys[k], np.int32(under + (keys[k] <= low))
        lower = max(lower, key if key <= low else np.int32(-_MOST))
        upper = min(upper, key if key > low else _MOST)
    if count % 2 or under > rank:
        upper = lower
    return 0.5 * (np.float64(float_of(_ordered(lower))) + float_of(_ordered(upper)))
