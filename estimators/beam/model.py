"""The model's top: each frame's likelihood, and what is learned from the tracked frame."""

import math
from typing import Any

import numpy as np

from estimators.base import BeamFindings
from estimators.beam import frame
from estimators.beam.exciter import Exciter
from estimators.beam.frame import DISPERSION, IS_USED, TAIL_DOUBT
from estimators.beam.least_error import least_error
from estimators.beam.means import BINNING_VARIANCE, CONVERGING_FRAMES, MeanSpectra
from estimators.beam.narrow import LINE_WIDTH_TUNE, NarrowLines
from estimators.beam.other_peaks import Surroundings
from estimators.beam.shape import (
    AREA,
    LONGEST_SWEEP,
    PARAMETERS,
    SWEEP_VARIANCE,
    TYPICAL_WIDTH_TUNE,
    WIDEST_TUNE,
    WIDTH,
    Blur,
    noise_area,
)
from estimators.tracking import Belief, Shape
from preprocessing.arrays import DoubleRows, Doubles, FloatRows, Floats
from preprocessing.f_rev.check import HARMLESS_TUNE
from preprocessing.folding import searched_bins, side_bins
from preprocessing.kernels.jit import clear, kernel
from preprocessing.kernels.lanes import aligned_zeros
from preprocessing.kernels.state import State
from preprocessing.settings import Acquisition
from preprocessing.spectrum import MAX_SIDES, Advice, Sides, Spectrum

_WINDOW_WIDTH = 0.35  # RMS of a line's main lobe, in spectrum bins
_SOUGHT = 1.5  # the area looked for at first, in standard deviations of one frame's noise
_LOST_FRAMES = 16  # without a track, before the next beam is taken to be another
_SEARCH_SIGMAS, _SEARCH_TUNE = 3.0, 2e-3  # around the expected place, besides the width
_PATIENCE_FRAMES = 12  # for a partner of equal power to show, at −20 dB
_SETTLED_EVIDENCE = 25.0  # log likelihood, from which a fitted width is good to a third
_FAINT_SIGMAS = 7.0  # the reference signal at −18 dB
_PLAIN_FRAMES = 16  # by then satellites show, in any beam that `classical` can call OK
_WIDE_TUNE = 6e-3  # RMS, from which the floor's median eats into a sideband
_WIDEST_ALONE_TUNE = 0.02  # with neither partner nor satellites, a wider one may be the floor's
_REACH_WIDTHS = 3.5  # a sideband's power ends there
_HARMLESS_DISPERSION = 1.4  # motion within a frame gives as much, and does not blur the tune
_SWEEP_PER_RMS = SWEEP_VARIANCE**-0.5
_NOTHING_DUE, _FIT_DUE, _DRIFTED, _PARTED, _LOST = range(5)


