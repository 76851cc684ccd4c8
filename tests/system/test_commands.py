"""`simulate` and `replay` from the command line, and the Python API beside them."""

import csv
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.signal

import schottky_tune
from estimators.quality import explain
from schottky_tune.cli import main
from tests.beam_data import BEAM_DATA, needs_beam_data

ROOT = Path(__file__).resolve().parents[2]
SETUP = "--sample-rate 16e6 --f-rev 5e6 --band 35e6:37.5e6"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(words, *paths):
    assert main([*words.split(), *map(str, paths)]) == 0


def replayed(words, *paths):
    run(f"replay --out results.csv {words}", *paths)
    with Path("results.csv").open() as file:
        return list(csv.DictReader(file))


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


def test_results_are_those_of_the_api_and_near_the_truth():
    run("simulate --out beam.npz --frames 40 --seed 3")
    rows = replayed("beam.npz --plot beam.png --set integer_tune=1 --set machine.upper_half=true")
    frames = list(schottky_tune.simulate(40, seed=3))
    monitor = schottky_tune.TuneMonitor(sample_rate=16e6, f_rev=5e6, band="35e6:37.5e6")
    tunes = column(rows, "tune")
    assert list(rows[0])[:5] == ["frame", "time", "tune", "sigma", "quality"]
    assert list(tunes) == [monitor.process(frame.samples).tune for frame in frames]
    assert list(tunes) == [reading.tune for reading in schottky_tune.replay("beam.npz")]
    assert tunes[10:] == pytest.approx([frame.tune for frame in frames[10:]], abs=2e-3)
    assert column(rows, "time") == pytest.approx((np.arange(40) + 0.5) * 1.024e-3)
    assert column(rows, "tune_full") == pytest.approx(2 - tunes)
    assert Path("beam.png").read_bytes().startswith(b"\x89PNG")


def test_every_format_gives_the_same_tunes():
    for name in ("a.npy", "a.npz", "a.h5"):
        run(f"simulate --out {name} --frames 4 --sample-type int16")
    samples = np.load("a.npy").ravel()
    samples.tofile("a.i16")
    scipy.io.savemat("a.mat", {"x": samples.astype(float)})
    np.savetxt("a.csv", samples, "%d")
    expected = replayed("a.npz")
    assert expected[-1]["quality"] == "OK"
    for name in ("a.npy", "a.h5", "a.i16", "a.mat", "a.csv"):
        assert replayed(f"{name} {SETUP}") == expected, name


def test_nan_and_flat_stretch_spoil_their_frames_only():
    samples = np.concatenate([frame.samples for frame in schottky_tune.simulate(30)])
    samples[10 * 16384 : 12 * 16384] = 0
    samples[[20 * 16384 + 5, -1]] = np.nan
    np.save("a.npy", samples)
    rows = replayed(f"a.npy {SETUP}")
    bad = [int(row["frame"]) for row in rows if row["quality"] == "BAD_FRAME" and row["fault"]]
    assert bad == [10, 11, 20, 29]
    assert {rows[frame]["quality"] for frame in (14, 22, 28)} == {"OK"}


def test_each_doubt_has_its_reason_in_the_rows_and_in_the_summary(capsys):
    samples = np.concatenate([frame.samples for frame in schottky_tune.simulate(20)])
    samples[[10 * 16384, 15 * 16384]] = np.nan
    np.save("a.npy", samples)
    rows = replayed(f"a.npy {SETUP}")
    released = ["frame", "time", "tune", "sigma", "quality", "tune_full", "rate", "f_rev", "fault"]
    assert list(rows[0])[:10] == [*released, "reason"]
    assert [row["reason"] == "" for row in rows] == [row["quality"] == "OK" for row in rows]
    assert (rows[10]["reason"], rows[-1]["reason"]) == ("BAD_SAMPLES", "")
    check = explain(schottky_tune.Reason.BAD_SAMPLES)
    assert f" 2 BAD_SAMPLES: {check.meaning} {check.remedy}" in capsys.readouterr().out


def test_summary_gives_the_tune_of_weak_frames_if_none_is_ok(capsys):
    run("simulate --out a.npz --frames 12 --speed constant --tune 0.27")
    rows = replayed("a.npz --set max_sigma=1e-9")
    assert "OK" not in {row["quality"] for row in rows}
    median = re.search(r"Tune of the WEAK frames.*?median ([\d.]+)", capsys.readouterr().out)
    assert float(median[1]) == pytest.approx(0.27, abs=1e-3)


