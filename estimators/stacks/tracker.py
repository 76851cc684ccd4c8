"""stack → summed spectra → track → hindsight → judge → changes of the machine → curve."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from estimators.averages.scoring import Steps
from estimators.bayes import BayesEstimator
from estimators.f_rev_dispute import FRevDispute
from estimators.quality import Facts, judge
from estimators.settings import Estimation
from estimators.stacks import changes
from estimators.stacks.hindsight import Point, point_of, revised
from estimators.stacks.history import Stack
from estimators.stacks.spectra import CycleSpectra
from estimators.stacks.summing import SummedSpectrum
from estimators.tracking import Belief
from preprocessing.arrays import Doubles, DoubleStack, Floats
from preprocessing.f_rev.check import HarmonicFindings
from preprocessing.folding import spectrum_of
from preprocessing.settings import Acquisition
from preprocessing.spectrum import MAX_SIDES, Spectrum

_LEAD_IN = 48  # points that are first tracked backwards, to know the shape from the first one on
_LONGEST_HOLE = 16  # points that a track bridges, as the tracker does
_FEWEST_POINTS = 3  # on a track; fewer leave nothing to smooth
_PIECE = 192  # points that are revised at a time, since frames wait meanwhile
_CONTEXT = 96  # points on either side of a piece, so that it has no seams
_SCORED_PER_STEP = 4  # points, which take about as long as tracking one


class StackedCurve(NamedTuple):
    """One plane's folded tune at each point of the cycle; NaN where it is not OK."""

    tune: Doubles
    sigma: Doubles


class _Folding(NamedTuple):
    """How one point's sum was read."""

    f_rev_error: float
    spoilt_sides: int
    """A bit for each side, modulo MAX_SIDES, that does not carry the tune."""
    tune_sigma: float
    """What the uncertainty of f_rev adds."""
    is_disputed: bool


class _Estimator(BayesEstimator):
    """`bayes`, which keeps its last likelihood."""

    llr: Floats

    def refine(self, llr: Floats, spectrum: Spectrum) -> Floats:
        self.llr = llr
        return llr


class StackTracker:
    """Turns a stack into its curves. It keeps nothing from one stack to the next."""

    def __init__(self, acquisition: Acquisition, estimation: Estimation) -> None:
        self.configure(acquisition, estimation)

    def configure(self, acquisition: Acquisition, estimation: Estimation) -> None:
        """Take up the settings that may change while frames run, from the next stack on."""
        self._acquisition = acquisition
        self._estimation = estimation

    def warm_up(self) -> None:
        """Track a made-up stack, so that no kernel is compiled or loaded between frames."""
        planes = self._acquisition.each_plane
        axis = np.arange(4096) / 8192 - sum(planes[0].searched_tunes) / 2
        spectrum = spectrum_of(1 + 100 * np.exp(-0.5 * (axis / 3e-3) ** 2), 1 / 8192, planes[0])
        cycle = CycleSpectra(math.inf)
        for point in range(2 * _FEWEST_POINTS):
            cycle.add(point, spectrum, tune_sigma=0.0, is_ok=True)
        self.measure(Stack(1, "", ((cycle,),) * len(planes)))
        summed = SummedSpectrum(planes[0], [cycle])
        _score(summed, 0, (0.25, 1e-3, 0.0), 0, np.zeros((changes.SCORES, 1)))

    def measure(self, stack: Stack) -> list[StackedCurve]:
        """Each plane's curve, in one go."""
        steps = self.steps(stack)
        while True:
            try:
                next(steps)
            except StopIteration as end:
                return end.value

    def steps(self, stack: Stack) -> Steps[list[StackedCurve]]:
        """`measure` in short pieces."""
        estimation = self._estimation
        planes = self._acquisition.each_plane
        if not all(cycles[0].points for cycles in stack.planes):
            return [StackedCurve(np.empty(0), np.empty(0)) for _ in planes]
        sums = []
        for plane, cycles in zip(planes, stack.planes, strict=True):
            sums.append(SummedSpectrum(plane, cycles))
            yield
        curves = []
        for plane, cycles, summed in zip(planes, stack.planes, sums, strict=True):
            others = [other for other in sums if other is not summed]
            job = _PlaneJob(plane, estimation, cycles, summed)
            curves.append((yield from job.steps(others)))
        return curves


