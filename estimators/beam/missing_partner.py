"""Look beside the track for a partner that is not on it. Lengths are in bins."""

from estimators.beam.means import CONVERGING_FRAMES, LARGEST_PARTNER_OFFSET, MeanSpectra
from estimators.beam.side_table import SideTable
from estimators.sideband.partners import Sideband, is_far_partner
from preprocessing.f_rev.check import LARGEST_F_REV_ERROR
from preprocessing.kernels.state import State
from preprocessing.spectrum import Spectrum

_LACKING = 0.4  # of the strongest sideband's area; with less, a partner may be elsewhere
_SEARCH_PENALTY = 12.0  # log likelihood that pays for the search for a displaced partner
_LEAK_WIDTHS = 3  # RMS widths: how far a leak may lie from the beam's sideband
_REVEALING_EVIDENCE = 100.0  # log likelihood, by which a wider partner of equal power shows too


def _strongest(bands: list[Sideband]) -> Sideband:
    return max(bands, key=lambda band: band.area if band.is_detected else 0.0)


def _is_lacking(band: Sideband, strongest: Sideband) -> bool:
    return band.area < _LACKING * strongest.area or not band.is_detected


class PartnerSearch(State):
    """Searches the mean spectra, near the track and far from it."""

    has_far_partner: bool
    """A peak far from the track has the missing partner's power: f_rev is well off."""
    may_have_far_partner: bool
    """The sideband has no partner, but one elsewhere is not yet ruled out."""
    _has_seen_candidate: bool

    def __init__(self, means: MeanSpectra, table: SideTable) -> None:
        self._means = means
        self._table = table

    def with_displaced(self, bands: list[Sideband], spectrum: Spectrum) -> list[Sideband]:
        """`bands`, each weak one replaced by a clearly better peak near it.

        A small error of f_rev, or a leak, may have put a partner beside the track.
        """
        strongest = _strongest(bands)
        longest_span = LARGEST_PARTNER_OFFSET * self._means.bins_per_tune
        found = []
        for band in bands:
            best = band
            if _is_lacking(band, strongest):
                by_f_rev = 2 * abs(band.f_rev_slope) * LARGEST_F_REV_ERROR
                span = min(by_f_rev + _LEAK_WIDTHS * strongest.width, longest_span)
                displaced = self._means.fit_side(spectrum, self._table, band.side, span)
                if displaced.evidence > band.evidence + _SEARCH_PENALTY:
                    best = displaced
            found.append(best)
        return found

    def look_far(self, bands: list[Sideband], spectrum: Spectrum) -> None:
        """Renew the public fields.

        A large error of f_rev puts the partner anywhere on its side, even if the band does not
        reach the place where it belongs.
        """
        self.has_far_partner = False
        self.may_have_far_partner = False
        if not bands:
            return
        own = _strongest(bands)
        partners = [band for band in bands if (band.side - own.side) % 2]
        has_partner = any(not _is_lacking(band, own) for band in partners)
        if has_partner or not own.is_detected:
            return
        # In a few frames, the other plane's weaker sideband can have as much power.
        is_converged = self._means.frames > CONVERGING_FRAMES
        is_still_suspected = self._has_seen_candidate and not is_converged
        is_too_faint = own.evidence < _REVEALING_EVIDENCE
        for side in (own.side - 1, own.side + 1):
            if side not in spectrum.sides.numbers:
                continue
            far = self._means.fit_side(spectrum, self._table, side, span=self._means.bins / 2)
            is_candidate = is_far_partner(far, own)
            self.has_far_partner |= is_candidate and is_converged
            self.may_have_far_partner |= is_candidate or is_too_faint or is_still_suspected
            self._has_seen_candidate |= is_candidate
