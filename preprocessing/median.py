"""The median that kernels use: numba's own takes several times as long."""

import numpy as np

from preprocessing.jit import kernel
from preprocessing.spectrum import Floats


@kernel
def median(values: Floats) -> float:
    """The median; reorders `values`.

    A quickselect whose partition has no branch: on noise, mispredictions would dominate its time.
    """
    rank = values.size // 2
    low, high = 0, values.size
    while high - low > 1:
        part = values[low:high]
        pivot, below = part[part.size // 2], np.uint64(0)
        for k in range(part.size):
            value = part[k]
            part[k], part[below] = part[below], value
            below += np.uint64(value < pivot)
        split = low + int(np.int64(below))
        if split == low:  # the pivot is the least value: set all its copies aside, to advance
            for k in range(part.size):
                value = part[k]
                part[k], part[below] = part[below], value
                below += np.uint64(not value > pivot)
            split = low + int(np.int64(below))
            if rank < split:
                break
        if rank < split:
            high = split
        else:
            low = split
    if values.size % 2:
        return values[rank]
    lower = values[0]
    for k in range(rank):
        lower = max(lower, values[k])
    return 0.5 * (lower + values[rank])
