"""The slow part: a mean spectrum of each side, aligned on the track, and the shapes fitted to it.

Lengths are in bins of the sides' grid.
"""

import math
from typing import Any, NamedTuple

from estimators.beam import frame
from estimators.beam.alignment import Alignment
from estimators.beam.boxes import best_peak, running_sums
from estimators.beam.exciter import Exciter, harmonic_of
from estimators.beam.fit import fit_sideband
from estimators.beam.frame import DISPERSION, IS_USED, ORIGIN
from estimators.beam.partners import Consensus, Sideband, is_far_partner, reconcile
from estimators.beam.shape import (
    AREA,
    CENTRE,
    CORE,
    PARAMETERS,
    SPACING,
    WIDTH,
    Blur,
    noise_area,
    whole_width,
)
from preprocessing.arrays import DoubleRows, Doubles, FloatStack
from preprocessing.f_rev.check import HARMLESS_TUNE, LARGEST_F_REV_ERROR
from preprocessing.kernels.jit import clear, copy_into, kernel
from preprocessing.kernels.lanes import aligned_zeros
from preprocessing.kernels.state import State
from preprocessing.spectrum import MAX_SIDES, Sides, Spectrum

BINNING_VARIANCE = 1 / 6
"""What one linear interpolation adds to a shape, in bins squared."""
_LONGEST_WAIT, _WAIT_SHARE = 16, 4  # frames between fits: a quarter of those seen, up to this
_FADED_FRAMES = 4
_WEAKEST = 1.0  # the least area that is tracked, in standard deviations of one frame's noise
_FOLLOWED_NOISE = 10.0  # log likelihood that a faint track gathers by following the noise
_LACKING = 0.4  # of the strongest sideband's area; with less, a partner may be elsewhere
_PARTNER_EVIDENCE = 12.0  # log likelihood that pays for the search for a displaced partner
_PARTNER_WIDTHS, _LARGEST_PARTNER_OFFSET = 3, 0.1  # how far a leak may lie from it; in tune
_REVEALING_EVIDENCE = 100.0  # log likelihood, by which a wider partner of equal power shows too
CONVERGING_FRAMES = 8
"""In which new shapes, and a new correction of f_rev, may still move."""
_PLAIN_WIDTH_RATIO = 1.5  # sidebands that differ by less still fold into one Gaussian


class Summary(NamedTuple):
    """The last fit."""

    evidence: float = 0.0
    """Log-likelihood ratio of the mean spectra against noise."""
    area: float = 0.0
    """Like the next three, that of the sideband which says most of the tune; 0 before any fit."""
    width: float = 0.0
    spacing: float = 0.0
    doubt: float = 0.0
    finest: float = math.inf
    """The RMS width of the strongest sideband, or of its central satellite, without the blur."""
    is_plain: bool = False
    """All sidebands are clean, smooth and alike."""


def _strongest(bands: list[Sideband]) -> Sideband:
    return max(bands, key=lambda band: band.area * band.is_detected)


def _is_lacking(band: Sideband, strongest: Sideband) -> bool:
    return band.area < _LACKING * strongest.area or not band.is_detected


def _summarise(seen: list[Sideband], leader: Sideband, evidence: float, has_leak: bool) -> Summary:
    strongest, widths = max(seen, key=lambda band: band.area).shape, [band.width for band in seen]
    is_smooth = not any(band.shape[SPACING] for band in seen)
    return Summary(
        evidence,
        leader.area,
        leader.width,
        float(leader.shape[SPACING]),
        leader.doubt,
        float(strongest[CORE if strongest[SPACING] else WIDTH]),
        is_smooth and not has_leak and max(widths) < _PLAIN_WIDTH_RATIO * min(widths),
    )


