"""The median that kernels use: numba's own takes many times as long."""

import numpy as np

from preprocessing.arrays import Doubles, Floats
from preprocessing.kernels.jit import bits_of, f32, float_of, kernel

_LARGEST_KEY = np.int32(2**31 - 1)
_BATCH = 32  # what one round of a SIMD loop takes; a remainder would be counted one by one


@kernel
def _ordered(bits: np.int32) -> np.int32:
    """A float's bits as an integer that sorts as the float does, and back."""
    return np.int32(bits ^ ((bits >> 31) & _LARGEST_KEY))


@kernel
def median(values: Floats | Doubles) -> float:
    """In single precision. It bisects and counts, which unlike partitioning uses SIMD."""
    count = len(values)
    keys = np.empty((count + _BATCH - 1) // _BATCH * _BATCH, np.int32)
    low = _LARGEST_KEY
    high = np.int32(-_LARGEST_KEY)
    for k in range(count):
        key = _ordered(bits_of(f32(values[k])))
        keys[k] = key
        low = min(low, key)
        high = max(high, key)
    for k in range(count, len(keys)):
        keys[k] = _LARGEST_KEY

    # Narrow down to a cut with the lower middle key just under it, or at it.
    rank = (count + 1) // 2
    while low < high:
        pivot = np.int32((np.int64(low) + high) >> 1)
        under = np.int32(0)
        for k in range(len(keys)):
            under = np.int32(under + (keys[k] <= pivot))
        if under == rank:
            low = high = pivot
        elif under < rank:
            low = np.int32(pivot + 1)
        else:
            high = pivot
    cut = low

    # The keys on either side of it.
    lower = np.int32(-_LARGEST_KEY)
    upper = _LARGEST_KEY
    under = np.int32(0)
    for k in range(len(keys)):
        key = keys[k]
        under = np.int32(under + (key <= cut))
        lower = max(lower, key if key <= cut else np.int32(-_LARGEST_KEY))
        upper = min(upper, key if key > cut else _LARGEST_KEY)
    if count % 2 or under > rank:
        upper = lower
    return 0.5 * (np.float64(float_of(_ordered(lower))) + float_of(_ordered(upper)))