class _PlaneJob:
    def __init__(
        self,
        acquisition: Acquisition,
        estimation: Estimation,
        cycles: Sequence[CycleSpectra],
        summed: SummedSpectrum,
    ) -> None:
        self._estimator = _Estimator(acquisition, estimation)
        self._max_sigma = estimation.max_sigma
        self._cycles = cycles
        self._summed = summed
        self._foldings: dict[int, _Folding] = {}
        points = cycles[0].points
        self._curve = StackedCurve(np.full(points, np.nan), np.full(points, np.nan))
        self._tracked = np.full(points, np.nan)
        """The tune wherever it is precise. Points that are not OK show a change just as well."""
        self._widths = np.zeros(points)

    def steps(self, other_planes: Sequence[SummedSpectrum]) -> Steps[StackedCurve]:
        yield
        indexes = _recent_points(self._cycles[0])
        yield from self._lead_in(indexes[:_LEAD_IN])
        points = yield from self._track(indexes)
        for track in _tracks(points):
            yield from self._judge(track)

        scores = yield from self._scores(self._summed)
        for is_changed in changes.changed_points(scores):
            self._drop(is_changed)
            yield
        for other in other_planes:
            other_scores = yield from self._scores(other)
            self._drop(changes.is_other_planes(scores, other_scores))
        return self._curve

    def _lead_in(self, indexes: list[int]) -> Steps[None]:
        estimator = self._estimator
        for index in reversed(indexes):
            if spectrum := self._summed.at(index, estimator.advice.f_rev_error):
                estimator.update(spectrum)
            yield
        belief = estimator.tracker.belief
        estimator.tracker.resume(
            Belief(belief.tune, belief.sigma) if belief.is_locked else Belief()
        )

    def _track(self, indexes: list[int]) -> Steps[list[Point]]:
        estimator = self._estimator
        dispute = FRevDispute()
        points: list[Point] = []
        for index in indexes:
            f_rev_error = estimator.advice.f_rev_error
            spectrum = self._summed.at(index, f_rev_error)
            if spectrum is None:
                continue
            estimate = estimator.update(spectrum, index - points[-1].number if points else 1)
            has_satellites = estimator.model.shape.spacing > 0
            points.append(point_of(index, estimate, has_satellites, estimator.llr))
            against = dispute.weigh(HarmonicFindings(), [estimate], spectrum.highest_harmonic)
            self._foldings[index] = _Folding(
                f_rev_error, self._spoilt_sides(spectrum), self._summed.tune_sigma, bool(against)
            )
            yield
        return points

    def _spoilt_sides(self, spectrum: Spectrum) -> int:
        sides = self._estimator.model.without_leaks(spectrum.sides)
        if sides is spectrum.sides:
            return 0
        rows = zip(sides.numbers, sides.w, strict=True)
        return sum(1 << side % MAX_SIDES for side, weights in rows if not weights.any())

    def _judge(self, track: list[Point]) -> Steps[None]:
        """Put the points that are OK into the curve."""
        for start in range(0, len(track), _PIECE):
            first = max(start - _CONTEXT, 0)
            estimates = yield from revised(track[first : start + _PIECE + _CONTEXT])
            piece = track[start : start + _PIECE]
            yield
            for point, estimate in zip(piece, estimates[start - first :], strict=False):
                folding = self._foldings[point.number]
                estimate = estimate._replace(sigma=math.hypot(estimate.sigma, folding.tune_sigma))
                facts = Facts(
                    estimate, estimate.beam, self._max_sigma, is_f_rev_disputed=folding.is_disputed
                )
                if not 0 <= estimate.tune < 0.5 or estimate.sigma > self._max_sigma:
                    continue
                self._tracked[point.number] = estimate.tune
                self._widths[point.number] = estimate.beam.width
                if not judge(facts):
                    self._curve.tune[point.number] = estimate.tune
                    self._curve.sigma[point.number] = estimate.sigma
            yield

    def _scores(self, summed: SummedSpectrum) -> Steps[DoubleStack]:
        """(points, SCORES, cycles): each frame of a plane, along this plane's track."""
        tunes = self._tracked
        scores = np.zeros((len(tunes), changes.SCORES, len(self._cycles)))
        for count, index in enumerate(np.flatnonzero(np.isfinite(tunes)).tolist()):
            folding = self._foldings[index]
            track = float(tunes[index]), float(self._widths[index]), folding.f_rev_error
            _score(summed, index, track, folding.spoilt_sides, scores[index])
            if count % _SCORED_PER_STEP == 0:
                yield
        return scores

    def _drop(self, points: np.ndarray) -> None:
        self._curve.tune[points] = np.nan
        self._curve.sigma[points] = np.nan


def _score(
    summed: SummedSpectrum,
    index: int,
    track: tuple[float, float, float],
    spoilt_sides: int,
    scores: Doubles,
) -> None:
    frames = summed.frames
    frames.go_to(index)
    changes.score_frames(frames.codes, frames.facts, summed.is_shown, track, spoilt_sides, scores)


def _recent_points(newest: CycleSpectra) -> list[int]:
    """Those at which the newest cycle has a frame, or a short hole. Others would give old tunes."""
    with_frames = np.flatnonzero(newest.has_frames())
    points = np.arange(with_frames[0], newest.points)
    before = with_frames[np.searchsorted(with_frames, points, "right") - 1]
    after = with_frames[np.searchsorted(with_frames, points)]
    return points[after - before <= _LONGEST_HOLE].tolist()


def _tracks(points: list[Point]) -> Iterator[list[Point]]:
    """Runs of points without a jump or a long hole."""
    starts = [
        place
        for place, point in enumerate(points)
        if point.estimate.age <= 1 or point.number - points[place - 1].number > _LONGEST_HOLE
    ]
    for start, stop in itertools.pairwise([0, *starts, len(points)]):
        if stop - start >= _FEWEST_POINTS:
            yield points[start:stop]
