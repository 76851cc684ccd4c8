"""Measure the figures of docs/limits.md: wrong tunes flagged OK in random scenes."""

from collections import Counter
from typing import Any

import numpy as np
import typer
from numpy.random import Generator

from estimators.chain import Chain
from estimators.reading import Quality
from estimators.settings import Estimation
from preprocessing.settings import Acquisition
from schottky_tune.benchmark.scenarios import SELECTABLE
from schottky_tune.simulation import Scene, frames

MISS = 5e-3
ROWS = (
    "Frames with the sideband in the band",
    "OK frames",
    "OK and wrong: the coupled tune, with the sideband out of band",
    "OK and wrong: any other cause",
    "Scenes with any OK and wrong frame",
)
PLANE_ROWS = (
    "Readings with beam, of both planes",
    "OK readings",
    "OK and wrong: the other plane's tune",
    "OK and wrong: any other cause",
    "Scenes with any OK and wrong reading",
)
Part = dict[str, Any]


def pick(rng: Generator, *options: Any) -> Any:
    return options[rng.integers(len(options))]


def random_beam(rng: Generator) -> Part:
    beam: Part = {
        "f_rev": rng.uniform(2e6, 7.5e6),
        "snr_db": rng.uniform(-20, 15),
        "width": pick(rng, 5e-4, 1e-3, 2e-3, 2e-3, 4e-3),
    }
    if rng.random() < 0.2:
        beam["synchrotron_tune"] = pick(rng, 5e-4, 1e-3, 2e-3)
    if rng.random() < 0.5:
        beam["harmonics_db"] = [rng.uniform(20, 65)]
        beam["harmonic_width"] = pick(rng, 0, 0, 3e-4, 1e-3, 2e-3)
    if rng.random() < 0.2:
        beam |= {"coupling_db": rng.uniform(-20, -6), "other_tune": rng.uniform(0.1, 0.45)}
    return beam


def random_faults(rng: Generator, band_hz: tuple[float, float]) -> Part:
    faults: Part = {}
    if rng.random() < 0.4:
        start = int(rng.integers(50, 200)) * pick(rng, 0, 1, 1)
        jump = pick(rng, 0, 0.01, -0.03)
        faults["gaps"] = [{"start": start, "frames": int(rng.integers(2, 90)), "jump": jump}]
    if rng.random() < 0.3:
        faults["floor_db"] = rng.uniform(-4, 4, rng.integers(2, 5)).tolist()
    if rng.random() < 0.4:
        faults["lines"] = [
            {
                "frequency": rng.uniform(*band_hz),
                "level_db": rng.uniform(10, 50),
                "drift": pick(rng, 0, 0, rng.uniform(-2e6, 2e6)),
                "flicker_db": pick(rng, 0, 0, 6),
            }
            for _ in range(pick(rng, 1, 2, 4))
        ]
    return faults


def random_scene(rng: Generator) -> Scene:
    width_hz = pick(rng, 2.5e6, 3e6, 5e6, 8e6)
    low_hz = 32e6 + rng.uniform(0, 8e6 - width_hz)
    band_hz, beam = (low_hz, low_hz + width_hz), random_beam(rng)
    shape = pick(rng, "slow", "medium", "fast", "flat_top", "constant")
    parts: Part = {
        "digitiser": {"frame_length": pick(rng, 4096, 8192, 16000, 16384, 16384), "band": band_hz},
        "beam": beam,
        "trajectory": {"shape": shape, "tune": rng.uniform(0.15, 0.4)},
        "faults": random_faults(rng, band_hz),
    }
    if rng.random() < 0.25:
        jump = pick(rng, -1, 1) * pick(rng, 0.006, 0.01, 0.03, 0.08)
        parts["trajectory"]["jumps"] = [(int(rng.integers(50, 250)), jump)]
    if rng.random() < 0.25:
        parts["ramp"] = {
            "f_rev_end": beam["f_rev"] * rng.uniform(1.02, 1.5),
            "start": int(rng.integers(100)),
            "frames": int(rng.integers(200, 800)),
        }
    return Scene.model_validate(parts)


