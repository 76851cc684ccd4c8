"""The sliding sum of products that every matched filter here comes down to."""

from preprocessing.arrays import Floats
from preprocessing.kernels.jit import f32, kernel
from preprocessing.kernels.lanes import LANES, Lanes, load, store

_BLOCK = 4 * LANES  # four sums at once keep the processor's adders busy
_FEWEST_SHARED_TAPS = 3 * LANES  # with fewer, sharing loads costs more than it saves


@kernel
def _three_from(values: Floats, at: int) -> tuple[Lanes, Lanes, Lanes]:
    return load(values, at), load(values, at + LANES), load(values, at + 2 * LANES)


@kernel
def add_correlation(padded: Floats, taps: Floats, out: Floats) -> None:
    """out[k] += Σ taps[j] (padded[k + j] + padded[k + 2 half − j]), with half = len(taps) − 1.

    So `taps` is the first half of a symmetric filter, whose middle tap counts twice.
    """
    width, whole = 2 * (len(taps) - 1), len(out) - len(out) % _BLOCK
    shared = len(taps) - len(taps) % LANES if len(taps) >= _FEWEST_SHARED_TAPS else 0
    for k in range(0, whole, _BLOCK):
        a, b = load(out, k), load(out, k + LANES)
        c, d = load(out, k + 2 * LANES), load(out, k + 3 * LANES)
        # Taps that are LANES apart need the same values, one sum further on: load those once.
        for first in range(LANES if shared else 0):
            left, right = k + first, k + width - first
            l0, l1, l2 = _three_from(padded, left)
            r1, r2, r3 = _three_from(padded, right + LANES)
            for j in range(first, shared, LANES):
                tap, l3, r0 = taps[j], load(padded, k + j + 3 * LANES), load(padded, k + width - j)
                a, b = a + tap * (l0 + r0), b + tap * (l1 + r1)
                c, d = c + tap * (l2 + r2), d + tap * (l3 + r3)
                l0, l1, l2, r1, r2, r3 = l1, l2, l3, r0, r1, r2
        for j in range(shared, len(taps)):
            tap, left, right = taps[j], k + j, k + width - j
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
