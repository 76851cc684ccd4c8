"""Mends a network's map at the two ends of its scale. `llr` is (bins,), and changes in place."""

import math

import numpy as np

from preprocessing.arrays import Floats
from preprocessing.folding import resample
from preprocessing.kernels.jit import f32, fast_exp, kernel
from preprocessing.spectrum import Sides

_FAINT_SLOPE = 0.7
"""A beam at −25 dB moves its log ratio by this share of what the map shows."""
_HIGHEST_FAINT = 3.0
"""Log ratio. Noise passes it in one bin of a thousand, so more says nothing of a faint beam."""
_EDGE_TUNE = 4e-3
"""Nearer to an unseen tune, the map rises for want of data, which would hold a faint track."""
_SURE = 6.0
"""Log ratio, from which a map falls short: training cannot show odds beyond its own size."""
_SHORTFALL = 4.0
"""What the true ratio gains beyond that, for each unit of the map's. It is far more at 0 dB."""


@kernel
def allow_for_faint_beam(llr: Floats, sides: Sides) -> None:
    """Raise the map to the ratio of a beam too faint for one frame, where that is higher.

    A map is a mean over strengths, most of which a faint frame rules out. So it counts against a
    faint beam even at its true tune, and the tracker forgets between frames. Its ripple still
    holds the evidence, which is normalised over the axis as in the paper:

        faint[k] = slope × llr[k] − log(mean of exp(slope × llr))
    """
    is_seen = _seen_all_around(sides, len(llr))
    total = f32(0)
    count = f32(0)
    for k in range(len(llr)):
        total += is_seen[k] * fast_exp(f32(_FAINT_SLOPE) * min(llr[k], f32(_HIGHEST_FAINT)))
        count += is_seen[k]
    if not total:
        return
    log_mean = f32(math.log(total / count))
    for k in range(len(llr)):
        faint = f32(_FAINT_SLOPE) * llr[k] - log_mean
        llr[k] += is_seen[k] * max(faint - llr[k], f32(0))


@kernel
def _seen_all_around(sides: Sides, bins: int) -> Floats:
    """(bins,): 1 where some side has samples in every bin within `_EDGE_TUNE`, else 0."""
    reach = round(_EDGE_TUNE * 2 * bins)
    weight = np.zeros(bins, f32)
    for row in range(len(sides.w)):
        resample(sides.w[row], weight)
    is_seen = np.zeros(bins, f32)
    run = 0
    for k in range(bins):
        run = run + 1 if weight[k] > 0 else 0
        if run > 2 * reach:
            is_seen[k - reach] = 1
    return is_seen


def lift_sure_map(llr: Floats) -> None:
    """Give a map with a sure peak the odds for a beam that a first frame needs to show one."""
    llr += _SHORTFALL * max(float(llr.max()) - _SURE, 0.0)
