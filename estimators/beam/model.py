"""The model's top: each frame's likelihood, and what is learned from the tracked frame."""

import math

import numpy as np

from estimators.base import BeamFindings
from estimators.beam import frame
from estimators.beam.exciter import Exciter, harmonic_of
from estimators.beam.fit import TYPICAL_WIDTH_TUNE, WIDEST_TUNE
from estimators.beam.frame import DISPERSION, IS_USED, TAIL_DOUBT, Expected
from estimators.beam.means import BINNING_VARIANCE, MeanSpectra
from estimators.beam.narrow import NarrowLines
from estimators.beam.shape import (
    AREA,
    PARAMETERS,
    SPACING,
    WIDTH,
    Blur,
    noise_area,
    resolved_spacing,
)
from estimators.beam.surroundings import Surroundings, Track
from estimators.tracking import Belief, Shape
from preprocessing.folding import searched_bins, side_bins
from preprocessing.settings import Acquisition
from preprocessing.spectrum import MAX_SIDES, Advice, Floats, Spectrum

_WINDOW_WIDTH = 0.35  # RMS of a line's main lobe, in spectrum bins
_SOUGHT = 1.5  # the area looked for at first, in standard deviations of one frame's noise
_LOST_FRAMES = 16  # without a track, before the next beam is taken to be another
_SEARCH_TUNE = 2e-3  # around the expected place, besides its sigma and width
_PATIENCE_FRAMES = 12  # for a partner of equal power to show, at −20 dB
_SETTLED_EVIDENCE = 25.0  # log likelihood, from which a fitted width is good to a third
# What no averaging removes, as shares of the sideband's finest width, from tracked beams:
_SHAPE_ERROR = 0.035  # any sideband
_MISFIT_ERROR, _USUAL_DISPERSION = 0.15, 1.1  # for each unit of dispersion above the usual
_SLOW_SWEEP = 0.2  # widths in a frame; quicker motion hides those two errors
_LINE_ERROR = 0.25  # a line is skewed by the tune's shift with amplitude
_DRIVEN_ERROR = 0.35  # beside a leak the beam is driven, and has no partner to check f_rev
_PLAIN_FRAMES = 16  # by then satellites show, in any beam that `classical` can call OK
_WIDE_TUNE, _WIDE_REACH = 6e-3, 3.5  # from this RMS the floor eats into a sideband; its widths
_WIDEST_ALONE_TUNE = 0.02  # with neither partner nor satellites, a wider one may be the floor's
_LINE_WIDTH_TUNE = 5e-4  # interference is narrower than this


