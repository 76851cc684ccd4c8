"""The sidebands held against each other.

A beam's sidebands have one tune and, but for the pickup's response, one power. So a sideband that
has more power than its partner and lies elsewhere holds something foreign. Sidebands of one power
that lie apart show an error of f_rev, which moves the upper and the lower ones opposite ways.
"""

import math
from typing import NamedTuple

from preprocessing.arrays import Doubles
from preprocessing.f_rev.check import LARGEST_F_REV_ERROR
from preprocessing.kernels.state import State

_DETECTED = 8.0  # log likelihood; noise gives a free Gaussian this much once in 1,000 fits
_MATURE = 20.0  # log likelihood from which a fit's errors are near normal
_SIGMAS = 4.0
_RESPONSE_RATIO = 2.0
"""Up to this ratio of powers, sidebands that lie apart are put down to f_rev."""
_EVIDENCE_RATIO = 5.0  # equal powers differ by less, and a fit may miss most of a line's power
_WIDTH_RATIO = 4.0
"""A partner that is so much narrower and lies elsewhere is more likely a tone than the beam's."""
_LARGEST_RESPONSE = 30.0
"""A resonant pickup gives a sideband far down its flank 11 times less power; no band should
reach further down than this."""
_SHAPE_ERROR = 0.03  # of the width: how far a real shape's fitted centre is from its tune
_SWEEP_SKEW = 0.1  # of a ramp's sweep in a frame: a pickup's slope weights one end of it more
_LEAK_WIDTHS = 3.0  # a leak lies over the beam's own sideband, and so near the clean partner


class Sideband(NamedTuple):
    """One side's fit. Lengths are in bins, from where the track has been."""

    side: int
    shape: Doubles
    area: float
    area_sigma: float
    offset: float
    offset_sigma: float
    width: float
    doubt: float
    evidence: float
    is_whole: bool
    lever: float
    """Its offset for a relative error of 1 in f_rev."""
    is_excited: bool
    """It overlaps the exciter's band."""

    @property
    def is_detected(self) -> bool:
        return self.evidence > _DETECTED

    @property
    def is_witness(self) -> bool:
        """Whether it is known well enough to overrule another sideband, or f_rev."""
        return self.evidence > _MATURE and self.is_whole

    @property
    def variance(self) -> float:
        return self.offset_sigma**2 + (_SHAPE_ERROR * self.width) ** 2


class Consensus(State):
    has_spoilt: bool
    offset: float
    f_rev_error: float
    """Relative to the given f_rev; 0 unless it is significant."""
    f_rev_sigma: float
    sigma: float
    """What the sidebands' disagreement and the correction of f_rev leave in doubt."""
    is_confirmed: bool
    """Two sidebands agree, or the clean one of two is known."""
    is_unconfirmed: bool
    """A partner is in the band, but has not shown yet."""
    is_foreign: bool
    """The only sideband has a power that its partner cannot have."""
    has_gap: bool
    """A sideband is missing between two others, as it is if f_rev is a fraction of the true one."""
    has_parted: bool
    """The sidebands have moved apart, or lie too far apart for f_rev to be corrected."""

    def __init__(self, spoilt: frozenset[int] = frozenset(), offset: float = 0.0) -> None:
        self.spoilt, self.has_spoilt, self.offset = spoilt, bool(spoilt), offset
        """The sides that must not carry the tune."""


def _outweighs(strong: Sideband, weak: Sideband, ratio: float) -> bool:
    sigma = math.hypot(strong.area_sigma, ratio * weak.area_sigma)
    return strong.area - ratio * weak.area > _SIGMAS / 2 * sigma


def _is_spoilt(band: Sideband, partner: Sideband, was_spoilt: bool, sweep: float) -> bool:
    apart = abs(band.offset - partner.offset)
    if not partner.is_witness or apart > _LEAK_WIDTHS * (band.width + partner.width):
        return False
    if was_spoilt:  # the tune may well pass through the middle of a leak
        return band.area > _RESPONSE_RATIO * partner.area
    scatter = math.sqrt(band.variance + partner.variance)
    is_apart = apart > (_SIGMAS - 1) * scatter + _SWEEP_SKEW * sweep
    return is_apart and _outweighs(band, partner, _RESPONSE_RATIO)


def _mean(bands: list[Sideband], values: list[float]) -> float:
    weights = [1 / band.variance for band in bands]
    return sum(w * v for w, v in zip(weights, values, strict=True)) / sum(weights)


