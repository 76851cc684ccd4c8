"""The sidebands held against each other.

A beam's sidebands have one tune and, but for the pickup's response, one power. So a sideband that
has more power than its partner and lies elsewhere is *spoilt*: it holds something foreign, such as
a leak from the exciter. Sidebands of one power that lie apart show an error of f_rev, which moves
the upper and the lower ones opposite ways.
"""

import math
from typing import NamedTuple

from estimators.sideband.outline import Outline
from preprocessing.arrays import Doubles
from preprocessing.f_rev.check import LARGEST_F_REV_ERROR
from preprocessing.kernels.state import State

_DETECTED = 8.0  # log likelihood; noise gives a free Gaussian this much once in 1,000 fits
_MATURE = 20.0  # log likelihood from which a fit's errors are near normal
_NEW_CORRECTION_SIGMAS = 4.0  # of the error of f_rev, so that noise starts no correction
_KEPT_CORRECTION_SIGMAS = 2.0  # of the same, so that a correction does not come and go
_APART_SIGMAS = 3.0  # between two sidebands' places, from which one of them may be spoilt
_SCATTER_SIGMAS = 2.0  # of an area or a place: so much of a difference is put down to noise
_RESPONSE_RATIO = 2.0
"""Up to this ratio of powers, sidebands that lie apart are put down to f_rev."""
_EVIDENCE_RATIO = 5.0  # equal powers differ by less, and a fit may miss most of a line's power
_WIDTH_RATIO = 4.0
"""A partner that is so much narrower and lies elsewhere is more likely a tone than the beam's."""
_LARGEST_RESPONSE = 30.0
"""A resonant pickup gives a sideband far down its flank 11 times less power; no band should
reach further down than this."""
_SHAPE_ERROR = 0.03  # of the width: how far a real shape's fitted centre is from its tune
_LOPSIDED = 2.0  # log likelihood, from which a sideband's fitted centre is in doubt
_LOPSIDED_ERROR = 0.2  # of the width, besides the distance from that centre to the centroid
_SWEEP_SKEW = 0.1  # of a ramp's sweep in a frame: a pickup's slope weights one end of it more
_LEAK_WIDTHS = 3.0  # RMS widths: a leak lies over the beam's sideband, and so near its partner


class Sideband(NamedTuple):
    """One side's fit. Lengths are in bins."""

    side: int
    shape: Doubles
    area: float
    area_sigma: float
    offset: float
    """Of its centre, from where the track has been."""
    offset_sigma: float
    width: float
    """RMS, as seen."""
    satellite_doubt: float
    """The probability that its centre is a satellite."""
    evidence: float
    """Log-likelihood ratio against noise alone."""
    is_whole: bool
    """It is seen on both flanks."""
    f_rev_slope: float
    """Its offset for a relative error of 1 in f_rev."""
    is_excited: bool
    """It overlaps the exciter's band."""
    outline: Outline = Outline()
    may_be_resonator: bool = False
    """It has the shape of a resonant pickup's own noise."""

    @property
    def is_detected(self) -> bool:
        """Whether it is more than noise."""
        return self.evidence > _DETECTED

    @property
    def is_reliable(self) -> bool:
        """Whether it is known well enough to overrule another sideband, or f_rev."""
        return self.evidence > _MATURE and self.is_whole

    @property
    def variance(self) -> float:
        """Of its offset as a measure of the tune: the fit's, and that of a real shape's skew."""
        variance = self.offset_sigma**2 + (_SHAPE_ERROR * self.width) ** 2
        outline = self.outline
        if max(outline.lopsided_evidence, outline.tail_evidence) > _LOPSIDED:
            variance += outline.centroid**2 + (_LOPSIDED_ERROR * self.width) ** 2
        return variance


class Consensus(State):
    """What the sidebands say together. Lengths are in bins."""

    has_spoilt: bool
    """Whether `spoilt` has any side, for kernels, which see no set."""
    offset: float
    """Of the tune, from where the track has been."""
    f_rev_error: float
    """Relative to the given f_rev; 0 unless it is significant."""
    f_rev_sigma: float
    sigma: float
    """Of the tune, from the sidebands' disagreement and the correction of f_rev."""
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
        self.spoilt = spoilt
        """The sides that must not carry the tune."""
        self.has_spoilt = bool(spoilt)
        self.offset = offset


