"""The part that runs with every frame: add its sides to the interval's sums."""

import math
from collections import defaultdict
from typing import Annotated

import numpy as np

from estimators.quality import Facts
from estimators.reading import Reason
from preprocessing.arrays import Floats
from preprocessing.folding import side_bins, side_span
from preprocessing.kernels.jit import clear, kernel
from preprocessing.kernels.state import State
from preprocessing.settings import Acquisition
from preprocessing.spectrum import MAX_SIDES, Sides, Spectrum

QUARTERS = 4
_PRESENT, _ALONE = 0.99, 0.9  # a tracked frame's presence, and its posterior's share at the tune
_REMEMBERED = 0.5  # of the track's power


class Totals(State):
    """Sums over the frames, but for the first and the last side that any has shown."""

    first_side: int
    stop_side: int
    resolution: float
    smear_square: float
    f_rev_doubt: float
    f_rev_hz: float
    f_rev_square: float
    tracked: int
    """It counts the frames of the remaining sums, which are in bins."""
    shift: float
    shift_square: float
    sigma_square: float
    step_square: float


@kernel
def _add(sides: Sides, sums: Floats, shift: int) -> None:
    """Add bin k + shift of each side to bin k of its sums."""
    x, w, first = sides.x, sides.w, sides.first
    start, stop = max(-shift, 0), min(x.shape[1] - shift, x.shape[1])
    for row in range(len(x)):
        xs, ws = x[row, start + shift :], w[row, start + shift :]
        x_sum = sums[0, (first + row) % MAX_SIDES, start:stop]
        w_sum = sums[1, (first + row) % MAX_SIDES, start:stop]
        for k in range(len(x_sum)):
            x_sum[k] += xs[k]
        for k in range(len(w_sum)):
            w_sum[k] += ws[k]


class Interval(State):
    """Sums over an interval's frames. Their size does not depend on its length."""

    start: int
    periods: int
    """In frame periods, like `start`, which counts from the chain's first frame."""
    sums: Annotated[Floats, 4]
    """x and w by side modulo MAX_SIDES: of each quarter as it is, and last of the tracked frames,
    each moved so that its track is at the middle bin. Only the sides of `totals` are filled in."""
    totals: Totals
    # Counts of frames: all that were added, and some kinds of those.
    frames: int
    disputed: int
    remembered: int
    ok: int
    _cleared: int
    """A bit for each row that is in use. Clearing all at once would take as long as a frame."""

    def __init__(self, start: int, periods: int, bins: int) -> None:
        self.start, self.periods, self.totals = start, periods, Totals()
        self.sums = np.empty((QUARTERS + 1, 2, MAX_SIDES, bins), np.float32)
        self.repeats = 0
        self.has_f_rev_jump = False
        self.doubts: defaultdict[Reason, int] = defaultdict(int)
        """Frames that are doubted for what their spectra cannot show."""

    def add(
        self, spectrum: Spectrum, facts: Facts, f_rev_doubt: float, period: int, is_ok: bool = False
    ) -> None:
        if facts.is_repeat:  # the same noise again would add up as a signal does
            self.repeats += 1
            return
        if facts.is_other_planes:
            self.doubts[Reason.OTHER_PLANE] += 1
        seen = facts.estimate
        track = seen.tune, seen.model_tune, seen.sigma, seen.step, seen.presence, seen.share
        is_remembered = bool(facts.beam.remembered > _REMEMBERED or facts.is_other_planes)
        verdict = is_ok, facts.is_f_rev_disputed, is_remembered
        self._sum(spectrum, period, f_rev_doubt, track, verdict)

    @kernel
    def _open_row(self, row: int) -> None:
        if not self._cleared >> row & 1:
            self._cleared |= 1 << row
            for part in range(QUARTERS + 1):
                clear(self.sums[part, 0, row])
                clear(self.sums[part, 1, row])

    @kernel
    def _sum(
        self,
        spectrum: Spectrum,
        period: int,
        f_rev_doubt: float,
        track: tuple[float, ...],
        verdict: tuple[bool, bool, bool],
    ) -> None:
        total, sides, (is_ok, is_disputed, is_remembered) = self.totals, spectrum.sides, verdict
        self.frames += 1
        self.ok += is_ok
        self.disputed += is_disputed
        self.remembered += is_remembered
        total.first_side = min(total.first_side, sides.first) if total.stop_side else sides.first
        total.stop_side = max(total.stop_side, side_span(spectrum)[1])
        for side in range(total.first_side, total.stop_side):
            self._open_row(side % MAX_SIDES)
        _add(sides, self.sums[(period - self.start) * QUARTERS // self.periods], 0)
        total.resolution += spectrum.resolution
        total.smear_square += spectrum.smear**2
        total.f_rev_doubt += f_rev_doubt
        total.f_rev_hz += spectrum.f_rev_hz
        total.f_rev_square += spectrum.f_rev_hz**2
        tune, model_tune, sigma, step, presence, share = track
        tune = tune if math.isnan(model_tune) else model_tune  # which may lie off the grid
        if presence > _PRESENT and share > _ALONE and 0 <= tune <= 0.5:
            per_tune = 2 * sides.x.shape[1]
            shift = round((tune - 0.25) * per_tune)
            _add(sides, self.sums[QUARTERS], shift)
            total.tracked += 1
            total.shift += shift
            total.shift_square += shift**2
            total.sigma_square += (sigma * per_tune) ** 2
            if not math.isnan(step):
                total.step_square += (step * per_tune) ** 2


class Intervals:
    """Cuts the frames into intervals by their count. The fit is left to whoever takes one."""

    def __init__(self, acquisition: Acquisition, average_time_s: float) -> None:
        self._period_s, self._bins = acquisition.period_s, side_bins(acquisition.grid_bins)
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

    def add(self, spectrum: Spectrum, facts: Facts, is_ok: bool, f_rev_doubt: float) -> None:
        """`f_rev_doubt` is what the doubt of f_rev adds to the sigma of this frame's tune."""
        self._open.add(spectrum, facts, f_rev_doubt, self.period, is_ok)

    def end_frame(self) -> None:
        if self.period + 1 - self._open.start == self.periods:
            self._finished = self._open
            self.restart()

    def take(self) -> Interval | None:
        """The last interval that has ended since the previous call."""
        finished, self._finished = self._finished, None
        return finished
