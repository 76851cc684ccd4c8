"""An example feed-forward, which takes a repeating tune error out of the cycles that follow.

It needs pyepics and numpy, and nothing of schottky-tune, so copy it and adapt it:

    python feed_forward.py SCHOTTKY: RING:QUAD:TABLE --target 0.32

The table has one trim for each point of CYCLE_TIME, in units of folded tune; `--response` scales
it otherwise. The power supply must take up a new table at a cycle's start, and not within one.
For a beam too faint for single cycles, `--stack 20` corrects from CYCLE_STACK after every 20.
"""

import argparse
import queue
import sys
from collections import deque
from dataclasses import dataclass, field
from typing import Any

import numpy as np

# Points between which the trim is averaged: a magnet cannot follow the noise of single frames.
SMOOTHED_POINTS = 9
INVALID = 3
READ = ("NUMBER", "TYPE", "COUNT", "TUNE", "MEAN")
READ += ("STACK", "STACK_NUMBER", "STACK_TYPE", "STACK_COUNT")


@dataclass
class FeedForward:
    """The rules, free of any I/O.

    CYCLE_MEAN holds cycles that ran with older tables. Correcting it as it stands would correct
    one error many times, so what those tables did is first taken off.
    """

    table: np.ndarray
    target: float
    gain: float = 0.7
    response: float = 1.0
    max_step: float = 0.005
    max_total: float = 0.05
    _tables_of_the_mean: deque = field(default_factory=deque)

    def __post_init__(self) -> None:
        self._first = self.table

    def step(self, used: np.ndarray, tune: np.ndarray, mean: np.ndarray, count: int) -> np.ndarray:
        """Gives the next table. `used` is that of the cycle whose `tune` has entered the mean."""
        self._tables_of_the_mean.append(np.where(np.isfinite(tune), used, np.nan))
        while len(self._tables_of_the_mean) > count:
            self._tables_of_the_mean.popleft()
        mean_table = np.ma.masked_invalid(np.array(self._tables_of_the_mean)).mean(axis=0)
        wanted = mean_table.filled(np.nan) + (self.target - mean) / self.response
        change = np.clip(self.gain * _smoothed(wanted - self.table), -self.max_step, self.max_step)
        total = np.clip(self.table + change - self._first, -self.max_total, self.max_total)
        self.table = self._first + total
        return self.table


def _smoothed(values: np.ndarray) -> np.ndarray:
    """Zero where there is no value nearby."""
    window = np.ones(SMOOTHED_POINTS)
    counts = np.convolve(np.isfinite(values), window, "same")
    return np.convolve(np.nan_to_num(values), window, "same") / np.maximum(counts, 1)


def follow_cycles(pvs: dict[str, Any], feed_forward: FeedForward, cycle_type: str) -> int:
    """Correct after every cycle, from CYCLE_MEAN."""
    ended = monitor(pvs["NUMBER"])
    last, running = ended.get(), feed_forward.table
    points = len(running)
    print(f"waiting for {pvs['NUMBER'].pvname}", flush=True)
    while True:
        number = ended.get()
        if number == last:  # no new cycle: the last one has gone stale
            continue
        # A cycle is posted once the next has begun, with the table that was written before.
        used = running if number == last + 1 else feed_forward.table  # one had no frames
        running = feed_forward.table
        got = read_together(pvs, "NUMBER", "TYPE", "COUNT", "TUNE", "MEAN")
        if not got or got["NUMBER"]["value"] != number or number < last:
            print("lost count of the cycles: was the IOC restarted?", file=sys.stderr)
            return 1
        last = number
        if got["NUMBER"]["severity"] or got["TYPE"]["value"] != cycle_type:
            print(f"cycle {number} is passed over", flush=True)
            continue
        tune, mean = (got[name]["value"][:points] for name in ("TUNE", "MEAN"))
        pvs["TABLE"].put(feed_forward.step(used, tune, mean, got["COUNT"]["value"]), wait=True)
        report(f"cycle {number}", tune - feed_forward.target)


