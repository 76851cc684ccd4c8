"""`inspect` describes a bare file, and its own command then gives the tune."""

import csv
import shlex

import numpy as np
import pytest

from schottky_tune.cli import main
from schottky_tune.simulation import Scene, frames
from tests.beam_data import BEAM_DATA, needs_beam_data
from tests.rings import MEASURED_DB, TUNE, slow_ring

STEADY = {"shape": "constant", "tune": TUNE}
MEDICAL = {
    "digitiser": {"sample_rate": 32e6, "frame_length": 32768, "band": (34e6, 42e6)},
    "beam": {"f_rev": 4e6, "snr_db": -15, "other_tune": 0.41, "coupling_db": 0},
    "trajectory": STEADY,
}
IQ = {"sample_rate": 4e6, "frame_length": 4096, "center_frequency": 36.25e6, "band": None}
BPM = {"sample_rate": 29.75e6, "frame_length": 16384, "band": None, "channels": 4}


def simulated(count=20, **parts):
    scene = Scene(**{"trajectory": STEADY} | parts)
    return np.array([frame.samples for frame in frames(scene, count, seed=1)])


@pytest.fixture
def inspect(tmp_path, capsys):
    def run(samples, options):
        np.save(tmp_path / "a b.npy", samples)
        assert main(["inspect", str(tmp_path / "a b.npy"), *options.split()]) == 0
        return capsys.readouterr().out

    return run


SIGNALS = {
    "reference": (simulated, "--sample-rate 16e6 --f-rev 5e6 --band 35e6:37.5e6"),
    "two tunes": (lambda: simulated(**MEDICAL), "--sample-rate 32e6"),
    "a plateau and a ramp": (
        lambda: simulated(
            64,
            **MEDICAL | {"beam": {"f_rev": 4e6, "snr_db": -3}},
            ramp={"start": 24, "frames": 40, "f_rev_end": 4.4e6},
        ),
        "--sample-rate 32e6",
    ),
    "the fifth zone": (
        lambda: simulated(digitiser={"band": (32.2e6, 39.8e6)}, beam={"f_rev": 2.3e6}),
        "--sample-rate 16e6",
    ),
    "IQ of unknown centre": (
        lambda: simulated(64, digitiser=IQ, beam={"f_rev": 1.1e6, "harmonics_db": (45,)}).ravel(),
        "--sample-rate 4e6",
    ),
    "electrodes": (
        lambda: simulated(digitiser=BPM, beam={"f_rev": 6.013e6, "harmonics_db": (35, 55)}),
        "--sample-rate 29.75e6",
    ),
    "an RF harmonic": (lambda: slow_ring(5e6, 16384, {4: 58}, frames=8), "--sample-rate 5e6"),
    "a sum signal": (lambda: slow_ring(20e6, 65536, MEASURED_DB, frames=8), "--sample-rate 20e6"),
}


@pytest.mark.parametrize("name", SIGNALS)
def test_its_command_gives_the_tune(inspect, tmp_path, name):
    make, options = SIGNALS[name]
    program, *arguments = shlex.split(inspect(make(), options).splitlines()[-1])
    assert program == "schottky-tune"
    assert {"--f-rev", "--band"} <= {*arguments}
    assert main([*arguments, "--out", str(tmp_path / "out.csv")]) == 0
    with (tmp_path / "out.csv").open() as file:
        rows = list(csv.DictReader(file))
    tunes = [float(row["tune"]) for row in rows if row["quality"] == "OK"]
    assert len(tunes) > len(rows) / 2
    assert np.median(tunes) == pytest.approx(TUNE, abs=5e-4)


def test_one_sideband_fixes_neither_f_rev_nor_the_zone(inspect):
    assert "--f-rev auto" in inspect(simulated(), "--sample-rate 16e6")
    text = inspect(simulated(), "--sample-rate 16e6 --f-rev 5e6")
    assert "--band LO:HI" in text
    assert "0.310 in 32 MHz to 40 MHz" in text


def test_a_swinging_tune_is_not_cut_in_two(inspect):
    swinging = simulated(100, trajectory={"shape": "medium"})
    text = inspect(swinging, "--sample-rate 16e6 --f-rev 5e6 --band 35e6:37.5e6")
    assert "it moves between" in text
    assert "--tune-range" not in text


def test_it_says_when_there_is_beam_and_names_a_stray_line(inspect, tmp_path):
    faults = {"gaps": [{"start": 10, "frames": 10}], "lines": [{"frequency": 35.7e6}]}
    samples = simulated(30, beam={"snr_db": 0}, faults=faults)
    text = inspect(samples, f"--config config/reference.yaml --plot {tmp_path}/a.png")
    assert "seen from 0 s to 0.0102 s and from 0.0205 s to 0.0307 s" in text
    assert "1 stray line, at 35.7 MHz" in text
    assert (tmp_path / "a.png").stat().st_size > 30_000


NOISE = np.random.default_rng(0).normal(size=1 << 16)
TURNS = np.cos(2 * np.pi * TUNE * np.arange(len(NOISE))) + NOISE
WORDS = {
    "noise": (NOISE, "--sample-rate 1e6", "Beam: none seen"),
    "clipped": (np.clip(NOISE, -2, 2), "--sample-rate 1e6", "the signal is clipped"),
    "flat": (np.zeros(4096), "--sample-rate 1e6", "the signal is flat"),
    "not finite": (np.where(NOISE > 4, np.nan, NOISE), "--sample-rate 1e6", "is not finite"),
    "turns": (TURNS, "--turn-by-turn", "Tune: about 0.3100"),
    "untold turns": (TURNS, "--sample-rate 11245", "--turn-by-turn, and the clearest"),
    "short": (TURNS[:100], "--turn-by-turn", "100 turns"),
    "two channels": ([NOISE, NOISE / 99], "--sample-rate 1e6 --channels 2", "y is far weaker"),
    "spectra": (NOISE.reshape(64, -1) ** 2, "--spectra power --band 1e6:2e6", "64 spectra"),
}


@pytest.mark.parametrize("name", WORDS)
def test_each_kind_of_data_gets_its_words(inspect, name):
    samples, options, words = WORDS[name]
    assert words in inspect(samples, options)


def test_replay_without_f_rev_leads_to_inspect(tmp_path, capsys):
    np.save(tmp_path / "a.npy", NOISE)
    replay = ["replay", str(tmp_path / "a.npy"), "--sample-rate", "1e6"]
    assert main([*replay, "--plot", str(tmp_path / "a.png")]) == 2
    assert "schottky-tune inspect" in capsys.readouterr().err
    assert main([*replay, "--f-rev", "auto"]) == 0
    assert "schottky-tune inspect" in capsys.readouterr().out


@needs_beam_data
def test_a_measured_band_is_described(capsys):
    options = ["--sample-rate", "390625", "--center-frequency", "244.7789e6"]
    assert main(["inspect", str(BEAM_DATA / "gsi_schottky_iq.cf32"), *options]) == 0
    text = capsys.readouterr().out
    assert "1 band, at 244.779" in text
    assert "(38 dB" in text
    assert "f_rev: not found" in text
