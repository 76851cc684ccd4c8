"""Settings that are written while frames flow."""

import csv
import math

import numpy as np
import pytest

from estimators.reading import Quality
from schottky_tune.cli import main

TUNE, SIGMA, QUALITY = 1, 2, 3
SIDEBAND_HZ = 7.3 * 5e6
WRITTEN = {
    "TUNE_RANGE": [0.25, 0.35],
    "NOTCHES": [35.5e6, 37e6],
    "EXCITER_BAND": [36e6, 36.1e6],
    "EXCITER_TUNES": [7.1, 7.11],
    "MAX_SIGMA": 1e-3,
    "AVERAGE_TIME": 0.5,
    "RESONANCE": 1.6,
}


@pytest.fixture(scope="module")
def live(running_ioc):
    with running_ioc("--sample-type", "int16", "--capture-frames", "200") as ioc:
        yield ioc


def values(ioc):
    """Without the zeros that fill an array up."""
    read = {name: ioc.get(name) for name in WRITTEN}
    return {k: np.trim_zeros(v, "b").tolist() if np.ndim(v) else v for k, v in read.items()}


def test_each_holds_from_the_next_frame_and_replay_gives_the_same_numbers(
    live, beam, tmp_path, capsys
):
    steps = [
        ("MAX_SIGMA", 1e-6, "IMPRECISE"),
        ("MAX_SIGMA", 1e-3, ""),
        ("TUNE_RANGE", [0.1, 0.2], "NO_SIDEBAND"),
        ("TUNE_RANGE", [0.2, 0.4], ""),
        ("EXCITER_BAND", [SIDEBAND_HZ - 2e4, SIDEBAND_HZ + 2e4], "EXCITER"),
        ("EXCITER_BAND", [0, 0], ""),
        ("NOTCHES", (SIDEBAND_HZ + 6e3 * np.arange(-7, 8)).tolist(), "NO_SIDEBAND"),
        ("NOTCHES", [0, 0], ""),
        ("RESET", 1, ""),
        ("ESTIMATOR", "deep", ""),
        ("NETWORK", "paper", None),
    ]
    frames = iter(np.split(beam(15 * (len(steps) + 1)), len(steps) + 1))
    results = [live.feed(next(frames))]
    for name, value, reason in steps:
        live.put(name, value)
        results.append(live.feed(next(frames)))
        assert reason in (live.text("REASON"), None), (name, value)
    assert [part[0, QUALITY] for part in results[1:4]] == [1, 0, 2]
    live.put("CAPTURE", 1)
    live.put("ESTIMATOR", "bayes")

    def replayed(*options):
        out = tmp_path / "results.csv"
        assert main(["replay", live.text("CAPTURE_FILE"), "--out", str(out), *options]) == 0
        rows = csv.DictReader(out.read_text().splitlines())
        return np.array(
            [(0, r["tune"], r["sigma"], Quality[r["quality"]].value) for r in rows], float
        )

    results, again = np.vstack(results), replayed()
    np.testing.assert_array_equal(again[:, QUALITY], results[:, QUALITY])
    has_tune = results[:, QUALITY] <= Quality.WEAK
    np.testing.assert_allclose(again[has_tune, 1:3], results[has_tune, 1:3], atol=1e-9)
    assert replayed("--tune-range", "0.2:0.4")[59, QUALITY] == Quality.OK != results[59, QUALITY]
    assert "changes acquisition.tune_range, but the value that you set" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("TUNE_RANGE", [0.4, 0.2], "must be below"),
        ("TUNE_RANGE", [0.2, 0.7], "must lie in 0:0.5"),
        ("TUNE_RANGE", [0.0, 0.02], "low_tune_mask"),
        ("TUNE_RANGE", [0.0, 0.0], "must be below"),
        ("NOTCHES", [36e6, math.inf], "finite"),
        ("EXCITER_BAND", [36e6, math.nan], "finite"),
        ("MAX_SIGMA", 0.0, "max_sigma must be greater than 0"),
        ("AVERAGE_TIME", 61.0, "60"),
        ("RESONANCE", -1.0, "resonance must be"),
    ],
)
def test_what_the_settings_file_refuses_is_refused(live, name, value, cause):
    before = values(live)
    live.put(name, value)
    assert f"{name} was refused" in live.text("LAST_ERROR")
    assert cause in live.text("LAST_ERROR")
    assert values(live) == before


def test_they_survive_a_kill_but_not_an_explicit_option(live, beam, wait_until):
    for name, value in WRITTEN.items():
        live.put(name, value)
    assert f"put [0.25, 0.35] to {live.prefix}TUNE_RANGE" in live.log.read_text()
    live.restart("--sample-type", "int16", "--average-time", "0.2")
    assert values(live) == WRITTEN | {"AVERAGE_TIME": 0.2}
    assert Quality.OK not in live.feed(beam(12, tune=0.4))[:, QUALITY]
    assert live.feed(beam(12))[-1, QUALITY] == Quality.OK
    wait_until(lambda: live.get("RESONANCE_DISTANCE") == pytest.approx(0.3 - 1.6, abs=2e-3))
