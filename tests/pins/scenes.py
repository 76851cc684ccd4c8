"""Seeded scenes whose readings and averages are pinned while the core is rebuilt.

`python -m tests.pins.scenes` records them afresh.
"""

from pathlib import Path

import numpy as np

from estimators.averages import MEASUREMENTS, Averager
from estimators.chain import Chain
from estimators.settings import ESTIMATOR_NAMES, Estimation, Machine
from preprocessing.settings import Acquisition
from schottky_tune.simulation import TRACKED_SCENES, Scene, frames

STORED = Path(__file__).with_name("pins.npz")
FRAMES = 70
RING = Machine(circumference=24.6, gamma_transition=1.775, chromaticity=-1.5)
STILL = {"shape": "constant", "tune": 0.3}
PAIR = {"band": (32.6e6, 37.4e6)}
HARMONIC = {"band": (34.5e6, 37.5e6)}
TURNS = {"turn_by_turn": True, "frame_length": 2048}
RAMP = {"f_rev_end": 5.3e6, "start": 15, "frames": 100}
TONE = {"frequency": 36.2e6, "level_db": 30}


def scene(digitiser=(), trajectory=STILL, beam=(), **more):
    digitiser = {"frame_length": 4096} | dict(digitiser)
    return Scene(
        digitiser=digitiser, trajectory=trajectory, beam={"snr_db": -5} | dict(beam), **more
    )


def both(channels, **beam):
    return scene({"channels": channels}, beam=beam, pickup={"plane": "both"})


# name: (scene, acquisition settings that differ, what happens at frame 35)
SCENES = {
    "reference": (Scene(), {}, None),
    "faint": (Scene(beam={"snr_db": -20}, trajectory=STILL), {}, None),
    "very faint": (Scene(beam={"snr_db": -26}, trajectory=STILL), {}, None),
    "strong": (scene(beam={"snr_db": 15}), {}, None),
    "no beam": (scene(beam={"present": False}), {}, None),
    "wide": (scene(beam={"width": 8e-3}), {}, None),
    "comb": (Scene(beam={"snr_db": 0, "width": 2e-3, "synchrotron_tune": 2e-3}), {}, None),
    "moving": (
        scene(trajectory={"shape": "ramp", "tune": 0.25, "end_tune": 0.35, "ramp_frames": 60}),
        {},
        None,
    ),
    "near a half": (scene(trajectory={"shape": "constant", "tune": 0.495}), {}, None),
    "pair": (scene(PAIR), {}, None),
    "pair, f_rev off": (scene(PAIR), {}, "f_rev off"),
    "pair, f_rev far off": (scene(PAIR), {}, "f_rev far off"),
    "harmonic": (scene(HARMONIC, beam={"harmonics_db": [40]}), {}, None),
    "harmonic, f_rev off": (scene(HARMONIC, beam={"harmonics_db": [40]}), {}, "f_rev off"),
    "broad harmonic": (
        scene(HARMONIC, beam={"harmonics_db": [45], "harmonic_width": 1e-3}),
        {},
        "f_rev off",
    ),
    "auto": (
        scene({"band": (29e6, 31.9e6)}, beam={"harmonics_db": [45]}),
        {"f_rev": "auto", "f_rev_range": (4.8e6, 5.2e6)},
        None,
    ),
    "auto, comb": (
        scene({"band": (32.2e6, 39.8e6)}, beam={"f_rev": 2.1e6, "harmonics_db": [45]}),
        {"f_rev": "auto"},
        None,
    ),
    "ramp": (scene(PAIR, beam={"harmonics_db": [40]}, ramp=RAMP), {}, None),
    "tone": (scene(faults={"lines": [TONE]}), {}, None),
    "drifting tone": (scene(faults={"lines": [TONE | {"drift": 1.5e7}]}), {}, None),
    "tone, beam lost": (scene(faults={"lines": [TONE | {"level_db": 14}]}), {}, "beam lost"),
    "notch": (scene(), {"notches": [36.52e6]}, None),
    "exciter": (scene(PAIR), {"exciter_tunes": (6.69, 6.71)}, None),
    "second tune": (scene(beam={"coupling_db": -1}), {}, None),
    "iq": (scene({"center_frequency": 36e6}), {}, None),
    "int16, four electrodes": (scene({"sample_type": "int16", "channels": 4}), {}, None),
    "turns": (scene(TURNS), {}, None),
    "turns, line": (scene(TURNS, beam={"width": 0}), {}, None),
    "both planes": (both(2), {}, None),
    "both planes, coupled": (both(4, coupling_db=-6, other_db=10), {}, None),
    "both planes, reset": (both(2, coupling_db=-6), {}, "reset"),
    "reset": (scene(), {}, "reset"),
    "restart": (scene(PAIR), {}, "restart"),
    "new range": (scene(beam={"coupling_db": -3}), {}, "new range"),
    "gaps": (
        scene(trajectory={"shape": "ramp", "tune": 0.3, "end_tune": 0.32, "ramp_frames": 70}),
        {},
        "gaps",
    ),
    "frozen": (scene(), {}, "frozen"),
    "beam lost": (scene(), {}, "beam lost"),
    "tracked, coasting": (TRACKED_SCENES["coasting"], {}, None),
    "tracked, resolved": (TRACKED_SCENES["bunched_3e-3_low"], {}, None),
    "tracked, wide": (TRACKED_SCENES["bunched_1e-3_high"], {}, None),
}