class _Correction(NamedTuple):
    """Of f_rev, relative to the given one."""

    error: float = 0.0
    sigma: float = 0.0
    is_too_large: bool = False


def reconcile(bands: list[Sideband], before: Consensus, sweep: float = 0.0) -> Consensus:
    """`bands` are the sides that the band covers at the tune. They move by `sweep` in a frame."""
    seen = [band for band in bands if band.is_detected]
    if not seen:
        return before.replaced(
            offset=0.0, is_confirmed=False, is_unconfirmed=len(bands) > 1, has_parted=False
        )
    if len(bands) == 1:
        return _alone(bands[0], before)

    spoilt = _spoilt_sides(bands, seen, before, sweep)
    clean = [band for band in seen if band.side not in spoilt]
    absent = [band for band in bands if not band.is_detected and band.side not in spoilt]

    correction = _correct_f_rev(clean, before)
    change = correction.error - before.f_rev_error
    offsets = [band.offset - band.f_rev_slope * change for band in clean]
    offset = weighted_mean(clean, offsets)
    disagreement = _disagreement(clean, offsets, offset)
    sigma_from_f_rev = (
        abs(weighted_mean(clean, [band.f_rev_slope for band in clean])) * correction.sigma
    )

    agreed = Consensus(spoilt, offset)
    agreed.f_rev_error = correction.error
    agreed.f_rev_sigma = correction.sigma
    agreed.sigma = math.hypot(disagreement, sigma_from_f_rev)
    agreed.is_confirmed = len(seen) > 1 and disagreement <= 0
    agreed.has_gap = any(_is_gap(band, clean) for band in absent)
    agreed.has_parted = correction.is_too_large
    if len(seen) == 1 and absent:
        nearest = min(absent, key=lambda band: abs(band.side - seen[0].side))
        agreed.is_unconfirmed = True
        agreed.is_foreign = _outweighs(seen[0], nearest, _LARGEST_RESPONSE)
    return agreed


def has_partner(band: Sideband, bands: list[Sideband]) -> bool:
    """Whether another side shows a sideband that overlaps this one."""
    others = [other for other in bands if other.is_detected and other.side != band.side]
    return any(abs(other.offset - band.offset) < other.width + band.width for other in others)


def is_far_partner(far: Sideband, own: Sideband) -> bool:
    """Whether a peak elsewhere on another side has the power that a missing partner would have."""
    is_elsewhere = abs(far.offset - own.offset) > far.width + own.width
    is_unlike = _outweighs(far, own, _RESPONSE_RATIO) or _outweighs(own, far, _RESPONSE_RATIO)
    return far.evidence > _MATURE and is_elsewhere and not is_unlike


def _alone(band: Sideband, before: Consensus) -> Consensus:
    """With nothing to hold a sideband against, the correction of f_rev stands."""
    alone = Consensus(offset=band.offset)
    alone.f_rev_error = before.f_rev_error
    alone.f_rev_sigma = before.f_rev_sigma
    alone.sigma = abs(band.f_rev_slope) * before.f_rev_sigma
    return alone


def _spoilt_sides(
    bands: list[Sideband], seen: list[Sideband], before: Consensus, sweep: float
) -> frozenset[int]:
    """Those that a partner shows to be spoilt, and the exciter's if the tune can do without."""
    spoilt = {
        band.side
        for band in seen
        if any(_is_spoilt(band, partner, before, sweep) for partner in seen)
    }
    if any(not band.is_excited for band in seen if band.side not in spoilt):
        spoilt |= {band.side for band in bands if band.is_excited}
    return frozenset(spoilt)


def _is_spoilt(band: Sideband, partner: Sideband, before: Consensus, sweep: float) -> bool:
    apart = abs(band.offset - partner.offset)
    if not partner.is_reliable or apart > _LEAK_WIDTHS * (band.width + partner.width):
        return False
    if band.side in before.spoilt:  # the tune may well pass through the middle of a leak
        return band.area > _RESPONSE_RATIO * partner.area
    scatter = math.sqrt(band.variance + partner.variance)
    is_apart = apart > _APART_SIGMAS * scatter + _SWEEP_SKEW * sweep
    return is_apart and _outweighs(band, partner, _RESPONSE_RATIO)


