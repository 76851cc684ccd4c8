"""The model's top: each frame's likelihood, and what is learned from the tracked frame."""

import math

import numpy as np

from estimators.base import BeamFindings
from estimators.beam import frame
from estimators.beam.coverage import coverage_of
from estimators.beam.frame import Gate
from estimators.beam.learning import ShapeLearner
from estimators.beam.least_error import least_error
from estimators.beam.means import BINNING_VARIANCE, CONVERGING_FRAMES
from estimators.beam.misfit import MisfitMonitor
from estimators.beam.narrow import NarrowLines
from estimators.beam.other_peaks import OtherPeaks, TrackedPeak
from estimators.beam.side_table import SideTable, row_of
from estimators.sideband.exciter import Exciter, Peak, harmonic_of
from estimators.sideband.shape import (
    LINE_WIDTH_TUNE,
    LONGEST_SWEEP,
    SWEEP_VARIANCE,
    TYPICAL_WIDTH_TUNE,
    WIDEST_TUNE,
    Blur,
    noise_area,
)
from estimators.tracking import Belief, Shape
from preprocessing.arrays import FloatRows, Floats
from preprocessing.f_rev.check import HARMLESS_TUNE
from preprocessing.folding import searched_bins, side_bins
from preprocessing.kernels.jit import kernel
from preprocessing.kernels.lanes import aligned_zeros, highest
from preprocessing.kernels.state import State
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Advice, Sides, Spectrum

_WINDOW_WIDTH = 0.35  # RMS of a line's main lobe, in spectrum bins
_FIRST_AREA = 1.5  # looked for at first, in standard deviations of one frame's noise
_LOST_FRAMES = 16  # without a track, before the next beam is taken to be another
_GATE_SIGMAS = 3.0  # of the track, around the expected place
_GATE_TUNE = 2e-3  # besides those and the width, for motion that the tracker has not foreseen
_PATIENCE_FRAMES = 12  # for a partner of equal power to show, at −20 dB
_SETTLED_EVIDENCE = 25.0  # log likelihood, from which a fitted width is good to a third
_FAINT_SIGMAS = 7.0  # of one frame's noise: the reference signal at −18 dB
_PLAIN_FRAMES = 16  # by then satellites show, in any beam that `classical` can call OK
_WIDE_TUNE = 6e-3  # RMS, from which the floor's median eats into a sideband
_WIDEST_ALONE_TUNE = 0.02  # RMS; with neither partner nor satellites, more may be the floor's
_REACH_WIDTHS = 3.5  # RMS widths; a sideband's power ends there
_HARMLESS_DISPERSION = 1.4  # motion within a frame gives as much, and does not blur the tune
_SWEEP_PER_RMS = SWEEP_VARIANCE**-0.5

# What the kernel `_follow` leaves for Python to do.
_NOTHING_DUE = 0
_FIT_DUE = 1
_DRIFTED = 2
_LOST = 3


