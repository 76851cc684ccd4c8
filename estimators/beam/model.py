"""The model's top: each frame's likelihood, and what is learned from the tracked frame."""

import math

import numpy as np

from estimators.base import BeamFindings
from estimators.beam import frame
from estimators.beam.exciter import Exciter
from estimators.beam.frame import DISPERSION, IS_USED, TAIL_DOUBT
from estimators.beam.least_error import least_error
from estimators.beam.means import BINNING_VARIANCE, MeanSpectra
from estimators.beam.narrow import LINE_WIDTH_TUNE, NarrowLines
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
from estimators.beam.surroundings import Surroundings
from estimators.tracking import Belief, Shape
from preprocessing.folding import searched_bins, side_bins
from preprocessing.settings import Acquisition
from preprocessing.spectrum import MAX_SIDES, Advice, Doubles, Floats, Sides, Spectrum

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


class BeamModel:
    """Call `evaluate` for a frame's likelihood, and `learn` with what was made of it.

    Lengths are kept in bins of the sides' grid.
    """

    def __init__(self, acquisition: Acquisition) -> None:
        self._bins = bins = side_bins(acquisition.grid_bins)
        self._per_tune, self._table = 2.0 * bins, np.zeros((MAX_SIDES, frame.COLUMNS))
        self._llr, self.folded = np.zeros(bins, np.float32), np.zeros((2, bins), np.float32)
        """The last evaluated frame's x and w, of the sides that carry the tune."""
        self._blur = Blur(1.0, 0.0, 1.0)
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
        self._narrow = NarrowLines(self._bins, self._keeps_lines)
        self._table[:, DISPERSION], self._table[:, TAIL_DOUBT] = 1, 0
        self._sides, self._lost, self._dispersion = range(0), 0, 1.0
        self._width = self._finest = TYPICAL_WIDTH_TUNE * self._per_tune
        self._is_lone_line, self.advice = False, Advice()
        self._is_astray = False

    def give_way(self) -> None:
        """Forget the shapes, which have grown to suit the wrong peak."""
        self.forget_beam()
        self._surroundings.give_way()

    @property
    def rival_tune(self) -> float:
        return self._surroundings.rival_tune

    @property
    def shape(self) -> Shape:
        means, finest, scale = self._means, self._finest, self._per_tune
        summary, consensus = means.summary, means.consensus
        is_line, evidence = (
            finest < LINE_WIDTH_TUNE * scale,
            max(summary.evidence, _SETTLED_EVIDENCE),
        )
        share = least_error(
            self._dispersion, means.sweep / finest, evidence, is_line, bool(consensus.spoilt)
        )
        return Shape(
            self._width / scale,
            min(_HARMLESS_DISPERSION / self._dispersion, 1.0),
            summary.spacing / scale if self._blur.sweep < LONGEST_SWEEP * summary.spacing else 0.0,
            math.hypot(share * finest, consensus.sigma) / scale,
            summary.doubt,
        )

    @property
    def is_plain(self) -> bool:
        """Whether the folded spectrum is known to show one smooth bump at the tune."""
        return self._means.summary.is_plain and self._means.frames >= _PLAIN_FRAMES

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
    def is_faint(self) -> bool:
        """Whether a sideband is known, and barely stands out of one frame's noise."""
        summary = self._means.summary
        noise = noise_area(summary.width, self._blur, len(self._sides) - 1)
        return summary.evidence > _SETTLED_EVIDENCE and summary.area < _FAINT_SIGMAS * noise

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
        self._prepare(spectrum, belief)
        scale, means = self._per_tune, self._means
        reach = (_SEARCH_SIGMAS * periods * belief.sigma + _SEARCH_TUNE) * scale + self._width
        expected = (belief.tune + periods * belief.step) * scale, reach * belief.is_locked
        shapes, outputs = (spectrum.sides, self._table, self._blur), (self._llr, self.folded)
        peak, is_away, is_surprised = frame.evaluate(*shapes, expected, self._searched, *outputs)
        is_new = not means.frames or (is_away and is_surprised)
        has_changed = is_surprised or (is_away and belief.is_locked)
        self._is_added = (is_new or has_changed) and not math.isnan(peak)
        if self._is_added:
            if is_new:
                means.restart()
            else:
                means.fade()
            self._is_astray = means.add(spectrum, self._blur, peak, 0.0, 1.0)
            self._width = means.summary.width or self._width
            frame.evaluate(*shapes, expected, self._searched, *outputs)
        return self._llr

    def watch(self, spectrum: Spectrum, belief: Belief) -> BeamFindings:
        """In place of `evaluate` and `learn`, for an estimator that needs no likelihood."""
        self._prepare(spectrum, belief)
        frame.sum_used(spectrum.sides, self._table, self.folded)
        return self.learn(spectrum, belief)

    def likelihoods_at(
        self, spectrum: Spectrum, tune: float, apart: float, steps: Doubles
    ) -> Doubles:
        """The learned shapes' log-likelihood ratios at tune + apart × steps, in a watched frame."""
        places = tune * self._per_tune, apart * self._per_tune, steps
        return frame.likelihoods_at(spectrum.sides, self._table, self._blur, *places)

    def learn(self, spectrum: Spectrum, belief: Belief) -> BeamFindings:
        means, scale = self._means, self._per_tune
        if belief.is_locked:
            self._follow(spectrum, belief)
        elif means.frames:
            self._lost += 1
            if self._lost > _LOST_FRAMES:
                self.forget_beam()
        summary, consensus = means.summary, means.consensus
        width, is_confirmed = max(self._width, summary.width) / scale, consensus.is_confirmed
        is_waiting = consensus.is_unconfirmed and means.frames < _PATIENCE_FRAMES
        is_settled = summary.evidence > _SETTLED_EVIDENCE and not (is_waiting or self._is_astray)
        may_be_tone = self._narrow.follow(spectrum, self._table, self._blur, belief, means)
        is_clear = is_settled and belief.is_locked and not may_be_tone
        widest_line = LINE_WIDTH_TUNE * (2 if self._is_lone_line else 1)  # a passing peak widens it
        is_lone = not (is_confirmed or self._keeps_lines)
        self._is_lone_line = is_lone_line = is_lone and self._finest < widest_line * scale
        track = belief.tune, width, belief.age <= 1, is_lone_line, is_clear

        is_sideband = width < _WIDEST_ALONE_TUNE or is_confirmed or summary.spacing > 0
        reach = _REACH_WIDTHS * width if is_clear and width > _WIDE_TUNE and is_sideband else 0.0
        lines = self._narrow.beam_lines
        self.advice = Advice(lines, consensus.f_rev_error, is_clear, (belief.tune, reach))
        return BeamFindings(
            *self._surroundings.look(self.folded, spectrum, track),
            is_settled,
            is_lone_line,
            not may_be_tone and width < WIDEST_TUNE,
            consensus.is_foreign,
            consensus.has_gap,
            self._exciter.is_named
            and self._exciter.carries(spectrum, consensus, belief.tune, width),
            is_confirmed,
            width,
        )

    def _follow(self, spectrum: Spectrum, belief: Belief) -> None:
        means, scale, self._lost = self._means, self._per_tune, 0
        centre = belief.tune * scale
        has_drifted, self._dispersion, self._finest, self._width = frame.compare(
            spectrum.sides, self._table, self._blur, centre
        )
        if self._is_added:
            return
        if has_drifted and means.summary.area:
            means.fade()
        sigma = belief.sigma * scale
        self._is_astray = means.add(spectrum, self._blur, centre, sigma, belief.certainty)

    def _prepare(self, spectrum: Spectrum, belief: Belief) -> None:
        scale, sides, known = self._per_tune, spectrum.sides.numbers, self._sides
        resolution = spectrum.resolution * scale
        sweep = math.hypot(belief.step * belief.is_locked, _SWEEP_PER_RMS * spectrum.smear)
        variance = (_WINDOW_WIDTH * resolution) ** 2 + BINNING_VARIANCE
        self._blur = Blur(variance, min(sweep, WIDEST_TUNE) * scale, resolution)
        self._is_astray, self._is_added, self._sides = False, False, sides
        if not self._means.summary.area:
            self._table[:, :PARAMETERS], self._table[:, IS_USED] = 0, 1
            self._table[:, WIDTH] = width = max(TYPICAL_WIDTH_TUNE * scale, resolution / 2)
            self._table[:, AREA] = _SOUGHT * noise_area(width, self._blur, len(sides) - 1)
        elif sides != known:
            for side in sorted(set(sides) - set(known)):
                self._means.open_side(side, min(max(side, known[0]), known[-1]))
