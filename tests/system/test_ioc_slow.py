"""The slow measurements of both planes, from a real IOC."""

import csv

import numpy as np
import pytest

from estimators.ripple import Unmeasured
from ioc.ripple_pvs import REASON_CODES
from schottky_tune.cli import main
from schottky_tune.simulation import Scene, Simulator

MINOR, INVALID = 1, 3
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
