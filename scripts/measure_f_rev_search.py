"""Measure the figures of docs/limits.md: what `--f-rev auto` answers in hostile scenes."""

import math
from collections import Counter

import numpy as np
import typer

from preprocessing.errors import NoSignal
from preprocessing.front_end import FrontEnd
from preprocessing.settings import Acquisition
from schottky_tune.simulation import Scene, frames

BPM = {"sample_rate": 29.75e6, "frame_length": 32768}


def hostile_scene(rng: np.random.Generator) -> Scene:
    """Any zone, band and f_rev, with stray lines, rational tunes, ramps and often no harmonics."""
    zone_hz, f_rev_hz = 29.75e6 / 2, rng.uniform(1.5e6, 7.5e6)
    width_hz = rng.uniform(3e6, 10e6) if rng.random() < 0.4 else zone_hz
    low_hz = rng.choice([0, 0, 2, 3]) * zone_hz + rng.uniform(0, zone_hz - width_hz)
    lines = [
        {
            "frequency": low_hz + width_hz * rng.random(),
            "level_db": rng.uniform(20, 65),
            "width": rng.choice([0, 0, 0, 2e3]),
            "mode": str(rng.choice(["sum", "sum", "x"])),
        }
        for _ in range(rng.integers(0, 6))
    ]
    return Scene.model_validate(
        {
            "digitiser": BPM
            | {"channels": int(rng.choice([1, 4])), "band": (low_hz, low_hz + width_hz)},
            "beam": {
                "f_rev": f_rev_hz,
                "harmonics_db": tuple(rng.uniform(25, 65, 3)) if rng.random() < 0.65 else (),
                "harmonic_width": rng.choice([0, 0, 3e-4, 1e-3]),
                "snr_db": rng.uniform(-20, 5),
                "width": rng.choice([1e-3, 2e-3, 5e-3]),
            },
            "trajectory": {
                "shape": str(rng.choice(["medium", "flat_top"])),
                "tune": rng.choice([0.2, 0.25, 0.3, 0.31, 1 / 3]),
            },
            "ramp": {"f_rev_end": f_rev_hz + 1e6, "start": 5, "frames": 100}
            if rng.random() < 0.3
            else None,
            "pickup": {"gain_error": 0.05},
            "faults": {"lines": lines},
        }
    )


def search(scenes: int = 400, count: int = 25, seed: int = 100) -> None:
    """What f_rev auto answers in the first frames of random, hostile scenes."""
    rng, tallies = np.random.default_rng(seed), [Counter[str]() for _ in range(3)]
    for index in range(scenes):
        scene = hostile_scene(rng)
        front_end = FrontEnd(Acquisition(**scene.acquisition() | {"f_rev": "auto"}))
        low, high = (edge / scene.beam.f_rev for edge in scene.band_hz)
        harmonics = (math.floor(high) - math.floor(low)) * bool(scene.beam.harmonics_db)
        for frame in frames(scene, count, index):
            try:
                error = abs(front_end.process(frame.samples).f_rev_hz / frame.f_rev_hz - 1)
                verdict = "right" if error * high < 3e-3 else "rough" if error < 1e-2 else "wrong"
            except NoSignal:
                verdict = "refused"
            tallies[min(harmonics, 2)][verdict] += 1
    print("| harmonics in the band | right | refused | rough | wrong |")
    for label, tally in zip(("none", "one", "two or more"), tallies, strict=True):
        cells = (str(tally[verdict]) for verdict in ("right", "refused", "rough", "wrong"))
        print(f"| {label} | {' | '.join(cells)} |")


if __name__ == "__main__":
    typer.run(search)