def _correct_f_rev(clean: list[Sideband], before: Consensus) -> _Correction:
    """The correction from now on: none unless it is significant, and small enough to be made."""
    alike = _alike(clean)
    has_upper_and_lower = len({band.side % 2 for band in alike}) == 2
    if not has_upper_and_lower:
        if _agree_uncorrected(clean, before):
            return _Correction()
        return _Correction(before.f_rev_error, before.f_rev_sigma if before.f_rev_error else 0.0)
    change, sigma = _fit_f_rev_change(alike)
    error = before.f_rev_error + change
    needed = _KEPT_CORRECTION_SIGMAS if before.f_rev_error else _NEW_CORRECTION_SIGMAS
    is_significant = abs(error) > needed * sigma
    if not is_significant:
        return _Correction()
    if abs(error) >= LARGEST_F_REV_ERROR:
        return _Correction(is_too_large=True)
    return _Correction(error, sigma)


def _agree_uncorrected(clean: list[Sideband], before: Consensus) -> bool:
    """Sidebands that are too unlike to correct the given f_rev can still show that it was right."""
    reliable = [band for band in clean if band.is_reliable]
    if not before.f_rev_error or len({band.side % 2 for band in reliable}) < 2:
        return False
    change, sigma = _fit_f_rev_change(reliable)
    is_contradicted = abs(change) > _NEW_CORRECTION_SIGMAS * sigma
    return is_contradicted and abs(before.f_rev_error + change) < abs(change) / 2


def _alike(bands: list[Sideband]) -> list[Sideband]:
    """The reliable ones that are about as strong as the weakest, and as wide as the widest."""
    least_area = min(band.area for band in bands)
    least_evidence = max(min(band.evidence for band in bands), _MATURE)
    widest = max(band.width for band in bands)
    return [
        band
        for band in bands
        if band.is_reliable
        and band.area < _RESPONSE_RATIO * (least_area + min(2 * band.area_sigma, least_area))
        and band.evidence < _EVIDENCE_RATIO * least_evidence
        and band.width * _WIDTH_RATIO > widest
    ]


def _fit_f_rev_change(bands: list[Sideband]) -> tuple[float, float]:
    """ε and its sigma, by weighted least squares on offset = constant + ε × ∂offset/∂ε."""
    mean_slope = weighted_mean(bands, [band.f_rev_slope for band in bands])
    information = 0.0
    moment = 0.0
    for band in bands:
        slope = band.f_rev_slope - mean_slope
        information += slope**2 / band.variance
        moment += slope * band.offset / band.variance
    return moment / information, 1 / math.sqrt(information)


def _disagreement(bands: list[Sideband], offsets: list[float], agreed: float) -> float:
    """How far any whole sideband is off, beyond its noise. Too small to act on, it may be real."""
    largest = 0.0
    for band, offset in zip(bands, offsets, strict=True):
        if band.is_whole:
            noise = _SCATTER_SIGMAS * math.sqrt(band.variance)
            largest = max(largest, abs(offset - agreed) - noise)
    return largest


def _is_gap(absent: Sideband, clean: list[Sideband]) -> bool:
    """Whether far stronger sidebands lie both below and above a missing one."""
    stronger = [band.side for band in clean if _outweighs(band, absent, _RESPONSE_RATIO**2)]
    return absent.is_whole and bool(stronger) and min(stronger) < absent.side < max(stronger)


def _outweighs(strong: Sideband, weak: Sideband, ratio: float) -> bool:
    """Whether one has significantly more than `ratio` times the other's power."""
    sigma = math.hypot(strong.area_sigma, ratio * weak.area_sigma)
    return strong.area - ratio * weak.area > _SCATTER_SIGMAS * sigma


def weighted_mean(bands: list[Sideband], values: list[float]) -> float:
    """Of one value for each sideband, weighted by what each says of the tune."""
    weights = [1 / band.variance for band in bands]
    total = sum(weight * value for weight, value in zip(weights, values, strict=True))
    return total / sum(weights)
