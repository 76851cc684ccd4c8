"""Whether a tracked tune is fit for feedback."""

import math

from preprocessing.jit import kernel
from preprocessing.spectrum import Floats

# (frames, log-likelihood ratio that they must add up to). Noise passes a level x with a chance
# below e^-x, so a beam that has gone cannot stay OK for longer than these windows.
_EVIDENCE_NEEDED = ((1, -3.0), (3, -1.0), (5, 6.0))


@kernel
def _stretch(x: Floats, w: Floats, low: float, high: float) -> tuple[float, float, float]:
    """Between two tunes: the mean weight, the height above the floor, and that height's noise."""
    first, last = round(low * 2 * len(w)), round(high * 2 * len(w))
    power, weight = 0.0, 0.0
    for k in range(max(first, 0), min(last + 1, len(w))):
        power, weight = power + x[k], weight + w[k]
    return weight / (last + 1 - first), power / (weight + 1e-9) - 1, 1 / math.sqrt(weight + 1e-9)


@kernel
def coverage(
    x: Floats, w: Floats, tune: float, width: float, resolution: float
) -> tuple[bool, bool]:
    """Whether any of the sideband is seen, and whether it is seen to fall off on both sides.

    The tail of a sideband beyond the edge of the band looks like a sideband at the edge.
    """
    inner = 2 * max(width, resolution)
    outer = inner + max(width, 2 * resolution, 2e-3)
    weight, height, _ = _stretch(x, w, tune - inner, tune + inner)
    is_whole = True
    for low, high in ((tune - outer, tune - inner), (tune + inner, tune + outer)):
        flank_weight, flank_height, noise = _stretch(x, w, low, high)
        is_covered = min(weight, flank_weight) > 0.3 * max(weight, flank_weight)
        is_whole &= is_covered and flank_height < max(height, 0.0) + 4 * noise
    return weight > 0, is_whole


class EvidenceRecord:
    """What the last few frames said for a sideband."""

    def __init__(self) -> None:
        self._recent = [0.0] * _EVIDENCE_NEEDED[-1][0]

    def add(self, evidence: float) -> None:
        self._recent = [evidence, *self._recent[:-1]]

    @property
    def is_convincing(self) -> bool:
        for frames, needed in _EVIDENCE_NEEDED:  # noqa: SIM110 (all() is slower)
            if sum(self._recent[:frames]) <= needed:
                return False
        return True