class BeamModel(State):
    """Call `evaluate` for a frame's likelihood, track that, and call `learn` with the result.

    Lengths are in bins of the sides' grid, unless they are said to be in tune.
    """

    advice: Advice
    """For the front end's next frame."""
    shape: Shape
    """For the tracker, in tune."""
    is_plain: bool
    """Whether the folded spectrum is known to show one smooth bump at the tune."""
    is_faint: bool
    """Whether a sideband is known, and barely stands out of one frame's noise."""
    folded: FloatRows
    """(2, bins): the last frame's x and w, of the sides that carry the tune."""

    _table: SideTable
    _learner: ShapeLearner
    _misfit: MisfitMonitor
    _narrow: NarrowLines
    _other_peaks: OtherPeaks

    _bins_per_tune: float
    _searched: tuple[int, int]
    """The first and the last bin of the tune range."""
    _keeps_lines: bool

    # Of the last frame.
    _llr: Floats
    _blur: Blur
    _first_side: int
    _side_count: int
    _is_added: bool
    """`evaluate` has already added it to the means."""
    _is_track_off: bool
    """A fit has shown that its track, or f_rev, may be well off."""
    _lost_frames: int

    # Of the last tracked frame, as `misfit.Comparison` describes them.
    _width: float
    _finest_width: float
    _dispersion: float
    _parting: float

    # As `BeamFindings` describes them.
    _is_seen: bool
    _is_whole: bool
    _width_tune: float
    _is_settled: bool
    _is_lone_line: bool
    _is_plausible: bool

    def __init__(self, acquisition: Acquisition) -> None:
        self._bins = side_bins(acquisition.grid_bins)
        self._bins_per_tune = 2.0 * self._bins
        self.advice = Advice(self._bins)
        self.shape = Shape(0.0)
        self.folded = aligned_zeros((2, self._bins))
        self._llr = aligned_zeros(self._bins)
        self._blur = Blur(variance=1.0, sweep=0.0, resolution=1.0)
        self._table = SideTable()
        self._misfit = MisfitMonitor()
        self.configure(acquisition)
        self.reset()

    def configure(self, acquisition: Acquisition) -> None:
        """Take up another tune range and exciter. A `reset` must follow."""
        self._low_tune_mask = acquisition.low_tune_mask
        self._keeps_lines = acquisition.keeps_lines
        self._exciter = Exciter(acquisition)
        self._searched = searched_bins(acquisition.searched_tunes, self._bins)
        self._learner = ShapeLearner(self._table, self._bins, self._exciter)
        self._misfit.reset()

    def reset(self) -> None:
        """Forget everything."""
        self._other_peaks = OtherPeaks(self._low_tune_mask)
        self.forget_beam()

    def restart(self) -> None:
        """Forget the beam and its rivals, but not the background that has stood beside it."""
        self._other_peaks.forget_track()
        self.forget_beam()

    def forget_beam(self) -> None:
        """Forget the shapes, and all else that was learned of the tracked sideband."""
        self._learner.reset()
        self._misfit.reset()
        self._table.restore_tails()
        self._narrow = NarrowLines(self._keeps_lines)
        self._first_side = 0
        self._side_count = 0
        self._lost_frames = 0
        self._width = TYPICAL_WIDTH_TUNE * self._bins_per_tune
        self._finest_width = self._width
        self._dispersion = 1.0
        self._parting = 0.0
        self._is_lone_line = False
        self._is_track_off = False
        self.advice.clear()
        self._describe()

    def give_way(self) -> None:
        """The track goes over to its rival: forget the shapes, which suit the wrong peak."""
        self.forget_beam()
        self._other_peaks.give_way()

    @property
    def rival_tune(self) -> float:
        """Where the strongest other peak has lately been."""
        return self._other_peaks.rivals.tune

    @property
    def power(self) -> float:
        """The leading sideband's, in units of one spectrum bin's noise; infinite before any fit."""
        return (self._learner.summary.area or math.inf) / self._blur.resolution

    def without_leaks(self, sides: Sides) -> Sides:
        """`sides`, with those emptied that must not carry the tune."""
        spoilt = self._learner.consensus.spoilt
        if not spoilt:
            return sides
        is_clean = np.array([[side not in spoilt] for side in sides.numbers])
        return Sides(sides.x * is_clean, sides.w * is_clean, sides.first)

    def comb_span(self, belief: Belief) -> tuple[int, int]:
        """The bins of a tracked sideband that has satellites; none for any other."""
        spacing = self._learner.summary.spacing
        if not (belief.is_locked and spacing):
            return 0, 0
        centre = (belief.tune + belief.step) * self._bins_per_tune
        reach = _REACH_WIDTHS * self._width + spacing
        return max(math.floor(centre - reach), 0), math.ceil(centre + reach)

    def evaluate(self, spectrum: Spectrum, belief: Belief, periods: int) -> Floats:
        """Log-likelihood ratios on the sides' grid, valid until the next call.

        A clear sideband that the shapes do not explain is fitted at once.
        """
        self._is_added = False
        unexplained_peak, is_new_beam = self._correlate(spectrum, belief, periods)
        if not math.isnan(unexplained_peak):
            if is_new_beam:
                self._restart_means()
            else:
                self._fade_means()
            self._add_and_fit(spectrum, unexplained_peak, sigma=0.0, share=1.0)
            self._is_added = True
            self._correlate(spectrum, belief, periods)
        return self._llr

    def learn(self, spectrum: Spectrum, belief: Belief, is_evaluated: bool = True) -> BeamFindings:
        """Learn from the frame at the tune that the tracker has found in it."""
        due = self._follow(spectrum, belief, is_evaluated)
        if due != _NOTHING_DUE:
            self._catch_up(due, spectrum, belief)
        self._assess(spectrum, belief)
        return self._findings(spectrum, belief)

    def watch(self, spectrum: Spectrum, belief: Belief) -> BeamFindings:
        """In place of `evaluate` and `learn`, for an estimator that needs no likelihood."""
        return self.learn(spectrum, belief, is_evaluated=False)

    # The likelihood

    @kernel
    def _correlate(self, spectrum: Spectrum, belief: Belief, periods: int) -> tuple[float, bool]:
        """Gives the place of a sideband that needs a fit, or NaN, and whether it is a new one."""
        if not self._is_added:
            self._begin_frame(spectrum, belief)
        per_tune = self._bins_per_tune
        reach = (_GATE_SIGMAS * periods * belief.sigma + _GATE_TUNE) * per_tune + self._width
        gate = Gate(
            centre=(belief.tune + periods * belief.step) * per_tune,
            reach=reach if belief.is_locked else 0.0,
        )
        peak = frame.evaluate(
            spectrum.sides,
            self._table,
            self._misfit,
            self._blur,
            gate,
            self._searched,
            self._llr,
            self.folded,
        )
        if self._is_added and self._learner.summary.width:
            self._width = self._learner.summary.width
        self._describe()
        is_new_beam = not self._learner.means.frames or (peak.is_outside_gate and peak.is_misfit)
        has_changed = peak.is_misfit or (peak.is_outside_gate and belief.is_locked)
        unexplained_peak = peak.place if is_new_beam or has_changed else math.nan
        return unexplained_peak, is_new_beam

    @kernel
    def _begin_frame(self, spectrum: Spectrum, belief: Belief) -> None:
        """Work out the frame's blur, and see that each of its sides has a shape."""
        per_tune = self._bins_per_tune
        resolution = spectrum.resolution * per_tune
        step = belief.step if belief.is_locked else 0.0
        sweep_tune = math.hypot(step, _SWEEP_PER_RMS * spectrum.smear)
        self._blur = Blur(
            variance=(_WINDOW_WIDTH * resolution) ** 2 + BINNING_VARIANCE,
            sweep=min(sweep_tune, WIDEST_TUNE) * per_tune,
            resolution=resolution,
            worth=max(np.float64(highest(spectrum.weight)), 1.0) if len(spectrum.weight) else 1.0,
        )
        self._is_track_off = False
        sides = spectrum.sides
        if self._learner.summary.area:
            self._open_new_sides(sides)
        else:
            width = max(TYPICAL_WIDTH_TUNE * per_tune, resolution / 2)
            area = _FIRST_AREA * noise_area(width, self._blur, len(sides.x) - 1)
            self._table.assume_gaussians(area, width)
        self._first_side = sides.first
        self._side_count = len(sides.x)

    @kernel
    def _open_new_sides(self, sides: Sides) -> None:
        """A side that a ramp has brought into the band starts as its neighbour is."""
        last_known = self._first_side + self._side_count - 1
        for side in range(sides.first, sides.first + len(sides.x)):
            neighbour = min(max(side, self._first_side), last_known)
            if neighbour != side:
                row = row_of(side)
                source = row_of(neighbour)
                self._table.copy_row(row, source)
                self._misfit.copy_row(row, source)
                self._learner.means.start_row(row, source)

    # The learning

    @kernel
    def _follow(self, spectrum: Spectrum, belief: Belief, is_evaluated: bool) -> int:
        """Add the frame to the means, unless the beam has drifted away from them or is lost."""
        learner = self._learner
        if not is_evaluated:
            self._is_added = False
            self._begin_frame(spectrum, belief)
            frame.sum_used(spectrum.sides, self._table, self.folded)
        if not belief.is_locked:
            if not learner.means.frames:
                return _NOTHING_DUE
            self._lost_frames += 1
            return _LOST if self._lost_frames > _LOST_FRAMES else _NOTHING_DUE
        self._lost_frames = 0

        track = belief.tune * self._bins_per_tune
        compared = self._misfit.compare(spectrum.sides, self._table, self._blur, track)
        self._dispersion = compared.dispersion
        self._finest_width = compared.finest_width
        self._width = compared.width

        is_pair_known = learner.consensus.is_confirmed and learner.means.frames > CONVERGING_FRAMES
        self._parting = compared.parting if is_pair_known else 0.0
        if self._is_added:
            return _NOTHING_DUE
        if compared.has_drifted and learner.summary.area:
            return _DRIFTED
        sigma = belief.sigma * self._bins_per_tune
        is_due = learner.add(spectrum.sides, self._blur.sweep, track, sigma, belief.certainty)
        return _FIT_DUE if is_due else _NOTHING_DUE

    def _catch_up(self, due: int, spectrum: Spectrum, belief: Belief) -> None:
        """The slow work that only some frames need."""
        if due == _FIT_DUE:
            self._is_track_off = self._learner.fit_when_due(spectrum, self._blur)
        elif due == _DRIFTED:
            self._fade_means()
            self._fit_on_track(spectrum, belief)
        elif due == _LOST:
            self.forget_beam()

    def _fit_on_track(self, spectrum: Spectrum, belief: Belief) -> None:
        track = belief.tune * self._bins_per_tune
        sigma = belief.sigma * self._bins_per_tune
        self._add_and_fit(spectrum, track, sigma, belief.certainty)

    def _add_and_fit(self, spectrum: Spectrum, track: float, sigma: float, share: float) -> None:
        blur = self._blur
        self._learner.add(spectrum.sides, blur.sweep, track, sigma, share)
        self._is_track_off = self._learner.fit(spectrum, blur)

    def _restart_means(self) -> None:
        self._learner.restart()
        self._misfit.reset()

    def _fade_means(self) -> None:
        self._learner.fade()
        self._misfit.clear_trends()

    # The findings

    def _findings(self, spectrum: Spectrum, belief: Belief) -> BeamFindings:
        consensus = self._learner.consensus
        other_peaks = self._other_peaks
        form = self._learner.form
        rests_on_exciter = self._exciter.is_named and self._rests_on_exciter(spectrum, belief.tune)
        # Turn-by-turn data come from no resonant pickup, and a short kick is just such a hump.
        has_known_floor = spectrum.has_reference or self._keeps_lines
        return BeamFindings(
            rival=other_peaks.rival,
            lasting_rival=other_peaks.rivals.lasting,
            remembered=other_peaks.remembered,
            is_seen=self._is_seen,
            is_whole=self._is_whole,
            is_settled=self._is_settled and not other_peaks.collapse.frames,
            has_ended=other_peaks.collapse.has_ended,
            is_lone_line=self._is_lone_line,
            is_plausible=self._is_plausible,
            is_foreign=consensus.is_foreign,
            has_gap=consensus.has_gap,
            rests_on_exciter=rests_on_exciter,
            is_confirmed=consensus.is_confirmed,
            width=self._width_tune,
            has_parted=consensus.has_parted,
            is_gaussian=form.is_gaussian,
            centroid_shift=form.shift / self._bins_per_tune,
            shape_sigma=form.sigma / self._bins_per_tune,
            may_be_resonator=self._learner.is_lone_hump and not has_known_floor,
        )

    def _rests_on_exciter(self, spectrum: Spectrum, tune: float) -> bool:
        learner = self._learner
        width = self._width_tune
        reach = 2 * max(width, spectrum.resolution)
        is_on_named_side = any(
            self._exciter.covers(harmonic_of(side, tune), width, spectrum.f_rev_hz)
            for side in spectrum.sides.covering(tune, reach)
            if side not in learner.consensus.spoilt
        )
        peak = Peak(
            tune=tune,
            width=width,
            form=learner.form,
            is_line=width < LINE_WIDTH_TUNE,
            is_confirmed=learner.consensus.is_confirmed,
            is_on_named_side=is_on_named_side,
        )
        return self._exciter.carries(peak, spectrum.f_rev_hz)

    @kernel
    def _assess(self, spectrum: Spectrum, belief: Belief) -> None:
        """Work out what `_findings` reports, and renew the advice and the public fields."""
        per_tune = self._bins_per_tune
        width = max(self._width, self._learner.summary.width) / per_tune
        may_be_tone = self._narrow.follow(
            spectrum, self._learner, self._table, self._blur, belief, self.advice
        )
        self._width_tune = width
        self._is_plausible = not may_be_tone and width < WIDEST_TUNE
        self._is_settled = self._has_settled()
        self._is_lone_line = self._looks_like_lone_line()
        x = self.folded[0]
        w = self.folded[1]
        coverage = coverage_of(x, w, belief.tune, width, spectrum.resolution)
        self._is_seen = coverage.is_seen
        self._is_whole = coverage.is_whole

        is_clear = self._is_settled and belief.is_locked and not may_be_tone
        self._advise(belief.tune, is_clear)
        self._describe()
        tracked = TrackedPeak(
            tune=belief.tune,
            width=width,
            is_new=belief.age <= 1,
            is_lone_line=self._is_lone_line,
            has_partner=self._learner.consensus.is_confirmed,
            is_clear=is_clear and coverage.is_whole,
        )
        self._other_peaks.update(x, w, spectrum, tracked)

    @kernel
    def _has_settled(self) -> bool:
        """Whether the shape is known, and nothing suggests that the next frames will change it."""
        learner = self._learner
        may_have_partner = (
            learner.consensus.is_unconfirmed or learner.partner_search.may_have_far_partner
        )
        awaits_partner = may_have_partner and learner.means.frames < _PATIENCE_FRAMES
        may_be_parting = self._parting > 2 * HARMLESS_TUNE * self._bins_per_tune
        if awaits_partner or may_be_parting or self._is_track_off:
            return False
        return learner.summary.evidence > _SETTLED_EVIDENCE

    @kernel
    def _looks_like_lone_line(self) -> bool:
        if self._learner.consensus.is_confirmed or self._keeps_lines:
            return False
        # A passing peak widens a line, which is not to make a sideband of it.
        widest_tune = 2 * LINE_WIDTH_TUNE if self._is_lone_line else LINE_WIDTH_TUNE
        return self._finest_width < widest_tune * self._bins_per_tune

    @kernel
    def _advise(self, tune: float, is_clear: bool) -> None:
        """Tell the front end of the error of f_rev, and of a sideband to keep out of the floor."""
        consensus = self._learner.consensus
        width = self._width_tune
        has_satellites = self._learner.summary.spacing > 0
        is_sideband = width < _WIDEST_ALONE_TUNE or consensus.is_confirmed or has_satellites
        is_wide_sideband = is_clear and is_sideband and width > _WIDE_TUNE
        reach = _REACH_WIDTHS * width if is_wide_sideband else 0.0
        self.advice.f_rev_error = consensus.f_rev_error
        self.advice.is_tracking = is_clear
        self.advice.wide_sideband = (tune, reach)

    @kernel
    def _describe(self) -> None:
        """Bring `shape`, `is_plain` and `is_faint` up to date."""
        per_tune = self._bins_per_tune
        means = self._learner.means
        summary = self._learner.summary
        consensus = self._learner.consensus

        is_line = self._finest_width < LINE_WIDTH_TUNE * per_tune
        evidence = max(summary.evidence, _SETTLED_EVIDENCE)
        sweep_widths = means.sweep() / self._finest_width
        error_widths = least_error(
            self._dispersion, sweep_widths, evidence, is_line, consensus.has_spoilt
        )
        is_resolved = self._blur.sweep < LONGEST_SWEEP * summary.spacing
        self.shape.width = self._width / per_tune
        self.shape.spacing = summary.spacing / per_tune if is_resolved else 0.0
        self.shape.sharpness = min(_HARMLESS_DISPERSION / self._dispersion, 1.0)
        self.shape.sigma = math.hypot(error_widths * self._finest_width, consensus.sigma) / per_tune
        self.shape.satellite_odds = summary.satellite_doubt

        self.is_plain = summary.is_plain and means.frames >= _PLAIN_FRAMES
        noise = noise_area(summary.width, self._blur, self._side_count - 1)
        is_known = summary.evidence > _SETTLED_EVIDENCE
        self.is_faint = is_known and summary.area < _FAINT_SIGMAS * noise
