"""Whether a tracked tune is fit for feedback."""

from preprocessing.jit import kernel
from preprocessing.spectrum import Floats

# (frames, log-likelihood ratio that they must add up to). Noise passes a level x with a chance
# below e^-x, so a beam that has gone cannot stay OK for longer than these windows.
_EVIDENCE_NEEDED = ((1, -2.5), (3, 0.0), (5, 7.0))


@kernel
def _mean_weight(w: Floats, low: float, high: float) -> float:
    first, last = round(low * 2 * len(w)), round(high * 2 * len(w))
    total = 0.0
    for k in range(max(first, 0), min(last + 1, len(w))):
        total += w[k]
    return total / (last + 1 - first)


@kernel
def coverage(w: Floats, tune: float, width: float, resolution: float) -> tuple[bool, bool]:
    """Whether any of the sideband is seen, and whether its core and both its flanks are.

    The tail of a sideband beyond the edge of the band looks like a sideband at the edge.
    """
    inner = 2 * max(width, resolution)
    outer = inner + max(width, 2 * resolution, 2e-3)
    core = _mean_weight(w, tune - inner, tune + inner)
    below = _mean_weight(w, tune - outer, tune - inner)
    above = _mean_weight(w, tune + inner, tune + outer)
    return core > 0, min(core, below, above) > 0.1 * max(core, below, above)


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
