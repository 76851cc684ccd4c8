"""Run seeded random set-ups through the chain, and print each frame on which the program fails.

Kernels check no index, so give it NUMBA_BOUNDSCHECK=1 and a NUMBA_CACHE_DIR of its own.
"""

import argparse
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schottky_tune import InputError, Reason, TuneMonitor

FRAMES = 20
RATE_HZ = 16e6
EDGE_TUNES = (0.0, 0.03, 0.25, 0.5)


def random_settings(random: np.random.Generator) -> dict[str, Any]:
    channels = int(random.choice([1, 1, 2, 4]))
    settings: dict[str, Any] = {
        "frame_length": int(random.choice([255, 1000, 2048, 4095, 4096])),
        "grid_bins": int(random.choice([512, 1000, 1024, 1024, 3000])),
        "channels": channels,
        "plane": "both" if channels > 1 and random.random() < 0.5 else "x",
        "estimator": str(random.choice(["bayes", "classical", "deep"])),
        "device": "cpu",
        "low_tune_mask": float(random.choice([0.0, 0.03])),
        "average_time": 1e-9 if random.random() < 0.1 else 0.002,
    }
    if random.random() < 0.3:
        settings["tune_range"] = (float(random.uniform(0, 0.3)), 0.5)
    if random.random() < 0.4:
        return settings | {"turn_by_turn": True, "f_rev": 2e6}
    settings |= {"sample_rate": RATE_HZ, "f_rev": float(random.uniform(1e6, 8e6))}
    if random.random() < 0.3:
        return settings | {"center_frequency": 36e6}
    band = sorted(random.uniform(32e6, 40e6, 2).tolist())
    return settings | {"band": band, "notches": random.uniform(*band, random.integers(3)).tolist()}


def random_frames(random: np.random.Generator, settings: dict[str, Any]) -> Iterator[NDArray]:
    """Noise, and a pair of lines or narrow bands whose tune favours the ends of the axis."""
    tune = random.choice(EDGE_TUNES) if random.random() < 0.5 else random.uniform(0, 0.5)
    turns_per_sample = 1.0 if "turn_by_turn" in settings else settings["f_rev"] / RATE_HZ
    turns = np.arange(settings["frame_length"]) * turns_per_sample
    harmonic = 0 if "turn_by_turn" in settings else round(36e6 / settings["f_rev"])
    amplitude, wander, drift = 10 ** random.uniform(-1, 1), *random.choice([0, 1], 2)
    shape = settings["channels"], len(turns)
    for frame in range(FRAMES):
        phase = 2 * np.pi * (tune + 1e-3 * drift * frame) * turns
        phase += 0.05 * wander * random.normal(size=len(turns)).cumsum()
        signal = amplitude * random.normal(size=(shape[0], 1)) * np.cos(phase)
        signal = signal * np.cos(2 * np.pi * harmonic * turns)
        samples = signal + random.normal(size=shape)
        yield (
            samples + 1j * random.normal(size=shape) if "center_frequency" in settings else samples
        )


def failures(seed: int) -> list[str] | None:
    """None if the settings are refused."""
    random = np.random.default_rng(seed)
    settings = random_settings(random)
    try:
        monitor = TuneMonitor(**settings)
    except InputError:
        return None
    faults = []
    for samples in random_frames(random, settings):
        readings = monitor.process(samples, periods=int(random.choice([1, 1, 1, 3]))).planes
        faults += [reading.fault for reading in readings if reading.reason == Reason.FAILURE]
        if monitor.average and monitor.average.reason == Reason.FAILURE:
            faults.append("the averages failed")
    return [f"seed {seed}, {settings}: {fault}" for fault in set(faults)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--setups", type=int, default=200)
    outcomes = [failures(seed) for seed in range(parser.parse_args().setups)]
    faults = [fault for outcome in outcomes for fault in outcome or ()]
    ran = sum(outcome is not None for outcome in outcomes)
    print(*faults, f"{ran} set-ups ran, with {len(faults)} faults", sep="\n")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