def follow_stacks(
    pvs: dict[str, Any], feed_forward: FeedForward, cycle_type: str, cycles: int
) -> int:
    """Correct from CYCLE_STACK once it holds so many cycles, all of which ran with one table."""
    tracked = monitor(pvs["STACK_NUMBER"])
    tracked.get()
    print(f"waiting for {pvs['STACK_NUMBER'].pvname}", flush=True)
    while True:
        tracked.get()
        got = read_together(pvs, "STACK_TYPE", "STACK_COUNT", "STACK")
        if not got or got["STACK"]["severity"] >= INVALID:
            continue
        count = got["STACK_COUNT"]["value"]
        if count < cycles or got["STACK_TYPE"]["value"] != cycle_type:
            continue
        tune = got["STACK"]["value"][: len(feed_forward.table)]
        pvs["TABLE"].put(feed_forward.step(feed_forward.table, tune, tune, count=1), wait=True)
        pvs["CLEAR"].put(1, wait=True)  # with the running cycle, which still has the old table
        report(f"{count} cycles", tune - feed_forward.target)


def monitor(pv: Any) -> queue.SimpleQueue:
    """A queue that gets the PV's present value, and then each update."""
    updates: queue.SimpleQueue = queue.SimpleQueue()
    pv.add_callback(lambda value, **_: updates.put(value), with_ctrlvars=False)
    pv.auto_monitor = True
    return updates


def read_together(pvs: dict[str, Any], *names: str) -> dict[str, Any]:
    """Each one's value and severity; nothing unless all were posted at once."""
    got = {name: pvs[name].get_with_metadata(form="time", use_monitor=False) for name in names}
    is_whole = all(got.values()) and len({data["timestamp"] for data in got.values()}) == 1
    return got if is_whole else {}


def report(cycles: str, errors: np.ndarray) -> None:
    rms = np.sqrt((np.ma.masked_invalid(errors) ** 2).mean())
    print(f"{cycles} had an RMS error of {rms:.5f}", flush=True)


def run(
    prefix: str, table_name: str, plane: str, cycle_type: str, stack: int, **rules: float
) -> int:
    import epics

    of_plane = prefix + ("Y:" if plane == "y" else "")
    names = {name: f"{of_plane}CYCLE_{name}" for name in READ}
    names |= {"CLEAR": f"{prefix}CYCLE_CLEAR", "TABLE": table_name}
    pvs = {name: epics.PV(full_name, auto_monitor=False) for name, full_name in names.items()}
    for pv in pvs.values():
        if not pv.wait_for_connection(timeout=30):
            print(f"{pv.pvname} does not connect", file=sys.stderr)
            return 2
    table = np.array(pvs["TABLE"].get(), float)[: pvs["MEAN"].nelm]
    feed_forward = FeedForward(table, **rules)
    pvs["CLEAR"].put(1, wait=True)  # the tables of earlier cycles are not known
    if stack:
        return follow_stacks(pvs, feed_forward, cycle_type, stack)
    return follow_cycles(pvs, feed_forward, cycle_type)


def main() -> int:
    parser = argparse.ArgumentParser(description="Correct the tune from one cycle to the next.")
    parser.add_argument("prefix", help="of the schottky-tune IOC")
    parser.add_argument("table_name", help="the waveform to write")
    parser.add_argument("--target", type=float, required=True, help="folded tune to reach")
    parser.add_argument("--cycle-type", default="", help="the CYCLE_TYPE that the table is for")
    parser.add_argument("--plane", choices="xy", default="x", help="y, if the IOC has both planes")
    parser.add_argument(
        "--stack", type=int, default=0, help="cycles to stack for each step, up to cycle_average"
    )
    parser.add_argument("--gain", type=float, default=FeedForward.gain)
    parser.add_argument(
        "--response", type=float, default=FeedForward.response, help="tune per trim"
    )
    parser.add_argument("--max-step", type=float, default=FeedForward.max_step, help="in trim")
    parser.add_argument("--max-total", type=float, default=FeedForward.max_total, help="in trim")
    try:
        return run(**vars(parser.parse_args()))
    except KeyboardInterrupt:
        return 0


if __name__ == "__main__":
    sys.exit(main())
