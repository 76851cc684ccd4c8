"""The slow measurements' PVs."""

import math

import numpy as np
import pytest

from estimators.averages import MEASUREMENTS
from schottky_tune import TuneMonitor
from schottky_tune.simulation import Scene, frames

INVALID = 3
SCENE = Scene(
    digitiser={"band": (32.5e6, 37.5e6), "sample_type": "int16"},
    beam={"width": 1.606e-3, "lower_width": 3.434e-3},
    trajectory={"shape": "constant"},
)
SETTINGS = {
    "acquisition": SCENE.acquisition(),
    "estimation": {"average_time": 0.04},
    "machine": {"circumference": 24.6, "gamma_transition": 1.775, "chromaticity": -1},
}
FRAMES = 39


def test_the_pvs_hold_the_apis_numbers_until_frames_stop(start_ioc, wait_until):
    ioc = start_ioc("--sample-type", "int16", ioc={"stale_timeout": 2}, **SETTINGS)
    tunes = ioc.monitor("TUNE_AVG")
    assert (ioc.text("QUALITY_AVG"), ioc.read("CHROMATICITY").severity) == ("STALE", INVALID)
    samples = [frame.samples for frame in frames(SCENE, 3 * FRAMES, 0)]
    monitor = TuneMonitor(**SETTINGS)
    for frame in samples[:FRAMES]:
        monitor.process(frame)

    ioc.feed(samples[:FRAMES])  # with no frame after it, the fit is finished all the same
    wait_until(lambda: len(tunes) == 2)
    assert tunes[1] == (monitor.average.tune, 0, ioc.read("TUNE").stamp_ns)
    assert ioc.get("CHROMATICITY") == pytest.approx(-1.46, abs=0.15)
    for field in MEASUREMENTS:
        name, (value, sigma, reason) = field.upper(), getattr(monitor.average, field)
        np.testing.assert_equal([ioc.get(name), ioc.get(f"{name}_SIG")], [value, sigma])
        assert ioc.read(name).severity == INVALID * math.isnan(value)
        assert ioc.get(f"{name}_WHY") == reason
    assert ioc.get("SYNCHROTRON_TUNE_WHY") == "NO_SATELLITES"
    for name in ("FIT_SPECTRUM", "FIT_MODEL"):
        assert ioc.get("FIT_AXIS")[np.nanargmax(ioc.get(name))] == pytest.approx(7.3, abs=3e-3)
    for plot, harmonic in (("FIT1", 6.7), ("FIT2", 7.3)):
        top = np.nanargmax(ioc.get(f"{plot}_MODEL"))
        assert ioc.get(f"{plot}_AXIS")[top] == pytest.approx(harmonic, abs=1e-3)

    ioc.feed(samples[FRAMES : FRAMES + 20])
    ioc.wait_for("QUALITY_AVG", "STALE")
    assert ioc.read("CHROMATICITY").severity == tunes[-1].severity == INVALID
    ioc.feed(samples[FRAMES + 20 : 2 * FRAMES])
    ioc.wait_for("REASON_AVG", "STALL")
    ioc.feed(samples[2 * FRAMES :])
    ioc.wait_for("QUALITY_AVG", "OK")


def test_cycles_shorter_than_an_interval_leave_no_old_average_ok(ioc, beam):
    ioc.put("AVERAGE_TIME", 0.01)
    try:
        ioc.feed(beam(10))
        ioc.wait_for("QUALITY_AVG", "OK")
        for frames_ in np.split(beam(32, seed=1), 4):
            ioc.put("RESET", 1)
            ioc.feed(frames_)
        assert (ioc.text("QUALITY_AVG"), ioc.text("REASON_AVG")) == ("STALE", "FEW_FRAMES")
    finally:
        ioc.put("AVERAGE_TIME", 0.1)
