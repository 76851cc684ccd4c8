"""The last frames' evidence for a beam."""

import math

from preprocessing.arrays import Doubles
from preprocessing.kernels.jit import kernel

_EVIDENCE_NEEDED = ((1, -3.0), (3, -1.0), (5, 6.0))
"""(frames, log-likelihood ratio that they must add up to). Noise passes a level x with a chance
below e^-x, so a beam that has gone cannot keep its margin for longer than these windows."""


@kernel
def _margin(recent: Doubles, evidence: float) -> float:
    for age in range(len(recent) - 1, 0, -1):
        recent[age] = recent[age - 1]
    recent[0], margin = evidence, math.inf
    for frames, needed in _EVIDENCE_NEEDED:
        total = 0.0
        for age in range(frames):
            total += recent[age]
        margin = min(margin, total - needed)
    return margin