def run(name):
    """For each estimator and table, a row of values, of their sigmas and of their reasons."""
    beam, settings, event = SCENES[name]
    acquisition = Acquisition(**beam.acquisition() | settings)
    given = list(frames(beam, FRAMES, seed=5))
    if event == "beam lost":
        dark = beam.model_copy(update={"beam": beam.beam.model_copy(update={"present": False})})
        given[35:] = list(frames(dark, FRAMES, seed=6))[35:]
    if event == "frozen":
        given[35:40] = [given[34]] * 5
    tables = {}
    for estimator in ESTIMATOR_NAMES:
        period_s = acquisition.period_s
        estimation = Estimation(estimator=estimator, device="cpu", average_time=30 * period_s)
        readings, averages = _play(given, acquisition, estimation, event)
        tables[f"{name}/{estimator}/readings"] = readings
        tables[f"{name}/{estimator}/averages"] = averages
    return {key: np.array(rows, str).reshape(-1, 3) for key, rows in tables.items()}


def _play(given, acquisition, estimation, event):
    chain = Chain(acquisition, estimation, switchable=False)
    averager = Averager(acquisition, estimation, RING)
    readings, averages = [], []
    for index, frame in enumerate(given):
        if index == 35 and event in ("reset", "restart"):
            getattr(chain, event)()
        if index == 35 and event == "new range":
            chain.configure(acquisition.model_copy(update={"tune_range": (0.35, 0.45)}), estimation)
        if event == "gaps" and index % 10 in (3, 4):
            continue
        periods = 3 if event == "gaps" and index % 10 == 5 else 1
        f_rev_hz = (
            None if acquisition.f_rev == "auto" or acquisition.turn_by_turn else frame.f_rev_hz
        )
        error = {"f_rev off": 5e-4, "f_rev far off": 5e-3}.get(event)
        reading = chain.process(
            frame.samples, f_rev_hz * (1 + error) if error else f_rev_hz, periods
        )
        readings += [(plane.tune, plane.sigma, str(plane.reason)) for plane in reading.planes]
        if interval := chain.intervals.take():
            average = averager.measure(interval)
            averages.append((average.tune, average.sigma, str(average.reason)))
            averages += [getattr(average, field) for field in MEASUREMENTS]
    return readings, [(value, sigma, str(reason)) for value, sigma, reason in averages]


if __name__ == "__main__":
    np.savez_compressed(STORED, **{key: rows for name in SCENES for key, rows in run(name).items()})
