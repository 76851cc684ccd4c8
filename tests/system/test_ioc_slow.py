"""The slow measurements of both planes, from a real IOC."""

import csv
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from estimators.ripple import Unmeasured
from ioc.ripple_pvs import REASON_CODES
from schottky_tune.cli import main
from schottky_tune.simulation import Scene, Simulator

ROOT = Path(__file__).resolve().parents[2]
INVALID = 3
PERIOD_S, LENGTH = 1e-3, 4096
TUNES = {"": 0.3, "Y:": 0.4}
SCENE = Scene(
    digitiser={"channels": 2, "sample_type": "int16", "frame_length": LENGTH},
    beam={"snr_db": 5, "other_tune": TUNES["Y:"]},
    trajectory={"shape": "constant", "tune": TUNES[""]},
)


@pytest.fixture(scope="module")
def _both(running_ioc):
    with running_ioc(
        *("--sample-type", "int16", "--capture-frames", "16"),
        acquisition=SCENE.acquisition() | {"plane": "both", "frame_period": PERIOD_S},
        estimation={"average_time": 0.02, "ripple_time": 0.4},
        machine={"mains_frequency": 60},
        ioc={"cycle_points": 64},
    ) as ioc:
        ioc.machine = Simulator(SCENE)
        yield ioc


@pytest.fixture
def both(_both):
    _both.put("RESET", 1)
    return _both


def send(ioc, tune_offsets):
    for index, offset in enumerate(tune_offsets, 1):
        samples = ioc.machine.next_frame(offset).samples.ravel().tolist()
        ioc.put("RAW", samples, wait=index % 10 == 0 or index == len(tune_offsets))


def test_each_plane_has_its_own_averages_and_its_own_unfiltered_tune(both):
    send(both, np.zeros(60))
    for plane, tune in TUNES.items():
        both.wait_for(f"{plane}QUALITY_AVG", "OK")
        assert both.get(f"{plane}TUNE_AVG") == pytest.approx(tune, abs=5e-4)
        assert both.read(f"{plane}FIT_SPECTRUM").severity == 0
        unfiltered = both.read(f"{plane}TUNE_UNFILTERED")
        assert unfiltered[:2] == (pytest.approx(tune, abs=3e-3), 0)
        assert unfiltered.stamp_ns == both.read("TUNE").stamp_ns
        assert both.get(f"{plane}SIGMA_UNFILTERED") > both.get(f"{plane}SIGMA")
    both.put("RAW", [1, 2, 3])
    refused = both.read("TUNE_UNFILTERED")
    assert np.isnan(refused.value)
    assert refused.severity == INVALID


def test_the_ripple_is_in_its_plane_and_does_not_outlive_its_settings(both, wait_until, tmp_path):
    send(both, 1e-3 * np.sin(2 * np.pi * 120 * PERIOD_S * np.arange(410)))
    wait_until(lambda: both.read("Y:RIPPLE_AMPLITUDE").severity == 0, "the ripple")
    assert both.get("RIPPLE_FREQUENCY").tolist() == list(range(60, 1201, 60))
    amplitude, sigma = both.get("RIPPLE_AMPLITUDE"), both.get("RIPPLE_SIGMA")
    assert amplitude[1] == pytest.approx(1e-3, abs=4 * sigma[1])
    assert sigma[1] < 1e-4
    assert both.get("Y:RIPPLE_AMPLITUDE")[1] < 3e-4
    reasons = both.get("RIPPLE_REASON")
    assert (np.isnan(amplitude) == (reasons != 0)).all()
    assert reasons[16] == REASON_CODES[Unmeasured.NEAR_DC]  # 1,020 Hz, in frames at 1 kHz
    assert "1020 Hz" in both.text("RIPPLE_WHY")

    both.put("RIPPLE_TIME", 0.5)
    send(both, [0])
    for plane in TUNES:
        forgotten = both.read(f"{plane}RIPPLE_AMPLITUDE")
        assert forgotten.severity == INVALID
        assert np.isnan(forgotten.value).all()
    both.put("CAPTURE", 1)
    assert main(["replay", both.text("CAPTURE_FILE"), "--out", str(tmp_path / "r.csv")]) == 0
    assert len(list(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))) == 16


def run_cycles(ioc, count, tune_offsets):
    """The last one is ended too, by the trigger of the next."""
    for _ in range(count):
        send(ioc, tune_offsets)
        ioc.put("CYCLE_START", 1)
    ioc.wait_for("CYCLE_STACK_NUMBER", ioc.get("CYCLE_NUMBER"))


def test_each_plane_has_its_own_cycles_and_stack_until_they_are_cleared(both):
    sweep = np.linspace(0, 5e-3, 40)
    both.put("CYCLE_CLEAR", 1)
    both.put("CYCLE_START", 1)
    run_cycles(both, 3, sweep)
    for plane, truth in (("", TUNES[""] + sweep), ("Y:", np.full(40, TUNES["Y:"]))):
        assert both.get(f"{plane}CYCLE_COUNT") == both.get(f"{plane}CYCLE_STACK_COUNT") == 3
        for name in ("CYCLE_TUNE", "CYCLE_MEAN", "CYCLE_STACK"):
            curve = both.read(plane + name)
            assert curve.severity == 0
            np.testing.assert_allclose(curve.value[15:40], truth[15:], atol=1e-3)
        sigma = both.read(f"{plane}CYCLE_STACK_SIGMA")
        assert sigma.stamp_ns == both.read("CYCLE_STACK_NUMBER").stamp_ns
        assert np.nanmean(sigma.value) < np.nanmean(both.get(f"{plane}CYCLE_SIGMA"))
    both.put("CYCLE_CLEAR", 1)
    for name in ("CYCLE_STACK", "Y:CYCLE_STACK", "Y:CYCLE_MEAN"):
        assert both.read(name).severity == INVALID
        assert np.isnan(both.get(name)).all()


def test_the_example_feed_forward_corrects_from_the_stack(both, running_digitiser):
    error = np.full(40, 2e-3)
    with running_digitiser(np.zeros((1, 8), np.int16), 5e6) as supply:
        supply.do("table.set(numpy.zeros(40))")
        addresses = {"EPICS_CA_ADDR_LIST": f"127.0.0.1:{both.port} 127.0.0.1:{supply.port}"}
        command = [sys.executable, ROOT / "examples/feed_forward.py", both.prefix, "ADC:TABLE"]
        with subprocess.Popen(
            [*command, "--target", "0.3", "--stack", "2"],
            env=os.environ | both.environment | addresses,
            stdout=subprocess.PIPE,
            text=True,
        ) as example:
            try:
                assert any("waiting" in line for line in example.stdout)
                table = np.zeros(40)
                for _ in range(2):
                    both.put("CYCLE_START", 1)
                    for _ in range(2):
                        send(both, error + table)
                        both.put("CYCLE_START", 1)
                    assert example.stdout.readline().startswith("2 cycles had")
                    table = np.array(supply.ask("table.get().tolist()"))
                    send(both, error + table)  # the running cycle, which it has cleared
            finally:
                example.kill()
    assert np.abs(error + table)[15:].max() < 5e-4
