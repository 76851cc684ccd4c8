"""The part that runs with every frame: add its sides to the interval's sums."""

import math
from collections import defaultdict

import numpy as np

from estimators.quality import Facts
from estimators.quality.conditions import is_too_lopsided
from estimators.quality.thresholds import REMEMBERED
from estimators.reading import Reason
from preprocessing.arrays import FloatRows, Floats, FloatStack
from preprocessing.folding import bin_side, side_bins, side_span
from preprocessing.kernels.jit import clear, kernel
from preprocessing.kernels.state import State
from preprocessing.settings import Acquisition
from preprocessing.spectrum import MAX_SIDES, Sides, Spectrum

QUARTERS = 4
"""An interval is summed in so many parts, which show whether the beam was steady."""
_TRACKED_PRESENCE = 0.99  # the probability of a beam, from which a frame is aligned on its track
_TRACKED_SHARE = 0.9  # of the posterior, that such a frame must have at its tune
_HARMONIC_REACH = 1 / 32  # of f_rev, to each side: the widest longitudinal band that is measured


class Totals(State):
    """Sums over the frames, but for the first and the last side that any has shown."""

    first_side: int
    stop_side: int
    resolution: float
    smear_square: float
    f_rev_sigma: float
    """What the uncertainty of f_rev adds to a frame's sigma, in tune."""
    f_rev_hz: float
    f_rev_square: float
    tracked: int
    """It counts the frames of the remaining sums, which are in bins."""
    shift: float
    """The track's distance from the middle bin."""
    shift_square: float
    sigma_square: float
    step_square: float


@kernel
def _add(sides: Sides, power: FloatRows, samples: FloatRows, shift: int) -> None:
    """Add bin k + shift of each side to bin k of its row in the sums (MAX_SIDES, bins)."""
    bins = sides.x.shape[1]
    start = max(-shift, 0)
    stop = min(bins - shift, bins)
    for row in range(len(sides.x)):
        sum_row = (sides.first + row) % MAX_SIDES
        _add_into(power[sum_row, start:stop], sides.x[row, start + shift :])
        _add_into(samples[sum_row, start:stop], sides.w[row, start + shift :])


@kernel
def _add_into(sums: Floats, values: Floats) -> None:
    for k in range(len(sums)):
        sums[k] += values[k]


class Interval(State):
    """Sums over an interval's frames. Their size does not depend on its length.

    A side's row is its number modulo MAX_SIDES. Only the sides of `totals` are filled in.
    """

    start: int
    periods: int
    """In frame periods, like `start`, which counts from the chain's first frame."""
    quarter_power: FloatStack
    """(QUARTERS, MAX_SIDES, bins): each quarter's frames as they are."""
    quarter_samples: FloatStack
    aligned_power: FloatRows
    """(MAX_SIDES, bins): the tracked frames, each moved so that its track is at the middle bin."""
    aligned_samples: FloatRows
    harmonic: int
    """The one whose surroundings are summed, for the longitudinal band; 0 if the band has none."""
    harmonic_power: Floats
    """On the sides' grid, with the harmonic in the middle and its lines left in."""
    harmonic_samples: Floats
    totals: Totals
    # Counts of frames: all that were added, and some kinds of those.
    frames: int
    disputed: int
    """Their signal contradicts the given f_rev."""
    remembered: int
    """Their peak stood beside the beam earlier, or is the other plane's."""
    lopsided: int
    """Their learned shape leaves the tune open."""
    ok: int
    _cleared: int
    """A bit for each row that is in use. Clearing all at once would take as long as a frame."""

    def __init__(self, start: int, periods: int, bins: int) -> None:
        self.start = start
        self.periods = periods
        self.quarter_power = np.empty((QUARTERS, MAX_SIDES, bins), np.float32)
        self.quarter_samples = np.empty_like(self.quarter_power)
        self.aligned_power = np.empty((MAX_SIDES, bins), np.float32)
        self.aligned_samples = np.empty_like(self.aligned_power)
        self.harmonic_power = np.zeros(round(4 * _HARMONIC_REACH * bins), np.float32)
        self.harmonic_samples = np.zeros_like(self.harmonic_power)
        self.totals = Totals()
        self.ok_tunes = 0.0
        """The sum of the tunes of the frames that were OK."""
        self.repeats = 0
        self.has_f_rev_jump = False
        self.has_reference = False
        self.doubts: defaultdict[Reason, int] = defaultdict(int)
        """Frames that are doubted for what their spectra cannot show."""

    @property
    def mean_f_rev_hz(self) -> float:
        """Over the frames that were added."""
        return self.totals.f_rev_hz / self.frames

    def add(
        self, spectrum: Spectrum, facts: Facts, f_rev_sigma: float, period: int, is_ok: bool = False
    ) -> None:
        """Add the frame of this `period`, unless it repeats an earlier one."""
        if facts.is_repeat:  # the same noise again would add up as a signal does
            self.repeats += 1
            return
        if facts.is_other_planes:
            self.doubts[Reason.OTHER_PLANE] += 1
        if facts.is_other_planes or facts.beam.remembered > REMEMBERED:
            self.remembered += 1
        if is_too_lopsided(facts):
            self.lopsided += 1
        if facts.is_f_rev_disputed:
            self.disputed += 1
        if is_ok:
            self.ok += 1
            self.ok_tunes += facts.estimate.tune
        self.has_reference = spectrum.has_reference
        seen = facts.estimate
        tune = seen.tune if math.isnan(seen.model_tune) else seen.model_tune
        is_sure = seen.presence > _TRACKED_PRESENCE and seen.share > _TRACKED_SHARE
        tracked_tune = tune if is_sure else math.nan
        self._sum(spectrum, period, f_rev_sigma, tracked_tune, seen.sigma, seen.step)

    @kernel
    def _open_row(self, row: int) -> None:
        if not self._cleared >> row & 1:
            self._cleared |= 1 << row
            for quarter in range(QUARTERS):
                clear(self.quarter_power[quarter, row])
                clear(self.quarter_samples[quarter, row])
            clear(self.aligned_power[row])
            clear(self.aligned_samples[row])

    @kernel
    def _sum_harmonic(self, spectrum: Spectrum) -> None:
        """Add the spectrum around the highest harmonic that the interval's first frame had."""
        power = spectrum.power_with_lines
        start = spectrum.first_harmonic
        resolution = spectrum.resolution
        if self.frames == 1:
            self.harmonic = math.floor(start + resolution * len(power) - _HARMONIC_REACH)
        first = math.ceil((self.harmonic - _HARMONIC_REACH - start) / resolution)
        stop = math.floor((self.harmonic + _HARMONIC_REACH - start) / resolution)
        if first < 0 or stop > len(power) or stop <= first:
            self.harmonic = 0
            return
        per_tune = len(self.harmonic_power) / (2 * _HARMONIC_REACH)
        place = (start + first * resolution - self.harmonic + _HARMONIC_REACH) * per_tune
        weight = np.ones(stop - first, np.float32)
        step = resolution * per_tune
        bin_side(power[first:stop], weight, place, step, self.harmonic_power, self.harmonic_samples)

    @kernel
    def _sum(
        self,
        spectrum: Spectrum,
        period: int,
        f_rev_sigma: float,
        tune: float,
        sigma: float,
        step: float,
    ) -> None:
        """`tune`, `sigma` and `step` are the track's. Without one, the tune is NaN."""
        total = self.totals
        sides = spectrum.sides
        self.frames += 1
        total.first_side = min(total.first_side, sides.first) if total.stop_side else sides.first
        total.stop_side = max(total.stop_side, side_span(spectrum)[1])
        for side in range(total.first_side, total.stop_side):
            self._open_row(side % MAX_SIDES)
        quarter = (period - self.start) * QUARTERS // self.periods
        _add(sides, self.quarter_power[quarter], self.quarter_samples[quarter], 0)
        self._sum_harmonic(spectrum)
        total.resolution += spectrum.resolution
        total.smear_square += spectrum.smear**2
        total.f_rev_sigma += f_rev_sigma
        total.f_rev_hz += spectrum.f_rev_hz
        total.f_rev_square += spectrum.f_rev_hz**2
        if 0 <= tune <= 0.5:  # a model's tune may lie off the grid
            per_tune = 2 * sides.x.shape[1]
            shift = round((tune - 0.25) * per_tune)
            _add(sides, self.aligned_power, self.aligned_samples, shift)
            total.tracked += 1
            total.shift += shift
            total.shift_square += shift**2
            total.sigma_square += (sigma * per_tune) ** 2
            if not math.isnan(step):
                total.step_square += (step * per_tune) ** 2


