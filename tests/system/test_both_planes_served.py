"""Both planes through the IOC, its capture, `replay` and the Python API."""

import csv
import math
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from ioc.outputs.tune_diagram import resonance_lines
from schottky_tune import InputError, Quality, TuneMonitor, replay, simulate
from schottky_tune.cli import main
from schottky_tune.yaml_file import read_yaml

CONFIG = Path(__file__).parents[2] / "config/both-planes.yaml"
TUNE, QUALITY = 1, 3
STEADY = {"simulation.trajectory.shape": "constant", "simulation.digitiser.sample_type": "int16"}
SETUP = {"sample_rate": 16e6, "f_rev": 5e6, "band": "35e6:37.5e6"}


def steady(count, seed=0, **settings):
    return np.array([f.samples for f in simulate(count, CONFIG, seed=seed, **STEADY | settings)])


def assert_reads_both(readings):
    last = list(readings)[-1]
    assert [plane.quality for plane in last.planes] == [Quality.OK] * 2
    assert (last.tune, last.y.tune) == pytest.approx((0.3, 0.4), abs=2e-3)


@pytest.fixture(scope="module")
def _both(running_ioc):
    sections = {name: keys for name, keys in read_yaml(CONFIG).items() if name != "version"}
    with running_ioc("--capture-frames", "24", **sections) as ioc:
        yield ioc


@pytest.fixture
def both(_both):
    _both.put("RESET", 1)
    yield _both
    _both.end_monitors()


def test_the_ioc_its_capture_and_the_api_give_the_same_two_tunes(both, tmp_path, wait_until):
    samples, of_y = steady(24), both.monitor("Y:RESULT")
    live_x = both.feed(samples[:16])
    both.put("Y:TUNE_RANGE", [0.3, 0.45])
    live_x = np.vstack([live_x, both.feed(samples[16:])])
    wait_until(lambda: len(of_y) == 25)
    live_y = np.array([update.value for update in of_y[1:]])
    assert both.read("Y:TUNE") == (live_y[-1, TUNE], 0, both.read("TUNE").stamp_ns)
    assert (both.get("TUNE_FULL"), both.get("Y:TUNE_FULL")) == pytest.approx((1.7, 1.4), abs=2e-3)
    both.put("CAPTURE", 1)
    both.put("Y:TUNE_RANGE", [0.25, 0.5])

    assert main(["replay", both.text("CAPTURE_FILE"), "--out", str(tmp_path / "r.csv")]) == 0
    rows = list(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))
    monitor = TuneMonitor(CONFIG)
    direct = [monitor.process(frame).planes for frame in samples[:16]]
    for plane, (live, suffix) in enumerate(((live_x, ""), (live_y, "_y"))):
        assert [Quality[row[f"quality{suffix}"]] for row in rows] == live[:, QUALITY].tolist()
        for tunes in ([float(r[f"tune{suffix}"]) for r in rows], [d[plane].tune for d in direct]):
            np.testing.assert_allclose(tunes, live[: len(tunes), TUNE], atol=1e-6)
    assert float(rows[-1]["tune_full_y"]) == both.get("Y:TUNE_FULL")


def test_each_plane_has_its_own_quality_summaries_and_plots(both, wait_until):
    blocks = both.monitor("Y:BLOCK_TUNE")
    both.feed(steady(12, seed=1))
    wait_until(lambda: both.read("Y:TUNE_PATH").stamp_ns == both.read("TUNE").stamp_ns)
    point = both.get("TUNE_PATH")[-1], both.get("Y:TUNE_PATH")[-1]
    assert point == pytest.approx((1.7, 1.4), abs=2e-3)
    assert both.get("Y:RESONANCE_DISTANCE") == pytest.approx(0.4 - 1 / 3, abs=2e-3)
    wait_until(lambda: abs(both.get("Y:POSTERIOR").argmax() / 2048 - 0.4) < 3e-3)
    wait_until(lambda: any(both.get("Y:TUNE") in block.value for block in blocks))
    both.feed(steady(15, seed=2, **{"simulation.beam.other_tune": 0.1}))
    assert (both.text("QUALITY"), both.read("TUNE").severity) == ("OK", 0)
    assert both.text("Y:QUALITY") != "OK" and both.read("Y:TUNE").severity
    both.feed([np.arange(100)])
    assert (both.text("REASON"), both.text("Y:REASON")) == ("BAD_SAMPLES", "BAD_SAMPLES")


