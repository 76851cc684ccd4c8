"""Learn the shapes: fit the mean spectra now and then, reconcile the sides, and adopt the result.

Lengths are in bins of the sides' grid.
"""

import math
from typing import NamedTuple

from estimators.beam.means import CONVERGING_FRAMES, MeanSpectra
from estimators.beam.missing_partner import PartnerSearch
from estimators.beam.side_table import SideTable
from estimators.sideband.exciter import Exciter
from estimators.sideband.form import Form, form_of
from estimators.sideband.partners import Consensus, Sideband, has_partner, reconcile
from estimators.sideband.shape import CORE, SPACING, WIDTH, Blur, envelope_of, peak_height
from preprocessing.f_rev.check import HARMLESS_TUNE
from preprocessing.kernels.jit import kernel
from preprocessing.kernels.state import State
from preprocessing.spectrum import Sides, Spectrum

_WAIT_DIVISOR = 4  # the next fit comes when the means have grown by a quarter
_LONGEST_WAIT = 16  # frames between fits, so that a slow change is followed
_WEAKEST = 1.0  # the least area that is tracked, in standard deviations of one frame's noise
_FOLLOWED_NOISE = 10.0  # log likelihood that a faint track gathers by following the noise
_DOUBT_GROWTH = 2.0  # per fit, so that what faded means knew of the central satellite soon lapses
_LEAST_KEPT_DOUBT = 1e-4  # from which it lapses in six fits
_FIRST_SIGMA = 0.45  # RMS widths: one frame cannot tell a sideband from the answer to a drive
_SIGMA_MEMORY = 0.8  # per frame, of what a shape has left open, however little the next one does
_LOPSIDED_FRAMES = 16  # the means' memory while their shape rules out a tune
_EVIDENT = 20.0  # log likelihood of a lopsided shape, which so few frames must still give
_LAG_PER_DRIFT = 0.3  # the sigma of a drifting correction of f_rev, as a share of its drift
_DRIVEN_HEIGHT = 100.0  # times the floor; a bunch's answer to an exciter stands higher
_PLAIN_WIDTH_RATIO = 1.5  # sidebands whose widths differ by less still fold into one Gaussian


class Summary(NamedTuple):
    """The last fit. Its leader is the sideband that says most of the tune."""

    evidence: float = 0.0
    """Log-likelihood ratio of the mean spectra against noise."""
    area: float = 0.0
    """The leader's; 0 before any fit."""
    width: float = 0.0
    """The leader's, RMS."""
    widest: float = 0.0
    """The RMS width of the widest sideband."""
    spacing: float = 0.0
    """Of the leader's satellites; 0 if it has none."""
    satellite_doubt: float = 0.0
    """The probability that the leader's centre is a satellite."""
    finest_width: float = math.inf
    """RMS, of the strongest sideband or of its central satellite, without the blur."""
    may_be_driven: bool = False
    """The leader is very high, and has not the shape of a spread of momenta."""
    is_plain: bool = False
    """All sidebands are clean, smooth and alike."""