def _f_rev_error(bands: list[Sideband]) -> tuple[float, float]:
    """The slope of the offsets against the levers, by least squares, and its sigma."""
    least, widest = min(band.area for band in bands), max(band.width for band in bands)
    faintest = max(min(band.evidence for band in bands), _MATURE)
    alike = [
        band
        for band in bands
        if band.is_witness
        and band.area < _RESPONSE_RATIO * (least + min(2 * band.area_sigma, least))
        and band.evidence < _EVIDENCE_RATIO * faintest
        and band.width * _WIDTH_RATIO > widest
    ]
    if len({band.side % 2 for band in alike}) < 2:
        return 0.0, math.inf
    lever = _mean(alike, [band.lever for band in alike])
    information = sum((band.lever - lever) ** 2 / band.variance for band in alike)
    slope = sum((band.lever - lever) * band.offset / band.variance for band in alike) / information
    return slope, 1 / math.sqrt(information)


def _is_gap(absent: Sideband, clean: list[Sideband]) -> bool:
    stronger = [band.side for band in clean if _outweighs(band, absent, _RESPONSE_RATIO**2)]
    return absent.is_whole and bool(stronger) and min(stronger) < absent.side < max(stronger)


def is_far_partner(far: Sideband, own: Sideband) -> bool:
    """Whether a peak elsewhere on another side has the power that a missing partner would have."""
    is_elsewhere = abs(far.offset - own.offset) > far.width + own.width
    is_unlike = _outweighs(far, own, _RESPONSE_RATIO) or _outweighs(own, far, _RESPONSE_RATIO)
    return far.evidence > _MATURE and is_elsewhere and not is_unlike


def reconcile(bands: list[Sideband], before: Consensus, sweep: float = 0.0) -> Consensus:
    """`bands` are the sides that the band covers at the tune. They move by `sweep` in a frame."""
    seen = [band for band in bands if band.is_detected]
    if not seen:
        return before.replaced(
            offset=0.0, is_confirmed=False, is_unconfirmed=len(bands) > 1, has_parted=False
        )
    if len(bands) == 1:  # with nothing to hold it against, the correction of f_rev stands
        alone = Consensus(offset=seen[0].offset)
        alone.f_rev_error, alone.f_rev_sigma = before.f_rev_error, before.f_rev_sigma
        alone.sigma = abs(seen[0].lever) * before.f_rev_sigma
        return alone
    spoilt = {
        band.side
        for band in seen
        if any(_is_spoilt(band, partner, band.side in before.spoilt, sweep) for partner in seen)
    }
    if any(not band.is_excited for band in seen if band.side not in spoilt):
        spoilt |= {band.side for band in bands if band.is_excited}
    clean = [band for band in seen if band.side not in spoilt]

    change, error_sigma = _f_rev_error(clean)
    error = before.f_rev_error + change
    needed = _SIGMAS / 2 if before.f_rev_error else _SIGMAS
    is_measured = error_sigma < math.inf
    is_significant = abs(error) > needed * error_sigma
    is_too_large = is_significant and abs(error) >= LARGEST_F_REV_ERROR
    if is_measured and (is_too_large or not is_significant):
        error = 0.0
    offsets = [band.offset - band.lever * (error - before.f_rev_error) for band in clean]
    offset = _mean(clean, offsets)
    # A disagreement that is too small to act on may still be real.
    unexplained = max(
        (
            abs(own - offset) - (_SIGMAS / 2) * math.sqrt(band.variance)
            for band, own in zip(clean, offsets, strict=True)
            if band.is_whole
        ),
        default=0.0,
    )
    error_sigma = (error_sigma if is_measured else before.f_rev_sigma) if error else 0.0
    corrected = abs(_mean(clean, [band.lever for band in clean])) * error_sigma

    absent = [band for band in bands if not band.is_detected and band.side not in spoilt]
    is_lonely = len(seen) == 1 and bool(absent)
    nearest = min(absent, key=lambda band: abs(band.side - seen[0].side)) if is_lonely else None
    agreed = Consensus(frozenset(spoilt), offset)
    agreed.f_rev_error, agreed.f_rev_sigma = error, error_sigma
    agreed.sigma = math.hypot(max(unexplained, 0.0), corrected)
    agreed.is_confirmed, agreed.is_unconfirmed = len(seen) > 1 and unexplained <= 0, is_lonely
    agreed.is_foreign = nearest is not None and _outweighs(seen[0], nearest, _LARGEST_RESPONSE)
    agreed.has_gap = any(_is_gap(band, clean) for band in absent)
    agreed.has_parted = is_too_large
    return agreed