class BeamModel:
    """Call `evaluate` for a frame's likelihood, and `learn` with what was made of it."""

    def __init__(self, acquisition: Acquisition) -> None:
        self._bins = bins = side_bins(acquisition.grid_bins)
        self._per_tune = 2.0 * bins
        self._table = np.zeros((MAX_SIDES, frame.COLUMNS))
        self._frame = np.zeros((3, bins), np.float32)
        self.folded = self._frame[1:]
        """The last evaluated frame's x and w, of the sides that carry the tune."""
        self._blur = Blur(1.0, 0.0, 1.0)
        self.configure(acquisition)
        self.reset()

    def configure(self, acquisition: Acquisition) -> None:
        self._acquisition, self._exciter = acquisition, Exciter(acquisition)
        self._searched = searched_bins(acquisition.searched_tunes, self._bins)
        self._means = MeanSpectra(self._table, self._bins, self._exciter)

    def reset(self) -> None:
        self._surroundings = Surroundings(self._acquisition.low_tune_mask)
        self.forget_beam()

    def restart(self) -> None:
        self._surroundings.forget_track()
        self.forget_beam()

    def forget_beam(self) -> None:
        self._means.reset()
        self._narrow = NarrowLines(self._bins, self._acquisition.keeps_lines)
        self._table[:, DISPERSION], self._table[:, TAIL_DOUBT] = 1, 0
        self._sides, self._lost, self._dispersion = range(0), 0, 1.0
        self._width = self._finest = TYPICAL_WIDTH_TUNE * self._per_tune
        self._is_lone_line, self.advice = False, Advice()
        self.correction = 0.0
        """After `learn`: how far the tune is from the track, where the track must move."""

    @property
    def shape(self) -> Shape:
        scale, leader = 1 / self._per_tune, self._means.summary.leader
        spacing = resolved_spacing(leader.shape, self._blur) if leader else 0.0
        consensus = self._means.consensus
        misfit = min(max(self._dispersion - _USUAL_DISPERSION, 0.0), 1.0)
        is_slow = self._means.sweep < _SLOW_SWEEP * self._finest
        share = math.hypot(
            (_SHAPE_ERROR + _MISFIT_ERROR * misfit) * is_slow,
            1 / math.sqrt(max(self._means.summary.evidence, _SETTLED_EVIDENCE)),
            _LINE_ERROR * (self._finest * scale < _LINE_WIDTH_TUNE),
            _DRIVEN_ERROR * bool(consensus.spoilt),
        )
        sigma = math.hypot(share * self._finest, consensus.sigma)
        sharpness = min(_USUAL_DISPERSION / self._dispersion, 1.0)
        return Shape(
            self._width * scale,
            sharpness,
            spacing * scale,
            sigma * scale,
            leader.doubt if leader else 0.0,
        )

    @property
    def is_plain(self) -> bool:
        """Whether the folded spectrum is known to show one smooth bump at the tune."""
        return self._means.summary.is_plain and self._means.frames >= _PLAIN_FRAMES

    @property
    def power(self) -> float:
        """The leading sideband's, in units of one spectrum bin's noise."""
        leader = self._means.summary.leader
        return leader.area / self._blur.resolution if leader else math.inf

    def give_way(self) -> float:
        """Forget the shapes, which have grown to suit the wrong peak; give the rival's tune."""
        self.forget_beam()
        return self._surroundings.give_way()

    def narrow_span(self, belief: Belief) -> tuple[int, int]:
        """The bins of a tracked sideband that is made of lines; none for any other."""
        leader = self._means.summary.leader
        if not (belief.is_locked and leader and self._finest < _LINE_WIDTH_TUNE * self._per_tune):
            return 0, 0
        if not (leader.shape[SPACING] or self._means.consensus.is_confirmed):
            return 0, 0
        centre, half = (
            (belief.tune + belief.step) * self._per_tune,
            4 * self._width + leader.shape[SPACING],
        )
        return max(int(centre - half), 0), int(centre + half) + 2

    def evaluate(self, spectrum: Spectrum, belief: Belief, periods: int) -> Floats:
        """Log-likelihood ratios on the sides' grid, valid until the next call.

        A clear sideband that the shapes do not explain is fitted at once.
        """
        self._prepare(spectrum, belief)
        scale, means = self._per_tune, self._means
        centre = (belief.tune + periods * belief.step) * scale
        reach = (3 * periods * belief.sigma + _SEARCH_TUNE) * scale + self._width
        expected = Expected(centre, reach * belief.is_locked, *self._searched)
        arguments = spectrum.sides, self._table, self._blur, expected, self._frame
        peak, is_away, is_surprised = frame.evaluate(*arguments)
        is_new = not means.frames or (is_away and is_surprised)
        has_changed = is_surprised or (is_away and belief.is_locked)
        self._is_added = not math.isnan(peak) and (is_new or has_changed)
        if self._is_added:
            if is_new:
                means.restart()
                self._table[:, DISPERSION] = 1
            else:
                means.fade()
            means.add(spectrum, self._blur, (peak, 0.0), 1.0)
            if leader := means.summary.leader:
                self._width = leader.width
            frame.evaluate(*arguments)
        return self._frame[0]

    def watch(self, spectrum: Spectrum, belief: Belief) -> BeamFindings:
        """In place of `evaluate` and `learn`, for an estimator that needs no likelihood."""
        self._prepare(spectrum, belief)
        frame.sum_used(spectrum.sides, self._table, self.folded)
        return self.learn(spectrum, belief)

    def learn(self, spectrum: Spectrum, belief: Belief) -> BeamFindings:
        if belief.is_locked:
            self._follow(spectrum, belief)
        elif self._means.frames:
            self._lost += 1
            if self._lost > _LOST_FRAMES:
                self.forget_beam()
        means, leader = self._means, self._means.summary.leader
        width = max(self._width, leader.width if leader else 0.0) / self._per_tune
        consensus = means.consensus
        is_waiting = consensus.is_unconfirmed and means.frames < _PATIENCE_FRAMES
        is_settled = means.summary.evidence > _SETTLED_EVIDENCE and not (
            is_waiting or self.correction
        )
        may_be_tone = self._narrow.follow(spectrum, self._table, self._blur, belief, consensus)
        is_clear = is_settled and belief.is_locked and not may_be_tone
        is_lone = not (consensus.is_confirmed or self._acquisition.keeps_lines)
        widest_line = _LINE_WIDTH_TUNE * (1 + self._is_lone_line)  # a passing sideband widens it
        self._is_lone_line = is_lone_line = is_lone and self._finest < widest_line * self._per_tune
        view = self._surroundings.look(
            self.folded, spectrum, Track(belief, width, is_lone_line, is_clear)
        )
        is_wide = is_clear and width > _WIDE_TUNE
        is_wide &= (
            width < _WIDEST_ALONE_TUNE or consensus.is_confirmed or self.shape.spacing > 0
            if is_wide
            else False
        )
        wide = belief.tune, _WIDE_REACH * width * is_wide
        self.advice = Advice(self._narrow.beam_lines, consensus.f_rev_error, is_clear, wide)
        return BeamFindings(
            *view,
            is_settled,
            is_lone_line,
            not may_be_tone and width < WIDEST_TUNE,
            consensus.is_foreign,
            consensus.has_gap,
            self._rests_on_exciter(spectrum, belief.tune, 2 * width),
            consensus.is_confirmed,
        )

    def _follow(self, spectrum: Spectrum, belief: Belief) -> None:
        means, centre, self._lost = self._means, belief.tune * self._per_tune, 0
        has_drifted, self._dispersion, self._finest, self._width = frame.compare(
            spectrum.sides, self._table, self._blur, centre
        )
        if self._is_added:
            return
        if has_drifted and means.summary.leader:
            means.fade()
        place = centre, belief.sigma * self._per_tune
        self.correction = means.add(spectrum, self._blur, place, belief.certainty) / self._per_tune

    def _prepare(self, spectrum: Spectrum, belief: Belief) -> None:
        scale, sides, known = self._per_tune, spectrum.sides.numbers, self._sides
        resolution = spectrum.resolution * scale
        sweep = math.hypot(belief.step * belief.is_locked, math.sqrt(12) * spectrum.smear) * scale
        variance = (_WINDOW_WIDTH * resolution) ** 2 + BINNING_VARIANCE
        self._blur = Blur(variance, min(sweep, WIDEST_TUNE * scale), resolution)
        self.correction, self._is_added, self._sides = 0.0, False, sides
        if self._means.summary.leader is None:
            self._table[:, :PARAMETERS], self._table[:, IS_USED] = 0, 1
            self._table[:, WIDTH] = width = max(TYPICAL_WIDTH_TUNE * scale, resolution / 2)
            self._table[:, AREA] = _SOUGHT * noise_area(width, self._blur, len(sides) - 1)
        elif sides != known:
            for side in sorted(set(sides) - set(known)):
                self._means.open_side(side, min(max(side, known[0]), known[-1]))

    def _rests_on_exciter(self, spectrum: Spectrum, tune: float, reach: float) -> bool:
        exciter, sides = self._exciter, spectrum.sides
        if exciter.may_cover(tune, reach) and not self._means.consensus.is_confirmed:
            return True
        if not exciter.has_frequencies:
            return False
        centre = round(tune * self._per_tune)
        half = round(max(reach, 2 * spectrum.resolution) * self._per_tune)
        near = slice(max(centre - half, 0), centre + half + 1)
        return any(
            exciter.covers(harmonic_of(side, tune), reach, spectrum.f_rev_hz)
            for side, w in enumerate(sides.w, sides.first)
            if self._table[side % MAX_SIDES, IS_USED] and w[near].any()
        )
