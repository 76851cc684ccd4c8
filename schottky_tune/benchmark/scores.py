"""From an estimator's answers and the truth to the figures of one cell."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from preprocessing.arrays import Doubles

WARM_UP_FRAMES = 30
MISS = 5e-3
WRONG_ERROR, WRONG_SIGMAS = 1e-3, 4
"""An OK frame is wrong if its error exceeds both."""
LOCKED_FRAMES = 10
NO_ANSWER_ERROR = 0.25
"""What a frame without a tune costs: more than a guess would."""

Score = dict[str, float]
Flags = NDArray[np.bool_]


class Track(NamedTuple):
    """One method on one sequence, frame by frame."""

    tune: Doubles
    sigma: Doubles
    ok: Flags
    true_tune: Doubles
    beam_on: Flags
    in_band: Flags

    @property
    def error(self) -> Doubles:
        return np.nan_to_num(self.tune - self.true_tune, nan=NO_ANSWER_ERROR)

    @property
    def wrong(self) -> Flags:
        return self.ok & (np.abs(self.error) > np.fmax(WRONG_ERROR, WRONG_SIGMAS * self.sigma))

    def delayed(self, lag: int) -> "Track":
        """Each answer set against the truth of `lag` frames before."""
        stop = self.tune.size - lag
        answers, truth = self[:3], self[3:]
        return Track._make([*(a[lag:] for a in answers), *(t[:stop] for t in truth)])


def score(tracks: list[Track], warm_up: int = WARM_UP_FRAMES, longest_lag: int = 0) -> Score:
    """Every frame with a sideband counts in the errors, whatever its flag."""
    scores = [
        _score([track.delayed(lag) for track in tracks], warm_up) | {"lag": lag}
        for lag in range(longest_lag + 1)
    ]
    return min(scores, key=lambda candidate: candidate.get("mean_error", 0))


def _score(tracks: list[Track], warm_up: int) -> Score:
    whole = Track._make(
        np.concatenate([column[warm_up:] for column in columns])
        for columns in zip(*tracks, strict=True)
    )
    seen = whole.beam_on & whole.in_band
    error, ok = np.abs(whole.error[seen]), whole.ok[seen]
    figures = {
        "frames": seen.sum(),
        "misses": (error > MISS).sum(),
        "ok": ok.sum(),
        "ok_covered": (error <= whole.sigma[seen])[ok].sum(),
        "ok_wrong": (error > MISS)[ok].sum(),
        "ok_error_sum": error[ok].sum(),
        "ok_from_start": sum(track.ok.sum() for track in tracks),
        "wrong_from_start": sum(track.wrong.sum() for track in tracks),
        "no_beam": (~whole.beam_on).sum(),
        "no_beam_ok": whole.ok[~whole.beam_on].sum(),
        "out_of_band": (whole.beam_on & ~whole.in_band).sum(),
        "out_of_band_ok": whole.ok[whole.beam_on & ~whole.in_band].sum(),
    }
    if error.size:
        figures["mean_error"] = error.mean()
        figures["median_error"] = np.median(error)
        figures["median_offset"] = abs(np.median(whole.error[seen]))
    gaps = [gap for track in tracks for gap in _gaps(track)]
    if gaps:
        relocks = [relock for _, relock in gaps if relock is not None]
        figures["gaps"] = len(gaps)
        figures["last_ok_in_gap"] = max(last_ok for last_ok, _ in gaps)
        figures["relocks"] = len(relocks)
        figures["relock_frames"] = sum(relocks)
    return {name: float(value) for name, value in figures.items()}


def _gaps(track: Track) -> list[tuple[int, int | None]]:
    """For each loss of beam: its last OK frame, counted from 1, and the frames to re-lock."""
    change = np.diff(track.beam_on.astype(int))
    losses, returns = np.flatnonzero(change < 0) + 1, np.flatnonzero(change > 0) + 1
    gaps = []
    for loss, next_loss in zip(losses, [*losses[1:], track.tune.size], strict=False):
        back = returns[returns > loss]
        if not back.size or next_loss - back[0] < LOCKED_FRAMES:
            continue
        still_ok = np.flatnonzero(track.ok[loss : back[0]])
        near = np.abs(track.error[back[0] : next_loss]) < MISS
        locked = np.flatnonzero(sliding_window_view(near, LOCKED_FRAMES).all(axis=1))
        gaps.append((int(still_ok.max(initial=-1)) + 1, int(locked[0]) if locked.size else None))
    return gaps
