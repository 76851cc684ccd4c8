"""The revolution frequency at any instant, with its doubt, from the posts of a PV.

Between posts it is interpolated, and after the last it is extrapolated. A record that stands still
posts nothing, so once the next post is overdue the last value is taken to stand.
"""

import math
from bisect import bisect_left
from collections import deque
from operator import attrgetter
from typing import NamedTuple

from ioc.clock import CLOCK_TOLERANCE_S
from ioc.inputs.f_rev import SLOWEST_POSTS_S, FRev

# A first change may start a ramp, whose next post is expected at EPICS's fastest standard scan.
_ASSUMED_INTERVAL_S = 0.1
# A post is overdue after two intervals, and will not come after this much more.
_JITTER_S = 0.05
# A ramp may have stopped at its last post. That error is then two sigma.
_DOUBT_OF_EXTRAPOLATION = 0.5
# As a share of f_rev: how far a ramp goes in some milliseconds, and far more than any tune bears.
_UNKNOWN_STEP = 0.01
# Frames up to a second or so late find their posts, at 1 kHz and somewhat over.
_KEPT_POSTS = 4096


class _Post(NamedTuple):
    stamp_ns: int
    arrived: float
    hz: float
    gap_s: float
    """Since the previous post."""
    interval_s: float
    """Until the next one, if f_rev goes on changing."""
    slope_hz_per_s: float
    surprise_hz: float
    """How far the posts before it would have mispredicted it."""

    @property
    def overdue_at(self) -> float:
        return self.arrived + 2 * self.interval_s

    @property
    def quiet_s(self) -> float:
        """With no post for this long, the value stands."""
        return 2 * self.interval_s + _JITTER_S


class FRevHistory:
    """Stamps are Unix time by the source's clock; all other times are `time.monotonic()`."""

    def __init__(self, frame_period_s: float) -> None:
        self._frame_period_s = frame_period_s
        self._posts: deque[_Post] = deque(maxlen=_KEPT_POSTS)

    def __bool__(self) -> bool:
        return bool(self._posts)

    @property
    def last(self) -> _Post:
        return self._posts[-1]

    def clear(self) -> None:
        self._posts.clear()

    def add(self, stamp_ns: int, arrived: float, hz: float) -> None:
        if not self._posts or stamp_ns <= self.last.stamp_ns:
            self._posts.clear()  # a clock that went back leaves nothing to compare with
            step_hz = _UNKNOWN_STEP * hz
            post = _Post(stamp_ns, arrived, hz, math.inf, _ASSUMED_INTERVAL_S, 0.0, step_hz)
            return self._posts.append(post)
        last = self.last
        gap_s, step_hz = (stamp_ns - last.stamp_ns) * 1e-9, hz - last.hz
        was_expected = gap_s <= last.quiet_s
        surprise_hz = abs(step_hz - last.slope_hz_per_s * gap_s) if was_expected else abs(step_hz)
        if was_expected or gap_s <= min(2 * last.gap_s, SLOWEST_POSTS_S):
            interval_s, slope = min(gap_s, SLOWEST_POSTS_S), step_hz / gap_s
        else:
            interval_s, slope = _ASSUMED_INTERVAL_S, 0.0
        self._posts.append(_Post(stamp_ns, arrived, hz, gap_s, interval_s, slope, surprise_hz))

    def at(self, stamp_ns: int, now: float, heard_at: float, timing_sigma_s: float) -> FRev:
        """`heard_at` is when the PV's IOC last showed life: only then does silence mean rest."""
        last = self.last
        # Long after the last post the stamps no longer matter, and a clock may have been set.
        is_past = (stamp_ns - last.stamp_ns) * 1e-9 > last.quiet_s
        is_long_past = now - last.arrived > last.quiet_s + CLOCK_TOLERANCE_S
        if heard_at - last.arrived > last.quiet_s and (is_past or is_long_past):
            return FRev(last.hz, 0.0)
        slope = abs(last.slope_hz_per_s)
        if stamp_ns >= last.stamp_ns:
            hz, sigma_hz = self._extrapolated(stamp_ns, now)
        else:
            index = self._index_from(stamp_ns)
            hz, sigma_hz = self._between(index, stamp_ns)
            # With the timing in doubt, the frame may belong to the latest post instead.
            slope = max(slope, abs(self._posts[index].slope_hz_per_s))
        return FRev(hz, math.hypot(sigma_hz, slope * timing_sigma_s))

    def distance_s(self, stamp_ns: int) -> float:
        """From that time to the nearest post."""
        index = self._index_from(stamp_ns)
        around = (self._posts[max(index - 1, 0)], self._posts[min(index, len(self._posts) - 1)])
        return min(abs(post.stamp_ns - stamp_ns) for post in around) * 1e-9

    def covered_by(self, stamp_ns: int) -> float:
        """When a post from that time or later should arrive."""
        last = self.last
        posts = math.ceil((stamp_ns - last.stamp_ns) * 1e-9 / last.interval_s)
        return last.arrived + posts * last.interval_s

    def _index_from(self, stamp_ns: int) -> int:
        if stamp_ns > self.last.stamp_ns:
            return len(self._posts)
        return bisect_left(self._posts, stamp_ns, key=attrgetter("stamp_ns"))

    def _extrapolated(self, stamp_ns: int, now: float) -> FRev:
        last = self.last
        since_s = (stamp_ns - last.stamp_ns) * 1e-9
        change_hz = last.slope_hz_per_s * since_s
        bend_hz = last.surprise_hz * min(since_s / self._frame_period_s, 1)
        sigma_hz = math.hypot(_DOUBT_OF_EXTRAPOLATION * change_hz, bend_hz)
        if now > last.overdue_at or abs(change_hz) > last.hz / 2:
            return FRev(last.hz, math.hypot(change_hz, bend_hz))  # the ramp has probably ended
        return FRev(last.hz + change_hz, sigma_hz)

    def _between(self, index: int, stamp_ns: int) -> FRev:
        """A bend may lie anywhere between the two posts, even just before the second."""
        after = self._posts[index]
        until_s = (after.stamp_ns - stamp_ns) * 1e-9
        nearness = min(until_s / self._frame_period_s, 1)
        if index == 0:
            return FRev(after.hz, nearness * _UNKNOWN_STEP * after.hz)
        before, share = self._posts[index - 1], 1 - until_s / after.gap_s
        hz = before.hz + share * (after.hz - before.hz)
        return FRev(hz, after.surprise_hz * min(share, nearness))