class ShapeLearner(State):
    """Turns tracked frames into the table's shapes, and into what the sides agree on."""

    means: MeanSpectra
    partner_search: PartnerSearch
    consensus: Consensus
    summary: Summary
    _form_age: int
    """Frames since `form` was renewed."""
    _next_fit: int
    """The count of frames at which it is due."""
    _has_pending_fit: bool
    """The sides have been fitted, and the next frame is to adopt that."""

    def __init__(self, table: SideTable, bins: int, exciter: Exciter) -> None:
        self._table = table
        self._pending: list[Sideband] = []
        self.means = MeanSpectra(bins, exciter)
        self.reset()

    def reset(self) -> None:
        """Forget the means, and all that was fitted to them."""
        self.consensus = Consensus()
        self.summary = Summary()
        self.form = Form()
        """What the shapes of the last fit leave open."""
        self.is_lone_hump = False
        """The only sideband may be a resonant pickup's own noise."""
        self._last_f_rev_change = 0.0
        self._f_rev_drift = 0.0
        """The sum of the last changes of the correction that have gone one way."""
        self.partner_search = PartnerSearch(self.means, self._table)
        self.restart()

    def restart(self) -> None:
        """Empty the means. The shapes stay until the next fit."""
        self.means.restart()
        self.summary = self.summary._replace(evidence=0.0)
        self._next_fit = 1
        self._has_pending_fit = False

    def fade(self) -> None:
        """The beam is changing: let the past count for little, and fit again soon."""
        self.means.fade()
        self._next_fit = 0
        self._has_pending_fit = False

    @kernel
    def add(self, sides: Sides, sweep: float, track: float, sigma: float, share: float) -> bool:
        """Add a share of a frame to the means. Gives whether a fit is due."""
        self.means.add(sides, sweep, track, sigma, share, self.summary.spacing)
        self._form_age += 1
        return self._has_pending_fit or self.means.frames >= self._next_fit

    def fit(self, spectrum: Spectrum, blur: Blur) -> bool:
        """Renew the shapes. Gives whether the last frame's track or f_rev may be well off."""
        return self._adopt(self._fit_sides(spectrum, blur), spectrum)

    def fit_when_due(self, spectrum: Spectrum, blur: Blur) -> bool:
        """As `fit`. One frame hardly changes a long mean, so then two frames share the work."""
        if self._has_pending_fit:
            return self._adopt(self._pending, spectrum)
        bands = self._fit_sides(spectrum, blur)
        if bands and self.means.frames > _LONGEST_WAIT * _WAIT_DIVISOR:
            self._pending = bands
            self._has_pending_fit = True
            return False
        return self._adopt(bands, spectrum)

    def _fit_sides(self, spectrum: Spectrum, blur: Blur) -> list[Sideband]:
        """The sidebands that the band covers at the track."""
        means = self.means
        self._next_fit = means.frames + min(means.frames // _WAIT_DIVISOR + 1, _LONGEST_WAIT)
        means.prepare_fit(blur)
        per_tune = means.bins_per_tune
        reach = max(self.summary.width, 2 * blur.resolution, 2.0)
        covered = spectrum.sides.covering(means.centre / per_tune, reach / per_tune)
        bands = [means.fit_side(spectrum, self._table, side) for side in covered]
        if len(bands) > 1:
            bands = self.partner_search.with_displaced(bands, spectrum)
        self.partner_search.look_far(bands, spectrum)
        return bands

    def _adopt(self, bands: list[Sideband], spectrum: Spectrum) -> bool:
        """Renew the consensus, the table and the summary. Gives what `fit` does."""
        self._has_pending_fit = False
        if not bands:
            return False
        before = self.consensus
        consensus = reconcile(bands, before, self.means.blur.sweep)
        consensus.has_parted |= self.partner_search.has_far_partner
        self.consensus = consensus

        used = [band for band in bands if band.side not in consensus.spoilt]
        seen = [band for band in used if band.is_detected]
        evidence = sum(max(band.evidence, 0.0) for band in used)
        if not seen:
            self.summary = self.summary._replace(evidence=evidence)
            return False
        leader = min(seen, key=lambda band: band.offset_sigma)
        self._renew_form(seen, leader)
        self.summary = self._summarise(seen, leader, evidence)
        self.is_lone_hump = leader.may_be_resonator and not has_partner(leader, bands)

        f_rev_change = consensus.f_rev_error - before.f_rev_error
        f_rev_shift = abs(leader.f_rev_slope * f_rev_change)
        self._follow_f_rev(before, f_rev_change, leader)

        by_side = {band.side: band for band in bands}
        for side in spectrum.sides.numbers:
            band = by_side.get(side, leader)
            shape = band.shape if band.is_detected else leader.shape
            if not leader.shape[SPACING]:
                shape = envelope_of(shape)  # only the leader's satellites are told apart
            area = self._expected_area(band, leader, evidence, len(bands))
            is_used = side not in consensus.spoilt
            self._table.set_shape(side, shape, area, is_used)
            self.means.move_origin(side, consensus.offset + band.f_rev_slope * f_rev_change)
        self.means.move_alignment(consensus.offset)
        return self._is_track_off(before, f_rev_shift)

    def _renew_form(self, seen: list[Sideband], leader: Sideband) -> None:
        """One fit's noise must not lift a doubt, and a peak that has passed must not keep one."""
        if not any(band.is_whole for band in seen):
            return
        means = self.means
        form = form_of(seen, means.bins_per_tune, means.blur.resolution, means.mean_track)
        kept = self.form.sigma * _SIGMA_MEMORY**self._form_age
        if not (self.form.sigma or form.has_unlike_widths):
            kept = _FIRST_SIGMA * leader.width
        self.form = form._replace(sigma=max(form.sigma, kept))
        self._form_age = 0
        evidence = sum(band.outline.lopsided_evidence for band in seen)
        is_evident = evidence * _LOPSIDED_FRAMES > _EVIDENT * means.frames
        if form.sigma > leader.width and is_evident and means.frames > _LOPSIDED_FRAMES:
            means.fade(_LOPSIDED_FRAMES)
            self._next_fit = _LOPSIDED_FRAMES + _LOPSIDED_FRAMES // _WAIT_DIVISOR + 1

    def _follow_f_rev(self, before: Consensus, change: float, leader: Sideband) -> None:
        """Tell the consensus if the correction of f_rev keeps moving one way."""
        consensus = self.consensus
        is_converged = self.means.frames > CONVERGING_FRAMES
        shift = abs(leader.f_rev_slope * change)
        if before.is_confirmed and shift > HARMLESS_TUNE * self.means.bins_per_tune:
            # Once, or to and fro, it may be a satellite. Twice one way, f_rev is running off.
            consensus.has_parted |= change * self._last_f_rev_change > 0
            if is_converged:
                self._last_f_rev_change = change
        if change * self._f_rev_drift < 0 or not consensus.f_rev_error:
            self._f_rev_drift = 0.0
        if is_converged:
            self._f_rev_drift += change
        # The means lag behind a drift, by about as much as they have lately followed it.
        lag = _LAG_PER_DRIFT * leader.f_rev_slope * self._f_rev_drift
        consensus.sigma = math.hypot(consensus.sigma, lag)

    def _expected_area(
        self, band: Sideband, leader: Sideband, evidence: float, sidebands: int
    ) -> float:
        """The area to look for on a side in the next frames."""
        if not band.is_detected:
            return min(leader.area, band.area + band.area_sigma)
        if band is not leader:
            return band.area
        # The track follows the leader's noise too, which makes it seem stronger than it is.
        unbiased = band.area * evidence / (evidence + _FOLLOWED_NOISE)
        return max(unbiased, _WEAKEST * self.means.frame_noise_area(leader.width, sidebands))

    def _summarise(self, seen: list[Sideband], leader: Sideband, evidence: float) -> Summary:
        strongest = max(seen, key=lambda band: band.area).shape
        widths = [band.width for band in seen]
        is_alike = max(widths) < _PLAIN_WIDTH_RATIO * min(widths)
        is_high = peak_height(leader.shape, self.means.blur) > _DRIVEN_HEIGHT
        is_smooth = not any(band.shape[SPACING] for band in seen)
        return Summary(
            evidence=evidence,
            area=leader.area,
            width=leader.width,
            widest=max(widths),
            spacing=float(leader.shape[SPACING]),
            satellite_doubt=self._satellite_doubt(leader),
            finest_width=float(strongest[CORE if strongest[SPACING] else WIDTH]),
            may_be_driven=is_high and not self.form.is_gaussian,
            is_plain=is_smooth and is_alike and not self.consensus.has_spoilt,
        )

    def _satellite_doubt(self, leader: Sideband) -> float:
        """A comb that has stayed in its place has kept its centre, though the means have faded."""
        before = self.summary
        has_stayed = abs(leader.offset) < leader.shape[SPACING] / 2
        if not (has_stayed and before.spacing and before.evidence):
            return leader.satellite_doubt
        kept = _DOUBT_GROWTH * max(before.satellite_doubt, _LEAST_KEPT_DOUBT)
        return min(leader.satellite_doubt, kept)

    def _is_track_off(self, before: Consensus, f_rev_shift: float) -> bool:
        """Whether the fit has moved the tune, or widened its sigma, by half a sideband or more."""
        consensus = self.consensus
        summary = self.summary
        # On a smooth sideband with the same sides and f_rev, the track knows better than the mean.
        is_f_rev_new = consensus.f_rev_error != before.f_rev_error
        track_miss = 0.0
        if summary.spacing or is_f_rev_new or consensus.spoilt != before.spoilt:
            track_miss = abs(self.means.centre - self.means.track + consensus.offset)
        sigma_growth = consensus.sigma - 2 * before.sigma
        allowed = max((summary.spacing or summary.width) / 2, self.means.blur.resolution)
        return max(track_miss, f_rev_shift, sigma_growth) > allowed
