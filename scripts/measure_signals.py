"""Measure the tables of docs/signals.md: four electrodes, cycles, the f_rev search, speed."""

import math
import time
from collections import Counter
from collections.abc import Iterable
from typing import Annotated, Any

import numpy as np
import scipy.fft
import typer
from numpy.typing import NDArray

from estimators.chain import Chain
from estimators.reading import Quality
from estimators.settings import ESTIMATOR_NAMES, Estimation
from preprocessing.errors import NoSignal
from preprocessing.front_end import FrontEnd
from preprocessing.settings import Acquisition
from simulation import Scene, frames

WARM_UP_FRAMES = 30
MISS = 5e-3
BPM = {"sample_rate": 29.75e6, "frame_length": 32768, "band": None}
COMMON_MODE = [
    {"frequency": hertz, "level_db": 30, "relative_to": "sideband"}
    for hertz in (1.83e6, 4.07e6, 7.91e6, 10.3e6)
]
CYCLE = {"ramp": {"start": 50}, "cycle": {}}

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, help=__doc__)
Estimators = Annotated[list[str] | None, typer.Option(help="Repeat it for several; default: all.")]


def clean_channel(snr_db: float) -> Scene:
    return Scene.model_validate({"digitiser": BPM, "beam": {"f_rev": 6.013e6, "snr_db": snr_db}})


def four_electrodes(snr_db: float, f_rev_hz: float = 6.013e6, **parts: Any) -> Scene:
    return Scene.model_validate(
        {
            "digitiser": BPM | {"channels": 4},
            "beam": {"f_rev": f_rev_hz, "snr_db": snr_db, "harmonics_db": (50, 60)},
            "pickup": {"gain_error": 0.05},
            "faults": {"lines": COMMON_MODE},
        }
        | parts
    )


def make_chain(scene: Scene, estimator: str, auto: bool) -> Chain:
    acquisition = Acquisition(**scene.acquisition() | ({"f_rev": "auto"} if auto else {}))
    estimation = Estimation.model_validate({"estimator": estimator, "device": "cpu"})
    return Chain(acquisition, estimation, switchable=False)


def track(
    scene: Scene, estimators: Iterable[str], auto: bool, count: int, seed: int
) -> NDArray[np.float64]:
    """Frames × estimators × (tune error, OK, a sideband is in the band, f_rev error)."""
    chains = [make_chain(scene, name, auto) for name in estimators]
    rows = []
    for frame in frames(scene, count, seed):
        readings = [chain.process(frame.samples, 0 if auto else frame.f_rev_hz) for chain in chains]
        rows.append(
            [
                (
                    abs(reading.tune - frame.tune),
                    reading.quality == Quality.OK,
                    frame.beam_on and frame.in_band,
                    abs(reading.f_rev_hz - frame.f_rev_hz),
                )
                for reading in readings
            ]
        )
    return np.array(rows)


@app.command()
def electrodes(estimator: Estimators = None, count: int = 600, seed: int = 0) -> None:
    """Mean error from four electrodes with f_rev auto, against a clean channel with f_rev known."""
    names = estimator or ESTIMATOR_NAMES
    print("| SNR dB | estimator | clean × 1e3 | electrodes × 1e3 | ratio | worst f_rev error, Hz |")
    for snr_db in (-20, -15, -10, 0):
        clean = track(clean_channel(snr_db), names, False, count, seed)[WARM_UP_FRAMES:]
        mixed = track(four_electrodes(snr_db), names, True, count, seed)[WARM_UP_FRAMES:]
        for column, name in enumerate(names):
            one, four = (1e3 * run[:, column, 0].mean() for run in (clean, mixed))
            ratio, worst_hz = four / one, mixed[:, column, 3].max()
            print(f"| {snr_db} | {name} | {one:.3f} | {four:.3f} | {ratio:.2f} | {worst_hz:.1f} |")


@app.command()
def cycle(estimator: Estimators = None, count: int = 1584, seed: int = 0) -> None:
    """Quality over cycles of injection, a ramp from 4 to 7.5 MHz, extraction and a pause."""
    names = estimator or ESTIMATOR_NAMES
    print("| set-up | estimator | frames with none | OK of those | OK of the rest | OK and wrong |")
    set_ups = {
        f"reference band, {snr_db} dB": Scene.model_validate(
            CYCLE | {"beam": {"f_rev": 4e6, "snr_db": snr_db, "harmonics_db": (40,)}}
        )
        for snr_db in (-15, -10, 0, 10)
    }
    set_ups["four electrodes, f_rev auto, -10 dB"] = four_electrodes(-10, 4e6, **CYCLE)
    for label, scene in set_ups.items():
        run = track(scene, names, scene.digitiser.channels == 4, count, seed)
        for column, name in enumerate(names):
            error, ok, present = run[:, column, 0], run[:, column, 1] > 0, run[:, column, 2] > 0
            print(
                f"| {label} | {name} | {(~present).sum()} | {ok[~present].sum()} "
                f"| {ok[present].mean():.1%} | {(ok & (error > MISS)).sum()} |"
            )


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


@app.command()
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


@app.command()
def speed(estimator: Estimators = None, count: int = 1000) -> None:
    """Median CPU time from four raw electrodes to a reading, with f_rev auto."""
    scene = four_electrodes(-10)
    print("| estimator | µs | FFT unit, µs | FFT units |")
    made = [frame.samples for frame in frames(scene, 200)]
    made += made[::-1]  # played back and forth, the tune never jumps
    for name in estimator or ESTIMATOR_NAMES:
        chain, times = make_chain(scene, name, True), []
        for index in range(count):
            samples = made[index % len(made)].copy()
            start = time.thread_time()
            chain.process(samples)
            chain_s = time.thread_time() - start
            scipy.fft.rfft(samples[0])  # the unit is timed with warm caches, at its fastest
            start = time.thread_time()
            scipy.fft.rfft(samples[0])
            times.append((chain_s, time.thread_time() - start))
        chain_us, unit_us = 1e6 * np.median(times, axis=0)
        print(f"| {name} | {chain_us:.0f} | {unit_us:.0f} | {chain_us / unit_us:.1f} |")


if __name__ == "__main__":
    app()