@pytest.mark.parametrize(("tune", "px_scale"), [(0.31, 1), (0.69, 1), (0.31, -1), (0.31, 1e-3)])
def test_complex_turns_give_the_folded_tune_in_any_convention(tune, px_scale):
    phase = 2 * np.pi * tune * np.arange(8192)
    x, px = np.random.default_rng(0).normal([np.cos(phase), -np.sin(phase)], 0.1)
    np.save("a.npy", turns := x - 1j * px_scale * px)
    last = replayed("a.npy --turn-by-turn --frame-length 2048")[-1]
    assert (last["quality"], float(last["tune"])) == ("OK", pytest.approx(0.31, abs=3e-4))
    monitor = schottky_tune.TuneMonitor(turn_by_turn=True, frame_length=2048)
    *_, reading = map(monitor.process, turns.reshape(4, -1))
    assert reading.tune == float(last["tune"])


@pytest.mark.parametrize("turns", [200, 1001, 6600])
def test_short_record_gives_its_tune_without_a_frame_length(turns, capsys):
    kick = np.cos(2 * np.pi * 0.31 * np.arange(turns)) * np.exp(-2 * np.arange(turns) / turns)
    np.save("a.npy", kick + np.random.default_rng(0).normal(0, 0.02, turns))
    run("replay a.npy --turn-by-turn")
    median = re.search(r"Tune of the .*?median ([\d.]+)", capsys.readouterr().out)
    assert float(median[1]) == pytest.approx(0.31, abs=0.5 / turns + 1e-4)


def test_set_up_that_cannot_work_is_named_once_by_replay_and_by_serve(capsys, caplog, monkeypatch):
    np.save("a.npy", np.random.default_rng(0).normal(size=3 * 16384))
    run(f"replay a.npy {SETUP}")
    assert "Warning" not in capsys.readouterr().err
    options = "--sample-rate 16e6 --f-rev 5e6 --band 35e6:36e6 --tune-range 0.3:0.4"
    run(f"replay a.npy {options}")
    assert "".join(capsys.readouterr()).count("The band holds no sideband") == 1
    monkeypatch.setattr("ioc.serve", lambda *settings, **more: None)
    run(f"serve {options}")
    assert caplog.text.count("The band holds no sideband") == 1


def test_recording_of_nothing_still_gives_a_plot():
    np.save("zeros.npy", np.zeros(16384))
    (row,) = replayed(f"zeros.npy {SETUP} --plot zeros.svg")
    assert row["quality"] == "BAD_FRAME"
    assert "<svg" in Path("zeros.svg").read_text()


def test_smoothing_lowers_the_error_across_shed_frames():
    frames = list(schottky_tune.simulate(150, beam={"snr_db": -15}))
    kept = [index for index in range(150) if index % 30 not in (20, 21, 22)]
    samples, periods = [frames[index].samples for index in kept], np.diff([-1, *kept])
    np.savez("a.npz", samples=samples, periods=periods)
    truth = [frames[index].tune for index in kept]
    live, smoothed = (
        np.abs(column(replayed(f"a.npz {SETUP} {option}"), "tune") - truth)[10:].mean()
        for option in ("", "--smooth")
    )
    assert smoothed < 0.85 * live


def test_ramp_is_replayed_with_the_f_rev_of_each_frame():
    run("simulate --out a.h5 --frames 30 --speed constant --set", "ramp={f_rev_end: 5.2e6}")
    rows = replayed("a.h5")
    assert np.all(np.diff(column(rows, "f_rev")) > 0)
    assert column(rows, "tune")[10:] == pytest.approx(0.3, abs=1e-3)


def test_reference_from_a_beam_off_recording_hides_a_broad_interferer():
    Path("a.yaml").write_text(
        "simulation: {faults: {lines: [{frequency: 35.6e6, width: 1e4, level_db: 6, "
        "relative_to: sideband}]}}"
    )
    run("simulate --config a.yaml --out off.npz --frames 64 --set simulation.beam.present=false")
    run("simulate --config a.yaml --out on.npz --frames 20 --speed constant --seed 1")
    run("replay off.npz --save-reference reference.npz")
    rows = replayed("on.npz --reference-spectrum reference.npz")
    assert column(rows, "tune")[10:] == pytest.approx(0.3, abs=1e-3)


