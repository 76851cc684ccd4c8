"""An example feed-forward, which takes a repeating tune error out of the cycles that follow.

It needs pyepics and numpy, and nothing of schottky-tune, so copy it and adapt it:

    python feed_forward.py SCHOTTKY: RING:QUAD:TABLE --target 0.32

The table has one trim for each point of CYCLE_TIME, in units of folded tune; `--response` scales
it otherwise. The power supply must take up a new table at a cycle's start, and not within one.
"""

import argparse
import queue
import sys
from collections import deque
from dataclasses import dataclass, field

import numpy as np

# Points between which the trim is averaged: a magnet cannot follow the noise of single frames.
SMOOTHED_POINTS = 9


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


def run(prefix: str, table_name: str, cycle_type: str, **rules: float) -> int:
    import epics

    names = ("NUMBER", "TYPE", "COUNT", "TUNE", "MEAN", "CLEAR")
    pvs = {name: epics.PV(f"{prefix}CYCLE_{name}", auto_monitor=False) for name in names}
    table_pv = epics.PV(table_name, auto_monitor=False)
    for pv in (*pvs.values(), table_pv):
        if not pv.wait_for_connection(timeout=30):
            print(f"{pv.pvname} does not connect", file=sys.stderr)
            return 2
    table = np.array(table_pv.get(), float)[: pvs["MEAN"].nelm]
    feed_forward, points = FeedForward(table, **rules), len(table)
    pvs["CLEAR"].put(1, wait=True)  # the tables of earlier cycles are not known
    ended: queue.SimpleQueue = queue.SimpleQueue()
    monitor = epics.PV(f"{prefix}CYCLE_NUMBER", callback=lambda value, **_: ended.put(value))
    last, running = ended.get(), table
    print(f"waiting for {monitor.pvname}", flush=True)
    while True:
        number = ended.get()
        if number == last:  # no new cycle: the last one has gone stale
            continue
        # A cycle is posted once the next has begun, with the table that was written before.
        used = running if number == last + 1 else feed_forward.table  # one had no frames
        running = feed_forward.table
        got = {name: pvs[name].get_with_metadata(form="time") for name in names[:-1]}
        is_whole = all(got.values()) and len({data["timestamp"] for data in got.values()}) == 1
        if not is_whole or got["NUMBER"]["value"] != number or number < last:
            print("lost count of the cycles: was the IOC restarted?", file=sys.stderr)
            return 1
        last = number
        if got["NUMBER"]["severity"] or got["TYPE"]["value"] != cycle_type:
            print(f"cycle {number} is passed over", flush=True)
            continue
        tune, mean = (got[name]["value"][:points] for name in ("TUNE", "MEAN"))
        table_pv.put(feed_forward.step(used, tune, mean, got["COUNT"]["value"]), wait=True)
        error = np.ma.masked_invalid(tune - feed_forward.target)
        print(f"cycle {number} had an RMS error of {np.sqrt((error**2).mean()):.5f}", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description="Correct the tune from one cycle to the next.")
    parser.add_argument("prefix", help="of the schottky-tune IOC")
    parser.add_argument("table_name", help="the waveform to write")
    parser.add_argument("--target", type=float, required=True, help="folded tune to reach")
    parser.add_argument("--cycle-type", default="", help="the CYCLE_TYPE that the table is for")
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
