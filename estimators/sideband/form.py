"""What the outlines of a beam's sidebands leave open about its tune. Lengths are in bins.

A symmetric sideband has its centre at the tune, whatever its shape. A lopsided one may be skewed
by space charge, which leaves its centroid at the tune. It may also be a bunch's answer to an
exciter, with the tune somewhere beside it. That answer has one width on both sidebands, so unlike
widths around one centroid settle the question. Otherwise the tune is as uncertain as it is wide.
"""

import math
from typing import NamedTuple

from estimators.sideband.outline import Outline
from estimators.sideband.partners import Sideband, weighted_mean
from estimators.sideband.shape import SPACING

_LOPSIDED_CHANCE = 0.1  # before the spectrum is seen
_TAIL_CHANCE = 0.3  # likewise, of a long, low tail on one side
_TAIL_ERROR_TUNE = 5.5e-4  # such a tail leaves the peak up to three times this from the centroid
_FULLY_LOPSIDED = 0.4  # lopsidedness at which sigma is the whole RMS width
_SYMMETRIC = 0.08  # lopsidedness; the noise of a hundred frames leaves less
_PROVEN_SYMMETRIC = 0.003  # lopsidedness × its chance, which is 0.02 before the spectrum is seen
_CLEAR_EVIDENCE = 9.0  # log likelihood, which makes the odds of that a thousand to one
_MOST_MISFIT = 0.3  # a beam and a drive beside it can look symmetric, with the tune a width away
_LIKE_AN_ANSWER = 0.24  # lopsidedness; the answer to a drive that covers the tune has less

# Beside a cliff, the tune may lie where there is no power at all.
_CLIFF = 12.0  # a ratio of powers; a Gaussian's steepest is under 5 once its noise has settled
_CLIFF_CHANCE = 0.025  # of being lopsided, from which a cliff counts
_COMB_CLIFF_CHANCE = 0.9  # the same for a comb, in which each satellite has cliffs
_OUTSIDE_WIDTHS = 1.5  # RMS widths: the sigma of a tune that may lie outside the sideband
_RESOLVED_SAMPLES = 2.5  # spectrum bins; a narrower sideband has a cliff from the window alone
_NARROWEST_DRIVE_TUNE = 7e-4  # RMS; a narrower peak is a line, skewed by the amplitudes' spread

# A chirp far from the tune has softer edges. But its answer is a slanted box, where space charge
# gives a peak with a tail.
_BOX = 3.15  # kurtosis, under which a lopsided sideband has no such tail
_BOX_CLIFF = 6.0  # a ratio of powers
_PLAIN_BOX = 2.7  # kurtosis, under which a box is doubted until it has proved to be level
_PLAIN_BOX_SAMPLES = 5.0  # spectrum bins, RMS; fewer look like a box by chance
_SLANTED = 0.22  # lopsidedness; the noise of the first frames gives 0.2
_SLANTED_CHANCE = 0.08  # of being lopsided: the spectrum has not spoken against it

# A chirp nearer to the tune has no edge at all, but its answer is lumpy, and has no tail either.
_LUMPY = 0.22  # misfit; weak space charge has less
_NARROWEST_LUMPY_TUNE = 2e-3  # RMS; such an answer is wider, and space charge skews narrow ones
_TAILLESS = 3.5  # kurtosis
_LUMPY_CHANCE = 0.15  # of being lopsided; a hollow beam is lumpy too, but proves symmetric
_RAGGED = 0.3  # misfit, from which lumps count even if they happen to balance,
_HOLLOW = 2.6  # unless the kurtosis is under this, as for every hollow or flat beam,
_LINE_ON_TOP = 4.2  # or over this, as for a resonance's peak or a coherent line

# Two sidebands settle the centroid if:
_UNLIKE_WIDTHS = 1.25  # their widths differ by this ratio, both as fitted and as moments,
_AGREEING_SIGMAS = 3.0  # and their centroids agree within so much of the noise,
_AGREEING_WIDTHS = 0.15  # plus this share of the narrower width.
_CENTROID_ERROR = 0.1  # of a lopsided sideband's width, for the tail that is lost in the floor
_SHIFT_ERROR = 0.35  # of the way from peak to centroid; a bunch has its tune at the peak

# By their kurtosis, which is 3 for a Gaussian and 1.8 for a rectangle:
_FLAT = 2.4  # under this, a sideband is flat-topped, as an exciter's own band is
_PEAKED = 3.3  # over this, it has the long tails of a resonance
_KNOWN_WIDTH = 0.1  # the width's relative sigma, above which the kurtosis is mostly noise


