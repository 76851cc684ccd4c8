"""Measure this checkout and another in turn: the highest frame rate held, and the first start.

A shared host's speed drifts, so only figures that are taken in turn can be compared.
"""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np

from schottky_tune.benchmark.realtime.load import highest_rate_hz
from schottky_tune.benchmark.realtime.probe import Probe
from schottky_tune.benchmark.realtime.rig import OURS, Rig
from schottky_tune.benchmark.realtime.start import first_result_s

RATES_HZ = 700 * 1.06 ** np.arange(50)
LAST_COMPILER_S = 5  # one that the stopped IOC has left ends with its kernel


def rate_held_hz(rig: Rig, checkout: Path) -> float:
    with rig.server(OURS, PYTHONPATH=str(checkout)), Probe(OURS, rig.frames) as probe:
        probe.run(250, 0.5)
        return highest_rate_hz(probe, 1.0, RATES_HZ)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="a checkout whose kernels are compiled")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    checkouts = Path(__file__).resolve().parents[1], arguments.other.resolve()
    if not (checkouts[1] / "ioc").is_dir():
        parser.error(f"{arguments.other} is not a checkout of schottky-tune")
    ratios = []
    with tempfile.TemporaryDirectory() as folder:
        rig = Rig(Path(folder))
        for _ in range(arguments.rounds):
            rates, starts = [rate_held_hz(rig, checkout) for checkout in checkouts], []
            for checkout in checkouts:
                starts.append(first_result_s(rig, PYTHONPATH=str(checkout)))
                time.sleep(LAST_COMPILER_S)
            print("Rate held {:.0f} and {:.0f} Hz;".format(*rates), end=" ")
            print("first result after {:.1f} and {:.1f} s".format(*starts), flush=True)
            ratios.append((rates[0] / rates[1] if rates[1] else np.inf, starts[0] / starts[1]))
    rate, start = (statistics.median(column) for column in zip(*ratios, strict=True))
    print(f"This checkout ÷ the other, median: rate {rate:.2f}, first start {start:.2f}")


if __name__ == "__main__":
    main()
