"""The sliding sum of products that every matched filter here comes down to."""

from preprocessing.arrays import Floats
from preprocessing.kernels.jit import f32, kernel
from preprocessing.kernels.lanes import LANES, Lanes, load, store

_BLOCK = 4 * LANES  # outputs; four sums at once keep the processor's adders busy
_FEWEST_SHARED_TAPS = 3 * LANES  # with fewer, sharing loads costs more than it saves


@kernel
def _three_from(values: Floats, at: int) -> tuple[Lanes, Lanes, Lanes]:
    return load(values, at), load(values, at + LANES), load(values, at + 2 * LANES)


@kernel
def add_correlation(padded: Floats, taps: Floats, out: Floats) -> None:
    """out[k] += Σ taps[j] (padded[k + j] + padded[k + 2 half − j]), with half = len(taps) − 1.

    So `taps` is the first half of a symmetric filter, whose middle tap counts twice.
    """
    width = 2 * (len(taps) - 1)
    vectorised = len(out) - len(out) % _BLOCK
    shared = len(taps) - len(taps) % LANES if len(taps) >= _FEWEST_SHARED_TAPS else 0
    for k in range(0, vectorised, _BLOCK):
        a = load(out, k)
        b = load(out, k + LANES)
        c = load(out, k + 2 * LANES)
        d = load(out, k + 3 * LANES)
        if shared:
            # Taps that are LANES apart need the same values, one sum further on: load those once.
            for first in range(LANES):
                left0, left1, left2 = _three_from(padded, k + first)
                right1, right2, right3 = _three_from(padded, k + width - first + LANES)
                for j in range(first, shared, LANES):
                    tap = taps[j]
                    left3 = load(padded, k + j + 3 * LANES)
                    right0 = load(padded, k + width - j)
                    a += tap * (left0 + right0)
                    b += tap * (left1 + right1)
                    c += tap * (left2 + right2)
                    d += tap * (left3 + right3)
                    left0, left1, left2 = left1, left2, left3
                    right1, right2, right3 = right0, right1, right2
        for j in range(shared, len(taps)):
            tap = taps[j]
            left = k + j
            right = k + width - j
            a += tap * (load(padded, left) + load(padded, right))
            b += tap * (load(padded, left + LANES) + load(padded, right + LANES))
            c += tap * (load(padded, left + 2 * LANES) + load(padded, right + 2 * LANES))
            d += tap * (load(padded, left + 3 * LANES) + load(padded, right + 3 * LANES))
        store(out, k, a)
        store(out, k + LANES, b)
        store(out, k + 2 * LANES, c)
        store(out, k + 3 * LANES, d)
    for k in range(vectorised, len(out)):
        total = f32(0)
        for j in range(len(taps)):
            total += taps[j] * (padded[k + j] + padded[k + width - j])
        out[k] += total