class BeamModel(State):
    """Call `evaluate` for a frame's likelihood, and `learn` with what was made of it.

    Lengths are kept in bins of the sides' grid.
    """

    advice: Advice
    shape: Shape
    is_plain: bool
    """Whether the folded spectrum is known to show one smooth bump at the tune."""
    is_faint: bool
    """Whether a sideband is known, and barely stands out of one frame's noise."""
    folded: FloatRows
    """The last evaluated frame's x and w, of the sides that carry the tune."""
    _llr: Floats
    _table: DoubleRows
    _means: MeanSpectra
    _narrow: NarrowLines
    _surroundings: Surroundings
    _per_tune: float
    _searched: tuple[int, int]
    _keeps_lines: bool
    _blur: Blur
    _sides: tuple[int, int]
    """The first that the last frame had, and how many."""
    _lost: int
    _width: float
    _finest: float
    _dispersion: float
    _parting: float
    _is_lone_line: bool
    _is_astray: bool
    _is_added: bool

    def __init__(self, acquisition: Acquisition) -> None:
        self._bins = bins = side_bins(acquisition.grid_bins)
        self._per_tune, self._table = 2.0 * bins, np.zeros((MAX_SIDES, frame.COLUMNS))
        self._llr, self.folded = aligned_zeros(bins), aligned_zeros((2, bins))
        self.advice, self.shape, self._blur = Advice(bins), Shape(0.0), Blur(1.0, 0.0, 1.0)
        self.configure(acquisition)
        self.reset()

    def configure(self, acquisition: Acquisition) -> None:
        self._mask, self._keeps_lines = acquisition.low_tune_mask, acquisition.keeps_lines
        self._exciter = Exciter(acquisition)
        self._searched = searched_bins(acquisition.searched_tunes, self._bins)
        self._means = MeanSpectra(self._table, self._bins, self._exciter)

    def reset(self) -> None:
        self._surroundings = Surroundings(self._mask)
        self.forget_beam()

    def restart(self) -> None:
        self._surroundings.forget_track()
        self.forget_beam()

    def forget_beam(self) -> None:
        self._means.reset()
        self._narrow = NarrowLines(self._keeps_lines)
        self._table[:, DISPERSION], self._table[:, TAIL_DOUBT] = 1, 0
        self._sides, self._lost, self._dispersion = (0, 0), 0, 1.0
        self._width = self._finest = TYPICAL_WIDTH_TUNE * self._per_tune
        self._is_lone_line = self._is_astray = False
        self._parting = 0.0
        self.advice.clear()
        self._describe()

    def give_way(self) -> None:
        """Forget the shapes, which have grown to suit the wrong peak."""
        self.forget_beam()
        self._surroundings.give_way()

    @property
    def rival_tune(self) -> float:
        return self._surroundings.rival_tune

    def without_leaks(self, sides: Sides) -> Sides:
        """Empty on the sides that must not carry the tune."""
        if not (spoilt := self._means.consensus.spoilt):
            return sides
        is_clean = np.array([[side not in spoilt] for side in sides.numbers])
        return Sides(sides.x * is_clean, sides.w * is_clean, sides.first)

    @property
    def steady_frames(self) -> int:
        """Since the beam last changed its shape."""
        return self._means.frames

    @property
    def power(self) -> float:
        """The leading sideband's, in units of one spectrum bin's noise."""
        return (self._means.summary.area or math.inf) / self._blur.resolution

    def comb_span(self, belief: Belief) -> tuple[int, int]:
        """The bins of a tracked sideband that has satellites; none for any other."""
        spacing = self._means.summary.spacing
        if not (belief.is_locked and spacing):
            return 0, 0
        centre = (belief.tune + belief.step) * self._per_tune
        reach = _REACH_WIDTHS * self._width + spacing
        return max(math.floor(centre - reach), 0), math.ceil(centre + reach)

    def evaluate(self, spectrum: Spectrum, belief: Belief, periods: int) -> Floats:
        """Log-likelihood ratios on the sides' grid, valid until the next call.

        A clear sideband that the shapes do not explain is fitted at once.
        """
        self._is_added = False
        peak, is_new = self._correlate(spectrum, belief, periods)
        if not math.isnan(peak):
            if is_new:
                self._means.restart()
            else:
                self._means.fade()
            self._add_and_fit(spectrum, peak, 0.0, 1.0)
            self._is_added = True
            self._correlate(spectrum, belief, periods)
        return self._llr

    def watch(self, spectrum: Spectrum, belief: Belief) -> BeamFindings:
        """In place of `evaluate` and `learn`, for an estimator that needs no likelihood."""
        return self.learn(spectrum, belief, False)

    def learn(self, spectrum: Spectrum, belief: Belief, is_evaluated: bool = True) -> BeamFindings:
        if due := self._follow(spectrum, belief, is_evaluated):
            self._catch_up(due, spectrum, belief)
        found = BeamFindings._make(self._findings(spectrum, belief))
        if self._exciter.is_named:
            consensus = self._means.consensus
            is_on_it = self._exciter.carries(spectrum, consensus, belief.tune, found.width)
            return found._replace(rests_on_exciter=is_on_it)
        return found

    def _catch_up(self, due: int, spectrum: Spectrum, belief: Belief) -> None:
        if due == _FIT_DUE:
            self._is_astray = self._means.fit_when_due(spectrum, self._blur)
        elif due == _LOST:
            self.forget_beam()
        elif due == _DRIFTED:
            self._means.fade()
            self._fit_on_track(spectrum, belief)
        else:
            self._fit_parted(spectrum, belief)

    def _fit_parted(self, spectrum: Spectrum, belief: Belief) -> None:
        """A mean of the old places and the new would hide how far a sideband has moved."""
        means = self._means
        error_before = means.consensus.f_rev_error
        means.restart()
        self._fit_on_track(spectrum, belief)
        self._is_astray = True
        consensus = means.consensus
        is_sharp = self._finest < HARMLESS_TUNE * self._per_tune  # so one frame can clear it
        is_cleared = is_sharp and consensus.is_confirmed and consensus.f_rev_error == error_before
        # On a ramp, the pickup's response changes one sideband alone.
        consensus.has_parted |= not (is_cleared or spectrum.smear)

    def _fit_on_track(self, spectrum: Spectrum, belief: Belief) -> None:
        track = belief.tune * self._per_tune
        self._add_and_fit(spectrum, track, belief.sigma * self._per_tune, belief.certainty)

    def _add_and_fit(self, spectrum: Spectrum, track: float, sigma: float, share: float) -> None:
        blur = self._blur
        self._means.add(spectrum.sides, blur.sweep, track, sigma, share)
        self._is_astray = self._means.fit(spectrum, blur)

    @kernel
    def _correlate(self, spectrum: Spectrum, belief: Belief, periods: int) -> tuple[float, bool]:
        """Gives the place of a sideband that needs a fit, or NaN, and whether it is a new one."""
        if not self._is_added:
            self._prepare(spectrum, belief)
        scale, means = self._per_tune, self._means
        reach = (_SEARCH_SIGMAS * periods * belief.sigma + _SEARCH_TUNE) * scale + self._width
        expected = (belief.tune + periods * belief.step) * scale, reach * belief.is_locked
        peak, is_away, is_surprised = frame.evaluate(
            spectrum.sides,
            self._table,
            self._blur,
            expected,
            self._searched,
            self._llr,
            self.folded,
        )
        if self._is_added and means.summary.width:
            self._width = means.summary.width
        self._describe()
        is_new = not means.frames or (is_away and is_surprised)
        has_changed = is_surprised or (is_away and belief.is_locked)
        return peak if is_new or has_changed else math.nan, is_new

    @kernel
    def likelihoods_at(self, sides: Sides, tune: float, apart: float, steps: Doubles) -> Doubles:
        """The learned shapes' log-likelihood ratios at tune + apart × steps, in a watched frame."""
        scale = self._per_tune
        return frame.likelihoods_at(
            sides, self._table, self._blur, tune * scale, apart * scale, steps
        )

    @kernel
    def _prepare(self, spectrum: Spectrum, belief: Belief) -> None:
        scale, first, count = self._per_tune, spectrum.sides.first, len(spectrum.sides.x)
        resolution, (known, known_count) = spectrum.resolution * scale, self._sides
        sweep = math.hypot(belief.step * belief.is_locked, _SWEEP_PER_RMS * spectrum.smear)
        variance = (_WINDOW_WIDTH * resolution) ** 2 + BINNING_VARIANCE
        self._blur = Blur(variance, min(sweep, WIDEST_TUNE) * scale, resolution)
        self._is_astray, self._sides = False, (first, count)
        if not self._means.summary.area:
            width = max(TYPICAL_WIDTH_TUNE * scale, resolution / 2)
            for side in range(MAX_SIDES):
                row = self._table[side]
                clear(row[:PARAMETERS])
                row[IS_USED], row[WIDTH] = 1, width
                row[AREA] = _SOUGHT * noise_area(width, self._blur, count - 1)
            return
        for side in range(first, first + count):
            neighbour = min(max(side, known), known + known_count - 1)
            if neighbour != side:
                self._means.open_side(side, neighbour)

    @kernel
    def _follow(self, spectrum: Spectrum, belief: Belief, is_evaluated: bool) -> int:
        """Add the frame to the means, unless the beam has drifted away from them or is lost."""
        means, centre, sides = self._means, belief.tune * self._per_tune, spectrum.sides
        if not is_evaluated:
            self._is_added = False
            self._prepare(spectrum, belief)
            frame.sum_used(sides, self._table, self.folded)
        if not belief.is_locked:
            self._lost += means.frames > 0
            return _LOST if means.frames and self._lost > _LOST_FRAMES else _NOTHING_DUE
        self._lost = 0
        compared = frame.compare(sides, self._table, self._blur, centre)
        self._dispersion = compared.dispersion
        self._finest = compared.finest
        self._width = compared.width
        self._parting = compared.parting
        is_known = means.consensus.is_confirmed and means.frames > CONVERGING_FRAMES
        if compared.has_parted and is_known:
            return _PARTED
        if self._is_added:
            return _NOTHING_DUE
        if (compared.has_drifted or compared.has_parted) and means.summary.area:
            return _DRIFTED
        sigma = belief.sigma * self._per_tune
        is_due = means.add(sides, self._blur.sweep, centre, sigma, belief.certainty)
        return _FIT_DUE if is_due else _NOTHING_DUE

    @kernel
    def _findings(self, spectrum: Spectrum, belief: Belief) -> tuple[Any, ...]:
        """The fields of BeamFindings, but for the exciter's. It also renews the advice."""
        means, scale, advice = self._means, self._per_tune, self.advice
        summary, consensus = means.summary, means.consensus
        width, is_confirmed = max(self._width, summary.width) / scale, consensus.is_confirmed
        lacks_partner = consensus.is_unconfirmed or means.may_hide_partner
        is_waiting = lacks_partner and means.frames < _PATIENCE_FRAMES
        is_parting = self._parting > 2 * HARMLESS_TUNE * scale
        is_in_doubt = is_waiting or is_parting or self._is_astray
        is_settled = summary.evidence > _SETTLED_EVIDENCE and not is_in_doubt
        may_be_tone = self._narrow.follow(spectrum, means, self._blur, belief, advice)
        is_clear = is_settled and belief.is_locked and not may_be_tone
        widest_line = LINE_WIDTH_TUNE * (2 if self._is_lone_line else 1)  # a passing peak widens it
        is_lone = not (is_confirmed or self._keeps_lines)
        self._is_lone_line = is_lone_line = is_lone and self._finest < widest_line * scale
        track = belief.tune, width, belief.age <= 1, is_lone_line, is_clear

        is_sideband = width < _WIDEST_ALONE_TUNE or is_confirmed or summary.spacing > 0
        reach = _REACH_WIDTHS * width if is_clear and width > _WIDE_TUNE and is_sideband else 0.0
        advice.f_rev_error, advice.is_tracking = consensus.f_rev_error, is_clear
        advice.wide_sideband = belief.tune, reach
        self._describe()
        around = self._surroundings.look(self.folded, spectrum, track)
        itself = is_settled, is_lone_line, not may_be_tone and width < WIDEST_TUNE
        partners = consensus.is_foreign, consensus.has_gap, False, is_confirmed
        return around + itself + partners + (width, consensus.has_parted)

    @kernel
    def _describe(self) -> None:
        """Bring the public fields up to date."""
        means, finest, scale, shape = self._means, self._finest, self._per_tune, self.shape
        summary, consensus = means.summary, means.consensus
        is_line, evidence = (
            finest < LINE_WIDTH_TUNE * scale,
            max(summary.evidence, _SETTLED_EVIDENCE),
        )
        sweep = means.sweep() / finest
        share = least_error(self._dispersion, sweep, evidence, is_line, consensus.has_spoilt)
        is_resolved = self._blur.sweep < LONGEST_SWEEP * summary.spacing
        shape.width, shape.spacing = self._width / scale, is_resolved * summary.spacing / scale
        shape.sharpness = min(_HARMLESS_DISPERSION / self._dispersion, 1.0)
        shape.sigma, shape.doubt = (
            math.hypot(share * finest, consensus.sigma) / scale,
            summary.doubt,
        )
        self.is_plain = summary.is_plain and means.frames >= _PLAIN_FRAMES
        noise = noise_area(summary.width, self._blur, self._sides[1] - 1)
        self.is_faint = (
            summary.evidence > _SETTLED_EVIDENCE and summary.area < _FAINT_SIGMAS * noise
        )
