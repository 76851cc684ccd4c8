"""Filters that slide a window along a row of values: a median, and a least-squares line."""

import numpy as np

from preprocessing.arrays import Doubles, Floats
from preprocessing.kernels.jit import kernel
from preprocessing.kernels.lanes import LANES, larger, load, smaller, store, where_less


@kernel
def _exchange(ordered: Floats, rest: Floats, leaving: np.float32, coming: np.float32) -> None:
    """In a sorted row that ends with infinities. `rest` is scratch that starts with −inf."""
    for k in range(0, len(ordered) - LANES, LANES):
        here, above = load(ordered, k), load(ordered, k + 1)
        store(rest, k + 1, where_less(here, leaving, here, above))
    for k in range(0, len(ordered) - LANES, LANES):
        store(ordered, k, larger(load(rest, k), smaller(load(rest, k + 1), coming)))


@kernel
def _running_line(values: Doubles, half: int) -> Doubles:
    """Local least-squares line: it smooths without flattening a slope at the ends."""
    fitted, total, moment, first, stop = np.empty(len(values)), 0.0, 0.0, 0, 0
    for centre in range(len(values)):
        while stop < min(centre + half + 1, len(values)):
            total, moment, stop = total + values[stop], moment + values[stop] * stop, stop + 1
        if first < centre - half:
            total, moment, first = total - values[first], moment - values[first] * first, first + 1
        count, middle = stop - first, (first + stop - 1) / 2
        slope = (moment - middle * total) * 12 / (count**3 - count)
        fitted[centre] = total / count + (centre - middle) * slope
    return fitted
