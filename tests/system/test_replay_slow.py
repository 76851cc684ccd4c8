"""Stretches, cycles, stacks, ripple and both planes' averages, from `replay` and from Python."""

import csv

import numpy as np
import pytest

from schottky_tune import TuneMonitor, replay
from schottky_tune.api import replay_averages, replay_cycles, replay_ripple
from schottky_tune.benchmark.rippled_beam import RippledBeam
from schottky_tune.cli import main

SETUP = {"sample_rate": 2.5e6, "center_frequency": 36.25e6, "f_rev": 5e6, "channels": 2}
OPTIONS = [f"--{key.replace('_', '-')}={value}" for key, value in SETUP.items()]
PERIOD_S = 1.024e-3
FRAMES = 400


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """x has a ripple of 150 Hz at the tune 0.3, and y one of 300 Hz at 0.2, mirrored."""
    x = RippledBeam({3: 5e-4}).frames(1)
    y = RippledBeam({6: 5e-4}).frames(2)
    path = tmp_path_factory.mktemp("slow") / "both.npy"
    np.save(path, [(next(x), next(y).conj()) for _ in range(FRAMES)])
    return path


def table(path):
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))
    return {name: [row[name] for row in rows] for name in rows[0]}


def numbers(cells):
    return np.array(cells, float)


def test_replay_writes_every_table_for_both_planes(recording, tmp_path, capsys):
    names = ("out", "averages", "cycles", "ripple")
    files = [f"--{name}={tmp_path / name}.csv" for name in names]
    more = [f"--cycle-period={200 * PERIOD_S}", f"--plot={tmp_path / 'all.png'}"]
    assert main(["replay", str(recording), *OPTIONS, *files, *more]) == 0
    out, averages, cycles, ripple = (table(tmp_path / f"{name}.csv") for name in names)

    assert np.nanmedian(numbers(out["unfiltered_tune_y"])) == pytest.approx(0.2, abs=2e-4)
    assert numbers(averages["tune"]) == pytest.approx(0.3, abs=3e-4)
    assert numbers(averages["tune_y"]) == pytest.approx(0.2, abs=3e-4)
    assert "chromaticity_y" in averages
    assert cycles["cycle"] == ["1"] * 200 + ["2"] * 200
    for column, tune in (("stacked", 0.3), ("stacked_y", 0.2), ("mean_y", 0.2)):
        assert np.nanmedian(numbers(cycles[column][200:])) == pytest.approx(tune, abs=3e-4)
    assert numbers(ripple["frequency"]).tolist() == list(range(50, 1201, 50))
    assert numbers(ripple["amplitude"])[[2, 5]] == pytest.approx([5e-4, 0], abs=1e-4)
    assert numbers(ripple["amplitude_y"])[[2, 5]] == pytest.approx([0, 5e-4], abs=1e-4)
    assert ripple["reason"][19] == "FRAME_TOO_LONG"
    assert "Ripple in y" in capsys.readouterr().out


def test_python_gives_the_same_ripple_live_and_replayed(recording):
    seconds = 200 * PERIOD_S
    monitor = TuneMonitor(**SETUP, frame_length=2560, ripple_time=seconds)
    for frame in np.load(recording):
        monitor.process(frame)
    replayed = replay_ripple(recording, **SETUP, ripple_time=seconds)
    assert replayed.frames == 200
    np.testing.assert_array_equal(monitor.ripple.y.amplitude, replayed.y.amplitude)
    assert monitor.average.y.tune == pytest.approx(0.2, abs=3e-4)
    monitor.reset()
    assert np.isnan(monitor.ripple.amplitude).all()


def test_a_stretch_keeps_the_recordings_frame_numbers_and_times(recording, tmp_path):
    out, plot = f"--out={tmp_path / 'out.csv'}", f"--plot={tmp_path / 'out.png'}"
    assert main(["replay", str(recording), *OPTIONS, "--start=0.1", "--stop=0.12", out, plot]) == 0
    rows = table(tmp_path / "out.csv")
    assert rows["frame"] == [str(frame) for frame in range(98, 117)]
    assert float(rows["time"][0]) == pytest.approx(98.5 * PERIOD_S)
    tunes = [reading.tune for reading in replay(recording, **SETUP, start=0.1, stop=0.12)]
    assert tunes == numbers(rows["tune"]).tolist()

    (average,) = replay_averages(recording, **SETUP, start=0.1, stop=0.12, average_time=0.015)
    assert average.time == average.y.time == pytest.approx(105.5 * PERIOD_S)
    cycles = replay_cycles(recording, **SETUP, start=0.1, stop=0.14, cycle_period=12.4 * PERIOD_S)
    assert [(len(c.time), c.stacked_cycles) for c in cycles] == [(12, 1), (13, 2), (12, 3)]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--start=-1", "0 or more"),
        ("--start=0.2 --stop=0.1", "later than"),
        ("--start=5", "the last frame is at"),
        ("--start=0.1 --stop=0.1001", "no frame"),
        ("--cycle-period=nan", "--cycle-period must"),
        ("--cycle-period=1 --cycles=c.csv", "needs a whole cycle"),
        ("--cycles=c.csv", "give --cycle-period"),
        ("--ripple=r.npy", "named like a recording"),
    ],
)
def test_bad_times_are_refused(recording, options, cause, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["replay", str(recording), *OPTIONS, *options.split()]) == 2
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
