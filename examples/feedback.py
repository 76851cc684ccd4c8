"""An example slow-extraction feedback, which holds the tune with one quadrupole's trim.

It needs pyepics and nothing of schottky-tune, so copy it and adapt it:

    python feedback.py SCHOTTKY: RING:QUAD:TRIM --target 0.32

The trim is taken to be in units of folded tune; `--response` scales it otherwise. It prints a line
for each correction, and ends with status 1 when it trips.
"""

import argparse
import math
import sys
import time
from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple

# The IOC may need four frames to notice that the beam has gone. So a result counts only once the
# four after it were good too.
RESULTS_IN_A_READING = 5
BAD_READINGS_TO_TRIP = 5


class Result(NamedTuple):
    frame: int
    tune: float
    severity: int
    stamp_s: float


@dataclass
class Feedback:
    """The rules, free of any I/O. `trim` is the total correction so far."""

    target: float
    period_s: float = 0.05
    gain: float = 0.5
    response: float = 1.0
    max_step: float = 0.002
    max_total: float = 0.05
    rearm_after: int | None = None
    trim: float = 0.0
    tripped: bool = False
    _good_in_a_row: int = 0
    _bad_in_a_row: int = 0
    _corrected_at_s: float = -math.inf

    def step(self, latest: list[Result], now_s: float) -> Result | None:
        """Call it once a period. Gives the result that it acted on, or None for a pause."""
        good = self._is_good(latest, now_s)
        self._good_in_a_row = self._good_in_a_row + 1 if good else 0
        self._bad_in_a_row = 0 if good else self._bad_in_a_row + 1
        if self._bad_in_a_row >= BAD_READINGS_TO_TRIP:
            self.tripped = True
        elif self.rearm_after is not None and self._good_in_a_row >= self.rearm_after:
            self.tripped = False
        # A frame from before the last correction would have that error corrected twice.
        if self.tripped or not good or latest[0].stamp_s <= self._corrected_at_s:
            return None
        change = self.gain * (self.target - latest[0].tune) / self.response
        self.trim = _limited(self.trim + _limited(change, self.max_step), self.max_total)
        self._corrected_at_s = now_s
        return latest[0]

    def _is_good(self, latest: list[Result], now_s: float) -> bool:
        return (
            len(latest) == RESULTS_IN_A_READING
            and all(result.severity == 0 and math.isfinite(result.tune) for result in latest)
            and abs(now_s - latest[-1].stamp_s) <= self.period_s
            and now_s - latest[0].stamp_s <= RESULTS_IN_A_READING * self.period_s
        )


def _limited(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


def run(feedback: Feedback, prefix: str, trim_name: str) -> int:
    import epics

    latest: deque[Result] = deque(maxlen=RESULTS_IN_A_READING)

    def keep(value: Any, severity: int, timestamp: float, **_: Any) -> None:
        latest.append(Result(int(value[0]), float(value[1]), severity, timestamp))

    result_pv = epics.PV(f"{prefix}RESULT", callback=keep, auto_monitor=True)
    trim_pv = epics.PV(trim_name)
    for pv in (result_pv, trim_pv):
        if not pv.wait_for_connection(timeout=30):
            print(f"{pv.pvname} does not connect", file=sys.stderr)
            return 2
    trim_at_start = trim_pv.get()
    while not (feedback.tripped and feedback.rearm_after is None):
        time.sleep(feedback.period_s)
        connected = result_pv.connected and trim_pv.connected
        now_s = time.time()
        if used := feedback.step(list(latest.copy()) if connected else [], now_s):
            print(f"{now_s:.6f} frame {used.frame} trim {feedback.trim:.6f}", flush=True)
            trim_pv.put(trim_at_start + feedback.trim)
    print(f"tripped after {BAD_READINGS_TO_TRIP} bad readings in a row", file=sys.stderr)
    return 1


def main() -> int:
    parser = argparse.ArgumentParser(description="Hold the tune with one quadrupole's trim.")
    parser.add_argument("prefix", help="of the schottky-tune IOC")
    parser.add_argument("trim_pv", help="the setpoint to write")
    parser.add_argument("--target", type=float, required=True, help="folded tune to hold")
    parser.add_argument("--period", dest="period_s", type=float, default=Feedback.period_s)
    parser.add_argument("--gain", type=float, default=Feedback.gain)
    parser.add_argument("--response", type=float, default=Feedback.response, help="tune per trim")
    parser.add_argument("--max-step", type=float, default=Feedback.max_step, help="in trim")
    parser.add_argument("--max-total", type=float, default=Feedback.max_total, help="in trim")
    parser.add_argument("--rearm-after", type=int, help="good readings that end a trip")
    options = vars(parser.parse_args())
    prefix, trim_name = options.pop("prefix"), options.pop("trim_pv")
    try:
        return run(Feedback(**options), prefix, trim_name)
    except KeyboardInterrupt:
        return 0


if __name__ == "__main__":
    sys.exit(main())