class Form(NamedTuple):
    """The sidebands' verdict. The defaults are those of a perfect fit."""

    shift: float = 0.0
    """From the track to the centroid, as far as that is the better tune."""
    sigma: float = 0.0
    """What the shape leaves open."""
    lopsidedness: float = 0.0
    """As in `Outline`, times the chance that there is any."""
    has_unlike_widths: bool = False
    """Two sidebands of unlike widths have one centroid, which no drive gives."""
    is_flat: bool = False
    is_peaked: bool = False
    has_lopsided_side: bool = False
    """At least one sideband is lopsided beyond doubt, though it may say little of the tune."""

    @property
    def may_be_beside_tune(self) -> bool:
        """Whether it is as lopsided as the answer to a drive that misses the tune."""
        return self.lopsidedness > _LIKE_AN_ANSWER and not self.has_unlike_widths

    @property
    def is_gaussian(self) -> bool:
        """Whether nothing speaks against that."""
        return not (self.is_flat or self.is_peaked or self.lopsidedness > _SYMMETRIC)

    @property
    def is_proven_gaussian(self) -> bool:
        """Whether the spectrum has also spoken against a lopsided shape."""
        return self.is_gaussian and self.lopsidedness < _PROVEN_SYMMETRIC

    @property
    def is_schottky(self) -> bool:
        """Whether it looks like the momenta's own distribution, and not like an answer."""
        is_lopsided = self.has_lopsided_side or self.lopsidedness > _SYMMETRIC
        return self.has_unlike_widths or not (self.is_peaked or is_lopsided)


class _Joint(NamedTuple):
    """The sidebands' outlines taken together. The fields are as in `Outline`."""

    chance: float
    """That they are lopsided."""
    lopsidedness: float
    width: float
    kurtosis: float
    least_kurtosis: float
    misfit: float
    cliff: float
    """The mildest of them."""
    has_satellites: bool


def form_of(clean: list[Sideband], bins_per_tune: float, resolution: float, track: float) -> Form:
    """From the detected sidebands that carry the tune. `track` is the offset that is published."""
    bands = [band for band in clean if band.is_whole]
    if not bands:
        return Form()
    outlines = [band.outline for band in bands]
    joint = _joint(bands)
    is_known = all(each.width_sigma < _KNOWN_WIDTH * each.width for each in outlines)
    centroid, centroid_sigma = _common_centroid(bands)
    # Space charge moves a bunch's centroid, and leaves its central satellite.
    trust_in_centroid = 0.0 if joint.has_satellites else max(2 * joint.chance - 1, 0.0)
    form = Form(
        shift=trust_in_centroid * (centroid - track),
        lopsidedness=joint.chance * joint.lopsidedness,
        has_unlike_widths=_have_unlike_widths(bands),
        is_flat=is_known and joint.kurtosis < _FLAT,
        is_peaked=is_known and joint.least_kurtosis > _PEAKED,
        has_lopsided_side=any(_is_clearly_lopsided(each) for each in outlines),
    )

    narrowest = max(_RESOLVED_SAMPLES * resolution, _NARROWEST_DRIVE_TUNE * bins_per_tune)
    is_resolved = joint.width > narrowest
    is_lopsided_pair = form.may_be_beside_tune and len(bands) > 1
    is_answer = is_lopsided_pair or _has_shape_of_answer(joint, bins_per_tune, resolution)
    if form.has_unlike_widths and not joint.has_satellites:
        of_centroid = math.hypot(centroid_sigma, _CENTROID_ERROR * joint.width)
        from_peak = max(abs(form.shift), *(joint.chance * abs(each.centroid) for each in outlines))
        sigma = math.hypot(math.sqrt(joint.chance) * of_centroid, _SHIFT_ERROR * from_peak)
    elif is_resolved and is_answer and not form.has_unlike_widths:
        sigma = _OUTSIDE_WIDTHS * joint.width
    else:
        share = math.sqrt(joint.chance) * min(joint.lopsidedness / _FULLY_LOPSIDED, 1.0)
        if is_resolved and not joint.has_satellites:
            share = math.hypot(share, min(joint.misfit, _MOST_MISFIT))
        sigma = share * joint.width
    if not joint.has_satellites:
        sigma = max(sigma, _tail_sigma(outlines, joint.chance, bins_per_tune))
    return form._replace(sigma=sigma)


