"""Which frames of a recording are replayed, and how they fall into cycles."""

import itertools
import math

from preprocessing.errors import InputError
from schottky_tune.recordings import Recording

_CYCLE_PERIODS = (2, 1 << 17)  # frame periods; the most is that of `cycle_points`


class Excerpt:
    """The frames whose middle lies from `start_s` up to `stop_s`. Raises InputError.

    With `cycle_period_s`, cycles of that length follow each other from the first of these frames.
    """

    def __init__(
        self,
        recording: Recording,
        start_s: float | None = None,
        stop_s: float | None = None,
        cycle_period_s: float | None = None,
    ) -> None:
        self.recording = recording
        self.frames = range(recording.count)
        """Their indexes in the recording."""
        if start_s is not None or stop_s is not None:
            self.frames = _frames_between(recording, start_s, stop_s)
        self.cycle_periods: float | None = None
        """A cycle's length in frame periods; None where only the recording's own triggers count."""
        if cycle_period_s is not None:
            self.cycle_periods = _in_periods(cycle_period_s, recording)

    def require_whole_cycle(self, asker: str) -> None:
        """Refuse at once what would give no cycle."""
        frames = self.frames
        if self.cycle_periods is None:
            events = self.recording.events.items()
            triggers = [frame for frame, event in events if event.cycle is not None]
            ends = [frame for frame in sorted(triggers)[1:] if frames.start < frame <= frames.stop]
            if not ends:
                raise InputError(
                    f"{asker} needs a capture with a whole cycle, and {self.recording.path} has "
                    "none; give --cycle-period SECONDS to cut it into cycles"
                )
        elif len(frames) + 0.5 < self.cycle_periods and not self.recording.is_capture:
            raise InputError(
                f"{asker} needs a whole cycle, but --cycle-period is {self.cycle_periods:.6g} "
                f"frames, and there are {len(frames)}"
            )

    def require_seconds(self, asker: str) -> None:
        """Refuse a recording that counts time in turns."""
        if self.recording.settings.acquisition.rate_hz == 1:
            raise InputError(f"{asker} needs times in seconds; give the turns' rate as --f-rev HZ")


def _frames_between(recording: Recording, start_s: float | None, stop_s: float | None) -> range:
    start_s = 0.0 if start_s is None else start_s
    stop_s = math.inf if stop_s is None else stop_s
    if not 0 <= start_s < math.inf:
        raise InputError(f"--start must be a time of 0 or more, but is {start_s:g}")
    if not stop_s > start_s:
        raise InputError(f"--stop must be later than --start, {start_s:g}, but is {stop_s:g}")
    if recording.is_one_run:
        first_s = next(iter(recording)).time_s
        period_s = recording.settings.acquisition.period_s
        first, stop = (
            math.ceil(min(max((time_s - first_s) / period_s, 0), recording.count))
            for time_s in (start_s, stop_s)
        )
        last_s = first_s + (recording.count - 1) * period_s
    else:  # frames may be missing, so their times must be read
        first = stop = 0
        last_s = 0.0
        for frame in itertools.takewhile(lambda frame: frame.time_s < stop_s, recording):
            first += frame.time_s < start_s
            stop += 1
            last_s = frame.time_s
    if first == recording.count:
        raise InputError(f"--start is {start_s:g}, but the last frame is at {last_s:.6g}")
    if first == stop:
        raise InputError(f"no frame has its middle from --start {start_s:g} to --stop {stop_s:g}")
    return range(first, stop)


def _in_periods(cycle_period_s: float, recording: Recording) -> float:
    period_s = recording.settings.acquisition.period_s
    fewest, most = _CYCLE_PERIODS
    periods = round(cycle_period_s / period_s, 9)  # so that a whole number of frames stays one
    if not fewest <= periods <= most:
        raise InputError(
            f"--cycle-period must be from {fewest * period_s:.6g} to {most * period_s:.6g}, "
            f"which is {fewest} to {most} frames, but is {cycle_period_s:g}"
        )
    return periods