def count_outcomes(scene: Scene, count: int, seed: int) -> dict[str, Counter[str]]:
    acquisition = Acquisition(**scene.acquisition())
    settings = (Estimation.model_validate({"estimator": e, "device": "cpu"}) for e in SELECTABLE)
    chains = [Chain(acquisition, estimation, switchable=False) for estimation in settings]
    tallies = {name: Counter[str]() for name in SELECTABLE}
    for frame in frames(scene, count, seed):
        true_tune = abs(frame.tune - round(frame.tune))
        for chain, tally in zip(chains, tallies.values(), strict=True):
            reading = chain.process(frame.samples, frame.f_rev_hz)
            is_ok = reading.quality == Quality.OK
            tally[ROWS[0]] += frame.beam_on and frame.in_band
            tally[ROWS[1]] += is_ok
            if is_ok and (abs(reading.tune - true_tune) > MISS or not frame.beam_on):
                is_coupled = scene.beam.coupling_db is not None and not frame.in_band
                is_coupled &= abs(reading.tune - scene.beam.other_tune) < MISS
                tally[ROWS[2] if is_coupled else ROWS[3]] += 1
                tally[ROWS[4]] = 1
    return tallies


def coupled_scene(rng: Generator) -> Scene:
    """A random scene in both planes, of which either may be the stronger."""
    parts = random_scene(rng).model_dump()
    parts["digitiser"]["channels"], parts["pickup"]["plane"] = pick(rng, 2, 4), "both"
    parts["beam"] |= {
        "coupling_db": rng.uniform(-20, -3),
        "other_tune": rng.uniform(0.1, 0.45),
        "other_db": pick(rng, 0, rng.uniform(-10, 10)),
    }
    return Scene.model_validate(parts)


def count_both_planes(scene: Scene, count: int, seed: int) -> dict[str, Counter[str]]:
    acquisition = Acquisition(**scene.acquisition())
    settings = (Estimation.model_validate({"estimator": e, "device": "cpu"}) for e in SELECTABLE)
    chains = [Chain(acquisition, estimation, switchable=False) for estimation in settings]
    tallies = {name: Counter[str]() for name in SELECTABLE}
    for frame in frames(scene, count, seed):
        truths = frame.tune, scene.beam.other_tune
        for chain, tally in zip(chains, tallies.values(), strict=True):
            readings = chain.process(frame.samples, frame.f_rev_hz).planes
            for reading, own, other in zip(readings, truths, truths[::-1], strict=True):
                is_ok = reading.quality == Quality.OK
                tally[PLANE_ROWS[0]] += frame.beam_on
                tally[PLANE_ROWS[1]] += is_ok
                if is_ok and (abs(reading.tune - own) > MISS or not frame.beam_on):
                    tally[PLANE_ROWS[2 if abs(reading.tune - other) < MISS else 3]] += 1
                    tally[PLANE_ROWS[4]] = 1
    return tallies


def main(scenes: int = 1000, count: int = 300, seed: int = 0, both_planes: bool = False) -> None:
    draw, tell = (
        (coupled_scene, count_both_planes) if both_planes else (random_scene, count_outcomes)
    )
    totals = {name: Counter[str]() for name in SELECTABLE}
    for index in range(scenes):
        scene = draw(np.random.default_rng([seed, index]))
        for name, tally in tell(scene, count, index).items():
            totals[name] += tally
    print(f"| | {' | '.join(f'`{name}`' for name in totals)} |")
    for row in PLANE_ROWS if both_planes else ROWS:
        print(f"| {row} | {' | '.join(f'{total[row]:,}' for total in totals.values())} |")


if __name__ == "__main__":
    typer.run(main)