@pytest.mark.parametrize("config", sorted((ROOT / "config").glob("*.yaml")), ids=lambda p: p.name)
def test_example_settings_track_their_simulated_beam(config):
    run("simulate --out a.npz --frames 12 --config", config)
    last = replayed("a.npz --config", config)[-1]
    assert last["quality"] == "OK"
    with np.load("a.npz") as recording:
        assert float(last["tune"]) == pytest.approx(recording["true_tune"][-1], abs=2e-3)


@needs_beam_data
@pytest.mark.parametrize(("plane", "tune"), [("hor", 0.28), ("ver", 0.31)])
def test_lhc_tunes(plane, tune):
    options = "--turn-by-turn --frame-length 2048 --tune-range 0.2:0.4"
    rows = replayed(options, BEAM_DATA / f"lhc_doros_{plane}.npy")
    assert np.median(column(rows, "tune")) == pytest.approx(tune, abs=5e-4)


@needs_beam_data
def test_gsi_band_is_where_welch_finds_it():
    path, rate, centre = BEAM_DATA / "gsi_schottky_iq.cf32", 390625, 244.7789e6
    offsets, power = scipy.signal.welch(
        np.fromfile(path, "<c8"), rate, nperseg=1024, return_onesided=False
    )
    # The file has no tune, so f_rev is chosen to make its band the sideband of tune 0.3.
    f_rev = (centre + offsets[np.argmax(power)]) / 400.3
    options = (
        f"--sample-rate {rate} --center-frequency {centre} --f-rev {f_rev} --frame-length 4096"
    )
    assert np.median(column(replayed(options, path), "tune")) == pytest.approx(0.3, abs=1e-3)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("replya", "'replay'"),
        ("replay", "Missing argument"),
        ("replay a.npy --sample-rat 1", "--sample-rate"),
        ("replay b.npy", "b.npy: No such file"),
        ("replay a.npy", "--sample-rate HZ"),
        ("replay a.npy --config b.yaml", "b.yaml: No such file"),
        (f"replay a.npy {SETUP} --tune-range 0.4:0.2", "--tune-range: the low end"),
        (f"replay a.npy {SETUP} --estimator best", "--estimator: must be 'classical'"),
        (f"replay a.npy {SETUP} --set notch_widht=1", "did you mean notch_width"),
        (f"replay a.npy {SETUP} --set notch_width", "KEY=VALUE"),
        (f"replay a.npy {SETUP} --out a.npy", "also an input"),
        (f"replay a.npy {SETUP} --out link.csv", "also an input"),
        (f"replay a.npy {SETUP} --out b.png --plot b.png", "another output"),
        (f"replay a.npy {SETUP} --out b.npz", "named like a recording"),
        (f"replay a.npy {SETUP} --out old.csv --plot b.txt", "must end in .png"),
        (f"replay a.npy {SETUP} --out old.csv --plot a.npy/b.png", "cannot write"),
        (f"replay a.npy {SETUP} --out old.csv --save-reference b.npz", "16"),
        (f"replay a.npy {SETUP} --out .", "a folder"),
        ("simulate", "either --out"),
        ("simulate --out old.csv", "must end in .npz"),
        ("simulate --out b.npz --frames 0", "--frames"),
        ("simulate --out b.npz --snr nan", "snr_db"),
        ("demo --duration -1", "not a positive number"),
        ("serve --sample-type int8", "sample_type: must be"),
        ("serve --band 35e6:41e6 --sample-rate 16e6 --f-rev 5e6", "two Nyquist zones"),
    ],
)
def test_mistake_gives_one_line_and_loses_nothing(words, cause, capsys):
    np.save("a.npy", np.ones(16384, np.int16))
    Path("link.csv").symlink_to("a.npy")
    Path("old.csv").write_text("earlier results")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(words.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_help_imports_nothing_slow():
    command = [sys.executable, "-X", "importtime", "-m", "schottky_tune", "replay", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "--turn-by-turn" in done.stdout
    assert "typer" in imported
    assert not imported & {"numba", "scipy", "matplotlib", "torch", "caproto"}