class MeanSpectra(State):
    """Writes the fitted shapes into `table`, whose columns `frame` describes."""

    consensus: Consensus
    summary: Summary
    frames: int
    may_hide_partner: bool
    """The sideband has no partner, but one elsewhere is not yet ruled out."""
    table: DoubleRows
    _means: FloatStack
    _alignment: Alignment
    _blur: Blur
    """Of the means, at the last fit."""
    _next_fit: int
    _is_waiting: bool
    """The sides have been fitted, and the next frame is to adopt that."""
    _sweep_square: float
    _placed: tuple[float, float]
    """Where the last frame was put, and where its track was."""

    def __init__(self, table: Doubles, bins: int, exciter: Exciter) -> None:
        self.table, self._bins, self._exciter = table, bins, exciter
        self._means = aligned_zeros((2, MAX_SIDES, bins))
        self.reset()

    def reset(self) -> None:
        self.consensus, self.summary = Consensus(), Summary()
        self._has_far_partner = self._was_far_alike = self.may_hide_partner = False
        self.restart()

    @kernel
    def sweep(self) -> float:
        """The RMS of the frames' sweeps."""
        return math.sqrt(self._sweep_square)

    def restart(self) -> None:
        """Empty the means. The shapes stay until the next fit."""
        self._means.fill(0)
        self.table[:, ORIGIN], self.table[:, DISPERSION] = self._bins / 2, 1
        self.table[:, frame.TRENDS :] = 0
        self._alignment, self._is_waiting = Alignment(), False
        self._waiting: list[Sideband] = []
        self.frames, self._next_fit, self._sweep_square = 0, 1, 0.0
        self.summary = self.summary._replace(evidence=0.0)

    def fade(self) -> None:
        """The beam is changing: keep only the worth of a few frames, and fit again."""
        if self.frames > _FADED_FRAMES:
            self._means *= _FADED_FRAMES * (1 - frame.MEMORY) / (1 - frame.MEMORY**self.frames)
            self.frames = _FADED_FRAMES
        self.table[:, frame.TRENDS :] = 0
        self._next_fit, self._is_waiting = 0, False

    @kernel
    def open_side(self, side: int, neighbour: int) -> None:
        """A ramp has brought a side into the band: it starts as its neighbour is."""
        row = side % MAX_SIDES
        copy_into(self.table[row], self.table[neighbour % MAX_SIDES])
        self.table[row, IS_USED] = 1
        clear(self._means[0, row])
        clear(self._means[1, row])

    @kernel
    def add(self, sides: Sides, sweep: float, track: float, sigma: float, share: float) -> bool:
        """Gives whether a fit is due."""
        centre = self._alignment.centre(track, sigma, self.summary.spacing)
        frame.accumulate(sides, self.table, self._means, centre, share)
        self.frames, self._placed = self.frames + 1, (centre, track)
        gain = max(1 / self.frames, 1 - frame.MEMORY)
        self._sweep_square += gain * (sweep**2 - self._sweep_square)
        return self._is_waiting or self.frames >= self._next_fit

    def fit(self, spectrum: Spectrum, blur: Blur) -> bool:
        """Gives whether it shows that the last frame's track or f_rev may be well off."""
        return self._adopt(self._fit_sides(spectrum, blur), spectrum)

    def fit_when_due(self, spectrum: Spectrum, blur: Blur) -> bool:
        """As `fit`. One frame hardly changes a long mean, so then two frames share the work."""
        if self._is_waiting:
            return self._adopt(self._waiting, spectrum)
        bands = self._fit_sides(spectrum, blur)
        if bands and self.frames > _LONGEST_WAIT * _WAIT_SHARE:
            self._waiting, self._is_waiting = bands, True
            return False
        return self._adopt(bands, spectrum)

    def _fit_sides(self, spectrum: Spectrum, blur: Blur) -> list[Sideband]:
        """The sidebands that the band covers at the track."""
        self._next_fit = self.frames + min(self.frames // _WAIT_SHARE + 1, _LONGEST_WAIT)
        sweep, centre = math.sqrt(self._sweep_square), self._placed[0]
        self._blur = blur = Blur(blur.variance + BINNING_VARIANCE, sweep, blur.resolution)
        per_tune, reach = 2 * self._bins, max(self.summary.width, 2 * blur.resolution, 2.0)
        covered = spectrum.sides.covering(centre / per_tune, reach / per_tune)
        bands = [self._fit_side(spectrum, side, centre, 0.0) for side in covered]
        if len(bands) > 1:
            bands = self._with_displaced_partners(bands, spectrum, centre)
        self._look_for_far_partner(bands, spectrum, centre)
        return bands

    def _with_displaced_partners(
        self, bands: list[Sideband], spectrum: Spectrum, centre: float
    ) -> list[Sideband]:
        """A small error of f_rev, or a leak, may have put a missing partner beside the track."""
        strongest = _strongest(bands)
        found = []
        for band in bands:
            if _is_lacking(band, strongest):
                span = 2 * abs(band.lever) * LARGEST_F_REV_ERROR + _PARTNER_WIDTHS * strongest.width
                span = min(span, _LARGEST_PARTNER_OFFSET * 2 * self._bins)
                displaced = self._fit_side(spectrum, band.side, centre, span)
                if displaced.evidence > band.evidence + _PARTNER_EVIDENCE:
                    band = displaced
            found.append(band)
        return found

    def _look_for_far_partner(
        self, bands: list[Sideband], spectrum: Spectrum, centre: float
    ) -> None:
        """A large error of f_rev puts the partner anywhere on its side, even if the band does not
        reach the place where it belongs."""
        self._has_far_partner = self.may_hide_partner = False
        was_suspected = self._was_far_alike
        if not bands or not (own := _strongest(bands)).is_detected:
            return
        partners = [band for band in bands if (band.side - own.side) % 2]
        if any(not _is_lacking(band, own) for band in partners):
            return
        for side in (own.side - 1, own.side + 1):
            if side in spectrum.sides.numbers:
                far = self._fit_side(spectrum, side, centre, self._bins / 2)
                is_alike = is_far_partner(far, own)
                # In a few frames, the other plane's weaker sideband can have as much power.
                self._has_far_partner |= is_alike and self.frames > CONVERGING_FRAMES
                self.may_hide_partner |= is_alike or own.evidence < _REVEALING_EVIDENCE
                self.may_hide_partner |= was_suspected and self.frames <= CONVERGING_FRAMES
                self._was_far_alike |= is_alike

    def _fit_side(self, spectrum: Spectrum, side: int, centre: float, span: float) -> Sideband:
        """The sideband on the track, or with a `span` the clearest one within it."""
        shape, fitted, offset, width = self._fit_mean(side % MAX_SIDES, span)
        per_tune = 2 * self._bins
        harmonic = harmonic_of(side, (centre + offset) / per_tune)
        lever = (-harmonic if side % 2 else harmonic) * per_tune
        is_excited = self._exciter.covers(harmonic, width / per_tune, spectrum.f_rev_hz)
        return Sideband._make((side, shape, *fitted, lever, is_excited))

    @kernel
    def _fit_mean(self, row: int, span: float) -> tuple[Doubles, tuple[Any, ...], float, float]:
        """A shape; Sideband's fields from `area` to `is_whole`; and its offset and its width."""
        x, w, blur = self._means[0, row], self._means[1, row], self._blur
        origin = start = self.table[row, ORIGIN]
        sums = running_sums(x, w)
        if span:
            longest = min(span, _LARGEST_PARTNER_OFFSET * 2 * len(x))
            start = best_peak(sums, origin, span, (2 * blur.resolution, longest))
        shape, fit = fit_sideband(x, w, sums, blur, start, self.table[row][:PARAMETERS])
        width, offset = whole_width(shape, blur), shape[CENTRE] - origin
        measured = shape[AREA], fit.area_sigma, offset, fit.centre_sigma, width
        return shape, (*measured, fit.doubt, fit.evidence, fit.is_whole), offset, width

    @kernel
    def _weakest_area(self, width: float, sidebands: int) -> float:
        return _WEAKEST * noise_area(width, self._blur, sidebands)

    @kernel
    def _set_side(self, side: int, shape: Doubles, area: float, move: float, is_used: bool) -> None:
        row = self.table[side % MAX_SIDES]
        copy_into(row, shape)
        row[AREA], row[ORIGIN], row[IS_USED] = area, row[ORIGIN] + move, is_used

    def _adopt(self, bands: list[Sideband], spectrum: Spectrum) -> bool:
        self._is_waiting = False
        if not bands:
            return False
        before, blur, (centre, track) = self.consensus, self._blur, self._placed
        self.consensus = consensus = reconcile(bands, before, blur.sweep)
        consensus.has_parted |= self._has_far_partner
        used = [band for band in bands if band.side not in consensus.spoilt]
        seen = [band for band in used if band.is_detected]
        evidence = sum(max(band.evidence, 0.0) for band in used)
        if not seen:
            self.summary = self.summary._replace(evidence=evidence)
            return False
        leader = min(seen, key=lambda band: band.offset_sigma)
        by_side = {band.side: band for band in bands}
        change = consensus.f_rev_error - before.f_rev_error
        has_moved = abs(leader.lever * change) > HARMLESS_TUNE * 2 * self._bins
        consensus.has_parted |= (
            before.is_confirmed and has_moved and self.frames > CONVERGING_FRAMES
        )
        for side in spectrum.sides.numbers:
            band = by_side.get(side, leader)
            shape, area = band.shape, band.area
            if not band.is_detected:  # too faint for a shape of its own
                shape, area = leader.shape, min(leader.area, band.area + band.area_sigma)
            elif band is leader:
                weakest = self._weakest_area(leader.width, len(bands))
                area = max(area * evidence / (evidence + _FOLLOWED_NOISE), weakest)
            move = consensus.offset + band.lever * change
            self._set_side(side, shape, area, move, side not in consensus.spoilt)
        self._alignment.move(consensus.offset)
        self.summary = summary = _summarise(seen, leader, evidence, bool(consensus.spoilt))
        is_changed = summary.spacing or change or consensus.spoilt != before.spoilt
        allowed = max((summary.spacing or summary.width) / 2, blur.resolution)
        misses = (
            abs(centre - track + consensus.offset) if is_changed else 0.0,
            abs(leader.lever * change),
            consensus.sigma - 2 * before.sigma,
        )
        return max(misses) > allowed
