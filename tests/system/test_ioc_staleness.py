"""One rule for every result: it is INVALID once what it is made of has stopped."""

import signal
import time

import numpy as np
import pytest

from estimators.reading import Quality
from ioc.pv_table import pv_table
from schottky_tune.settings import load_settings
from schottky_tune.simulation import Scene, frames

INVALID = 3
NUMBER, QUALITY = 0, 3
SCENE = Scene(
    digitiser={"channels": 2, "band": (32.6e6, 37.4e6)},
    pickup={"plane": "both"},
    trajectory={"shape": "constant", "tune": 0.3},
    beam={"snr_db": 0},
)


@pytest.fixture(scope="module")
def both_planes(running_ioc):
    with running_ioc(
        *("--average-time", "0.005", "--set", "ripple_time=0.2"),
        acquisition=SCENE.acquisition(),
        machine={"integer_tune": 1, "circumference": 24.6, "gamma_transition": 1.775},
        ioc={"stale_timeout": 2, "max_age": 1, "max_wait": 1},
    ) as ioc:
        yield ioc


def results_of(ioc):
    settings = load_settings(ioc.folder / "ioc.yaml")
    return [
        pv.name for pv in pv_table(settings.acquisition, settings.ioc).values() if pv.goes_stale
    ]


def valid(ioc, names):
    return {name for name in names if ioc.read(name).severity < INVALID}


def run_cycles(ioc, seed, wait_until):
    for cycle in range(3):
        ioc.put("CYCLE_START", 1)
        ioc.feed(frame.samples for frame in frames(SCENE, 30, 10 * seed + cycle))
    more = frames(SCENE, 10_000, 10 * seed + 3)

    def has_average():
        ioc.feed([next(more).samples])
        return ioc.text("QUALITY_AVG") == "OK"

    wait_until(has_average, "an average")


def test_no_result_is_valid_before_the_first_frame_or_after_the_last(both_planes, wait_until):
    results = results_of(both_planes)
    assert not valid(both_planes, results)
    updates = {name: both_planes.monitor(name) for name in results}
    run_cycles(both_planes, 0, wait_until)
    both_planes.feed(frame.samples for frame in frames(SCENE, 200, 5))  # for the ripple
    wait_until(lambda: not valid(both_planes, results), "every result to go stale")
    were_valid = [name for name in results if any(u.severity < INVALID for u in updates[name])]
    assert {"TUNE", "Y:TUNE", "TUNE_AVG", "CYCLE_MEAN", "SPECTRUM"} <= set(were_valid)
    assert {"INPUT_RMS", "Y:RAW_SPECTRUM", "Y:WATERFALL", "Y:TUNE_AVG"} <= set(were_valid)
    assert {"TUNE_UNFILTERED", "RIPPLE_AMPLITUDE", "Y:CYCLE_MEAN"} <= set(were_valid)
    both_planes.end_monitors()


@pytest.mark.parametrize(("name", "value"), [("RESET", 1), ("TUNE_RANGE", [0.1, 0.45])])
def test_an_average_does_not_outlive_its_settings(both_planes, wait_until, name, value):
    both_planes.put("AVERAGE_TIME", 0.005)
    run_cycles(both_planes, 1 + len(name), wait_until)
    both_planes.put("AVERAGE_TIME", 60)
    both_planes.put(name, value)
    both_planes.feed(frame.samples for frame in frames(SCENE, 20, 7))
    assert both_planes.text("QUALITY_AVG") == "STALE"
    assert both_planes.read("TUNE_AVG").severity == INVALID


def test_a_trigger_without_frames_leaves_no_good_cycle(both_planes, wait_until):
    both_planes.put("AVERAGE_TIME", 0.005)
    run_cycles(both_planes, 20, wait_until)
    for _ in range(3):
        both_planes.put("CYCLE_START", 1)
        time.sleep(0.3)
    both_planes.wait_for("CYCLE_STATE", "no frames")
    wait_until(lambda: not valid(both_planes, ["CYCLE_TUNE", "CYCLE_MEAN"]), "the cycle to expire")


def test_frames_that_waited_for_a_suspended_ioc_are_not_ok(both_planes, wait_until):
    samples = [np.ravel(frame.samples) for frame in frames(SCENE, 30, 99)]
    last = both_planes.feed(samples[:20])[-1]
    assert last[QUALITY] == Quality.OK
    results = both_planes.monitor("RESULT")
    both_planes.process.send_signal(signal.SIGSTOP)
    time.sleep(0.1)
    for frame in samples[20:]:
        both_planes.put("RAW", frame.tolist(), wait=False)
    both_planes.epics.ca.flush_io()
    time.sleep(1.5)
    both_planes.process.send_signal(signal.SIGCONT)
    wait_until(lambda: results[-1].value[NUMBER] == last[NUMBER] + 10, "the last frame")
    late = [update.value for update in results if update.value[NUMBER] > last[NUMBER]]
    assert Quality.OK not in [result[QUALITY] for result in late]
    both_planes.end_monitors()
