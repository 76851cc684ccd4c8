"""The sliding sum of products that every matched filter here comes down to."""

from preprocessing.arrays import Floats
from preprocessing.jit import f32, kernel
from preprocessing.lanes import LANES, load, store

_BLOCK = 4 * LANES  # four sums at once keep the processor's adders busy


@kernel
def add_correlation(padded: Floats, taps: Floats, out: Floats) -> None:
    """out[k] += Σ taps[j] (padded[k + j] + padded[k + 2 half − j]), with half = len(taps) − 1.

    So `taps` is the first half of a symmetric filter, whose middle tap counts twice.
    """
    width, whole = 2 * (len(taps) - 1), len(out) - len(out) % _BLOCK
    for k in range(0, whole, _BLOCK):
        a, b = load(out, k), load(out, k + LANES)
        c, d = load(out, k + 2 * LANES), load(out, k + 3 * LANES)
        for j in range(len(taps)):
            tap, left, right = taps[j], k + j, k + width - j
            if tap == 0:  # as between a comb's teeth
                continue
            a += tap * (load(padded, left) + load(padded, right))
            b += tap * (load(padded, left + LANES) + load(padded, right + LANES))
            c += tap * (load(padded, left + 2 * LANES) + load(padded, right + 2 * LANES))
            d += tap * (load(padded, left + 3 * LANES) + load(padded, right + 3 * LANES))
        store(out, k, a)
        store(out, k + LANES, b)
        store(out, k + 2 * LANES, c)
        store(out, k + 3 * LANES, d)
    for k in range(whole, len(out)):
        total = f32(0)
        for j in range(len(taps)):
            total += taps[j] * (padded[k + j] + padded[k + width - j])
        out[k] += total