class Intervals:
    """Cuts the frames into intervals by their count. The fit is left to whoever takes one."""

    def __init__(self, acquisition: Acquisition, average_time_s: float) -> None:
        self._period_s = acquisition.period_s
        self._bins = side_bins(acquisition.grid_bins)
        self.period = -1
        """That of the last frame, counted from the first."""
        self._finished: Interval | None = None
        self.set_time(average_time_s)

    def set_time(self, average_time_s: float) -> None:
        """An interval of this length, in whole frames, starts with the next frame."""
        self.periods = max(round(average_time_s / self._period_s), 1)
        self.restart()

    def restart(self) -> None:
        """Drop the frames of the unfinished interval."""
        self._open = Interval(self.period + 1, self.periods, self._bins)

    def doubt(self, reason: Reason) -> None:
        """Before a frame that its source, its f_rev or the beam gate puts in doubt."""
        self._open.doubts[reason] += 1

    def note_f_rev_jump(self) -> None:
        """The given f_rev has jumped, so the frames that follow may be folded otherwise."""
        self._open.has_f_rev_jump = True

    def pause(self) -> None:
        """Frames stopped for an unknown time, so those of this interval do not belong together."""
        if self._open.frames:
            self._open.doubts[Reason.STALL] = self.periods

    def begin_frame(self, periods: int) -> None:
        """Count a frame, good or bad, that came `periods` frame periods after the last."""
        self.period += periods
        elapsed = self.period - self._open.start
        if elapsed >= self.periods:  # its last frame was missed
            if self._open.frames:
                self._finished = self._open
            start = self.period - elapsed % self.periods
            self._open = Interval(start, self.periods, self._bins)

    def add(self, spectrum: Spectrum, facts: Facts, is_ok: bool, f_rev_sigma: float) -> None:
        """`f_rev_sigma` is what the uncertainty of f_rev adds to the sigma of this frame's tune."""
        self._open.add(spectrum, facts, f_rev_sigma, self.period, is_ok=is_ok)

    def end_frame(self) -> None:
        """After each frame, good or bad: the interval ends with its last one."""
        if self.period + 1 - self._open.start == self.periods:
            self._finished = self._open
            self.restart()

    def take(self) -> Interval | None:
        """The last interval that has ended since the previous call."""
        finished = self._finished
        self._finished = None
        return finished