def test_the_exported_files_name_pvs_that_the_ioc_serves(both, tmp_path):
    assert main(["export", "--config", str(CONFIG), "--out", str(tmp_path)]) == 0
    names = {
        node.text.removeprefix("ca://$(P)")
        for file in ("operator.bob", "expert.bob")
        for node in ElementTree.parse(tmp_path / file).iter()
        if node.tag in ("pv_name", "x_pv", "y_pv") and not node.text.startswith("sim:")
    }
    assert {"Y:TUNE_PATH", "Y:LINES_3", "Y:TUNE_RANGE", "Y:QUALITY_SLOW"} <= names
    for name in names:
        both.channel(name)
    for file in ("alarms.xml", "archive.json"):
        assert "SCHOTTKY:Y:QUALITY_SLOW" in (tmp_path / file).read_text()
    x, y = both.get("LINES_2"), both.get("Y:LINES_2")
    assert (1.5, 1.5, 1.75, 1.25) in {(x[k], y[k], x[k + 1], y[k + 1]) for k in range(0, 48, 3)}


@pytest.mark.parametrize(("order", "count"), [(1, 2), (2, 3), (3, 6)])
def test_the_resonance_lines_of_a_half_integer_square(order, count):
    lines = resonance_lines(order, (6.0, 6.5), (3.0, 3.5))
    assert len(lines) == count
    for (x0, y0), (x1, y1) in lines:
        assert any(
            math.isclose(at := m * x0 + (order - abs(m)) * y0, round(at))
            and math.isclose(at, m * x1 + (order - abs(m)) * y1)
            for m in range(-order, order + 1)
        )


@pytest.mark.parametrize("channels", ["2", "4"])
def test_a_simulated_file_replays_in_both_planes_or_in_one(channels, tmp_path, capsys):
    file, options = tmp_path / "beam.npz", ["--config", str(CONFIG), "--channels", channels]
    assert (
        main(["simulate", *options, "--speed", "constant", "--frames", "20", "--out", str(file)])
        == 0
    )
    plot = ["--plot", str(tmp_path / "beam.svg")] if channels == "2" else []
    assert main(["replay", str(file), "--smooth", *plot]) == 0
    _, of_y = capsys.readouterr().out.split("Plane y:")
    assert "median 0.4" in of_y or "median 0.399" in of_y
    assert "e-04, " in of_y.split("mean error")[1] or "e-05, " in of_y.split("mean error")[1]
    plain, smoothed = (list(replay(file, smooth=smooth)) for smooth in (False, True))
    assert_reads_both(smoothed)
    assert smoothed[10].y.sigma < plain[10].y.sigma
    alone = list(replay(file, plane="y"))[-1]
    assert (alone.tune, alone.y) == (pytest.approx(0.4, abs=2e-3), None)


@pytest.fixture(scope="module")
def runs():
    return np.concatenate(steady(6, **{"simulation.beam.snr_db": 0}), axis=1)


@pytest.mark.parametrize("given", [{"channels": 2}, {"plane": "both"}])
@pytest.mark.parametrize(
    "arrange",
    [
        lambda runs: {"data": runs},
        lambda runs: {"data": runs.T},
        lambda runs: {"data": runs.reshape(2, 6, -1).swapaxes(0, 1)},
        lambda runs: {"V": runs[1], "H": runs[0]},
        lambda runs: {"bpm_y": runs[1], "bpm_x": runs[0], "sum": runs[0] + 1},
    ],
    ids=["rows", "columns", "frames", "letters", "suffixes"],
)
def test_two_signals_are_found_in_a_foreign_file(runs, arrange, given, tmp_path):
    np.savez(tmp_path / "two.npz", **arrange(runs))
    assert_reads_both(replay(tmp_path / "two.npz", **SETUP, **given))


def test_two_signals_are_picked_by_name_or_read_from_raw_samples(runs, tmp_path):
    file, raw = tmp_path / "named.npz", tmp_path / "two.bin"
    np.savez(file, **{"B7.x": runs[0], "B7.y": runs[1], "B8.x": runs[1], "B8.y": runs[0]})
    for dataset in ("B7", "B8.y,B8.x"):
        assert_reads_both(replay(file, dataset=dataset, plane="both", **SETUP))
    with pytest.raises(InputError, match="it holds 4 signals"):
        next(replay(file, channels=2, **SETUP))
    runs.T.tofile(raw)
    options = {"sample_type": "int16", "channel_order": "interleaved"}
    assert_reads_both(replay(raw, channels=2, **options, **SETUP))
    with pytest.raises(InputError, match="both planes need --channels 2"):
        next(replay(raw, plane="both", **options, **SETUP))