def _joint(bands: list[Sideband]) -> _Joint:
    outlines = [band.outline for band in bands]
    return _Joint(
        chance=_chance(sum(each.lopsided_evidence for each in outlines), _LOPSIDED_CHANCE),
        lopsidedness=weighted_mean(bands, [each.lopsidedness for each in outlines]),
        width=weighted_mean(bands, [each.width for each in outlines]),
        kurtosis=weighted_mean(bands, [each.kurtosis for each in outlines]),
        least_kurtosis=weighted_mean(bands, [each.least_kurtosis for each in outlines]),
        misfit=weighted_mean(bands, [each.misfit for each in outlines]),
        cliff=min(each.cliff for each in outlines),
        has_satellites=any(band.shape[SPACING] for band in bands),
    )


def _has_shape_of_answer(joint: _Joint, bins_per_tune: float, resolution: float) -> bool:
    """Whether it has the cliff, the slanted box or the lumps of a drive beside the tune."""
    if joint.has_satellites:
        return joint.chance > _COMB_CLIFF_CHANCE and joint.cliff > _CLIFF
    has_cliff = joint.chance > _CLIFF_CHANCE and joint.cliff > _CLIFF

    is_box = joint.kurtosis < _BOX and joint.cliff > _BOX_CLIFF
    is_plain_box = joint.kurtosis < _PLAIN_BOX and joint.width > _PLAIN_BOX_SAMPLES * resolution
    may_slant = joint.chance > _SLANTED_CHANCE and (joint.lopsidedness > _SLANTED or is_plain_box)

    is_wide = joint.width > _NARROWEST_LUMPY_TUNE * bins_per_tune
    is_lumpy = joint.misfit > _LUMPY and joint.kurtosis < _TAILLESS and joint.chance > _LUMPY_CHANCE
    is_ragged = joint.misfit > _RAGGED and _HOLLOW < joint.kurtosis < _LINE_ON_TOP
    return has_cliff or (is_box and may_slant) or (is_wide and (is_lumpy or is_ragged))


def _tail_sigma(outlines: list[Outline], lopsided_chance: float, bins_per_tune: float) -> float:
    """For a long, low tail: one that shows, or one that the noise hides on a lopsided sideband."""
    largest = _TAIL_ERROR_TUNE * bins_per_tune
    tail_chance = _chance(sum(each.tail_evidence for each in outlines), _TAIL_CHANCE)
    hidden = min(largest, *(each.tail_sigma for each in outlines))
    return max(math.sqrt(tail_chance) * largest, math.sqrt(lopsided_chance) * hidden)


def _is_clearly_lopsided(outline: Outline) -> bool:
    return outline.lopsided_evidence > _CLEAR_EVIDENCE and outline.lopsidedness > _SYMMETRIC


def _chance(evidence: float, before: float) -> float:
    """Bayes' rule, from a log-likelihood ratio and the chance beforehand."""
    log_odds = evidence + math.log(before / (1 - before))
    return (1 + math.tanh(log_odds / 2)) / 2


def _centroid(band: Sideband) -> float:
    return band.offset + band.outline.centroid


def _common_centroid(bands: list[Sideband]) -> tuple[float, float]:
    """As an offset, with its sigma."""
    information = 0.0
    total = 0.0
    for band in bands:
        sigma = math.hypot(band.outline.centroid_sigma, _CENTROID_ERROR * band.width / 2)
        information += sigma**-2
        total += _centroid(band) * sigma**-2
    return total / information, information**-0.5


def _have_unlike_widths(bands: list[Sideband]) -> bool:
    """Whether the narrowest and the widest differ clearly in width, and agree in their centroid."""
    narrow = min(bands, key=lambda band: band.outline.width)
    wide = max(bands, key=lambda band: band.outline.width)
    is_uneven = wide.outline.kurtosis > _BOX or _is_clearly_lopsided(wide.outline)
    if wide.outline.cliff > _CLIFF and is_uneven:
        return False  # tones or head-tail modes; momenta that end at a cliff are an even box
    ratio = min(wide.outline.width / narrow.outline.width, wide.width / narrow.width)
    noise = math.hypot(narrow.outline.centroid_sigma, wide.outline.centroid_sigma)
    allowed = _AGREEING_SIGMAS * noise + _AGREEING_WIDTHS * narrow.outline.width
    return ratio > _UNLIKE_WIDTHS and abs(_centroid(wide) - _centroid(narrow)) < allowed
