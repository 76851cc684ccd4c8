"""Frames put to RAW by libca, and what comes back."""

import math
import re
import signal
import socket
import time
from datetime import datetime
from importlib import metadata

import numpy as np
import pytest

from estimators.chain import Chain
from estimators.reading import Quality
from estimators.settings import Estimation
from ioc.pv_table import pv_table
from preprocessing.settings import Acquisition
from schottky_tune.simulation import TRACKED_SCENES, Scene, frames
from tests.beam_data import BEAM_DATA, needs_beam_data

NUMBER, TUNE, SIGMA, QUALITY, RATE, LATENCY = range(6)
MINOR, INVALID = 1, 3
LHC_FILE = BEAM_DATA / "lhc_doros_hor.npy"


def offline(samples, acquisition=None, **estimation):
    """Tune, sigma and quality from a chain in this process."""
    acquisition = Acquisition(**acquisition or Scene().acquisition())
    chain = Chain(acquisition, Estimation(**estimation), switchable=False)
    return np.array([chain.process(frame)[:3] for frame in samples])


def assert_same(results, expected):
    np.testing.assert_array_equal(results[:, QUALITY], expected[:, 2])
    valid = expected[:, 2] <= Quality.WEAK
    assert valid.mean() > 0.5
    np.testing.assert_allclose(results[valid, TUNE], expected[valid, 0], rtol=1e-6)
    # A kernel from numba's cache may round otherwise than a fresh one, and the fit magnifies that.
    np.testing.assert_allclose(results[valid, SIGMA], expected[valid, 1], rtol=1e-4)


def test_the_ioc_gives_the_numbers_of_the_chain(ioc, beam):
    samples = beam(30, snr_db=-15)
    results = ioc.feed(samples)
    assert_same(results, offline(samples))
    assert (np.diff(results[:, NUMBER]) == 1).all()
    assert ioc.get("TUNE") == results[-1, TUNE] == pytest.approx(0.3, abs=2e-3)
    assert ioc.get("TUNE_FULL") == pytest.approx(2 - results[-1, TUNE])
    assert ioc.get("SIGMA") == results[-1, SIGMA]
    assert ioc.get("LATENCY") == results[-1, LATENCY] > 0
    assert ioc.get("FREV_RBV") == 5e6
    np.testing.assert_array_equal(ioc.get("RAW"), samples[-1])


def test_all_pvs_of_a_frame_share_one_rising_timestamp(ioc, beam, wait_until):
    names = [name for name, pv in pv_table().items() if pv.update == "frame"] + ["FRAMES"]
    monitors = [ioc.monitor(name) for name in names]
    ioc.feed(beam(5))
    wait_until(lambda: all(len(updates) == 6 for updates in monitors))
    (stamps,) = {tuple(update.stamp_ns for update in updates[1:]) for updates in monitors}
    assert (np.diff(stamps) > 1000).all()


def test_settings_apply_to_exactly_the_frames_that_follow(ioc, beam, wait_until):
    used_f_revs, used_estimators = ioc.monitor("FREV_RBV"), ioc.monitor("ESTIMATOR_RBV")
    f_revs = [5e6 + 10 * index for index in range(12)]
    estimators = [0, 2, 2, 1] * 3
    for frame, f_rev, estimator in zip(beam(12).tolist(), f_revs, estimators, strict=True):
        ioc.put("FREV", f_rev, wait=False)
        ioc.put("ESTIMATOR", estimator, wait=False)
        ioc.put("RAW", frame, wait=False)
    wait_until(lambda: len(used_estimators) == 13)
    assert [update.value for update in used_f_revs[1:]] == f_revs
    assert [update.value for update in used_estimators[1:]] == estimators


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda frame: frame[:100], "wrong length"),
        (lambda frame: frame * 0, "flat"),
        (lambda frame: np.clip(frame * 500.0, -32768, 32767).astype(np.int16), "clipped"),
    ],
)
def test_a_bad_frame_is_rejected_and_harms_nothing(ioc, beam, spoil, cause):
    samples = beam(12)
    good = ioc.feed(samples[:10])[-1]
    rejected, processed = ioc.get("REJECTED"), ioc.get("FRAMES")
    (bad,) = ioc.feed([spoil(samples[10])])
    assert (bad[QUALITY], bad[TUNE]) == (Quality.BAD_FRAME, good[TUNE])
    assert ioc.read("TUNE")[:2] == (good[TUNE], INVALID)
    assert (ioc.get("REJECTED"), ioc.get("FRAMES")) == (rejected + 1, processed)
    assert cause in ioc.text("LAST_ERROR")
    assert ioc.text("REASON") == "BAD_SAMPLES"
    assert ioc.get("RAW.NORD") == len(spoil(samples[10]))
    assert ioc.feed(samples[11:])[0, QUALITY] == Quality.OK
    assert (ioc.read("TUNE").severity, ioc.text("REASON")) == (0, "")


@pytest.mark.parametrize("buffers", [1, 2, 4, 16, 300])
def test_a_digitiser_that_cycles_through_old_buffers_is_frozen(ioc, beam, buffers):
    live = beam(buffers + 10)
    assert ioc.feed(live)[-1, QUALITY] == Quality.OK
    ring = live[-buffers:]
    assert Quality.OK not in ioc.feed([ring[index % buffers] for index in range(20)])[:, QUALITY]
    assert ioc.text("REASON") == "FROZEN"
    assert ioc.feed(beam(20, seed=1))[-1, QUALITY] == Quality.OK


def test_a_changing_fault_posts_far_less_often_than_frames(ioc):
    errors, began = ioc.monitor("LAST_ERROR"), time.monotonic()
    ioc.feed([np.arange(length) for length in range(2, 102)])
    assert len(errors) <= 1 + 5 + math.ceil(time.monotonic() - began)
    assert "101" in ioc.text("LAST_ERROR")


def test_without_beam_the_last_ok_tune_is_held_as_invalid(ioc, beam):
    results = ioc.feed([*beam(10), *beam(15, present=False)])
    last_ok = results[results[:, QUALITY] == Quality.OK][-1]
    assert ioc.text("QUALITY") == "NO_SIGNAL"
    assert ioc.read("TUNE")[:2] == (last_ok[TUNE], INVALID)
    assert ioc.text("TUNE.SEVR") == "INVALID"


def test_the_cross_check_publishes_its_difference(ioc, beam):
    samples = beam(20)
    ioc.feed(samples[:5])
    assert np.isnan(ioc.get("CROSS_CHECK_DIFF"))
    ioc.put("CROSS_CHECK", "classical")
    ioc.feed(samples[5:])
    assert 0 < abs(ioc.get("CROSS_CHECK_DIFF")) < 2e-3


def test_the_network_changes_while_running_and_is_named(ioc, beam):
    ioc.put("ESTIMATOR", "deep")
    for network in ("paper", "compact"):
        ioc.put("NETWORK", network)
        ioc.put("RESET", 1)
        samples = beam(20)
        assert_same(ioc.feed(samples), offline(samples, estimator="deep", network=network))
        ioc.wait_for("NETWORK_RBV", network)
    ioc.put("NETWORK", "file", wait=False)
    ioc.wait_for(
        "LAST_ERROR",
        "NETWORK was refused: no file of weights is configured: set estimation.weights",
    )
    assert ioc.text("NETWORK") == "compact"


def test_the_plots_show_the_sideband(ioc, beam, wait_until):
    ioc.feed(beam(10, tune=0.21, snr_db=5))
    axis = ioc.get("TUNE_AXIS")
    np.testing.assert_array_equal(axis, np.arange(1024) / 2048)
    for name in ("POSTERIOR", "SPECTRUM"):
        wait_until(lambda name=name: abs(axis[ioc.get(name).argmax()] - 0.21) < 5e-3, name)
    assert ioc.text("DEVICE") in ("cpu", "cuda")


@pytest.mark.parametrize(
    ("digitiser", "how"),
    [
        ({"sample_type": "int32", "channels": 4}, signal.SIGINT),
        ({"sample_type": "float32", "center_frequency": 36e6, "sample_rate": 4e6}, signal.SIGTERM),
    ],
)
def test_other_digitisers_and_a_clean_stop(start_ioc, digitiser, how):
    scene = Scene(digitiser=digitiser | {"frame_length": 4096}, beam={"snr_db": 5})
    ioc = start_ioc("--sample-type", digitiser["sample_type"], acquisition=scene.acquisition())
    assert ioc.text("QUALITY") == ioc.text("QUALITY_SLOW") == "STALE"
    assert np.isnan(ioc.get("TUNE"))
    assert (ioc.read("TUNE").severity, ioc.get("TUNE.UDF"), ioc.get("RAW.NORD")) == (INVALID, 1, 0)
    samples = [frame.samples for frame in frames(scene, 12)]
    results = ioc.feed([frame.view(frame.real.dtype) for frame in samples])
    assert_same(results, offline(samples, scene.acquisition()))
    assert ioc.stop(how) == 0
    assert "Traceback" not in ioc.log.read_text()
    assert not (ioc.folder / "schottky-tune").exists()


@needs_beam_data
def test_measured_turn_by_turn_data(start_ioc):
    acquisition = {"turn_by_turn": True, "frame_length": 2048, "tune_range": [0.2, 0.4]}
    turns = np.load(LHC_FILE)
    samples = turns[: len(turns) // 2048 * 2048].reshape(-1, 2048)
    results = start_ioc(acquisition=acquisition).feed(samples)
    assert_same(results, offline(samples, acquisition))
    assert np.nanmedian(results[:, TUNE]) == pytest.approx(0.28, abs=5e-4)


def test_the_tune_of_a_spill_is_right_although_its_knock_out_leaks(start_ioc):
    scene, settling = TRACKED_SCENES["rfko_noise"], 30
    spill = list(frames(scene, 100))
    results = start_ioc(acquisition=scene.acquisition()).feed(frame.samples for frame in spill)
    errors = np.abs(results[:, TUNE] - [frame.tune for frame in spill])
    ok = results[:, QUALITY] == Quality.OK
    # The benchmark's limits. The first frames may be slow to lock, but must not be wrong.
    assert ok[settling:].mean() >= 0.8
    assert errors[settling:][ok[settling:]].mean() < 0.6e-3
    assert (errors > np.maximum(1e-3, 4 * results[:, SIGMA]))[ok].mean() < 0.02


def test_the_ioc_says_who_it_is_and_logs_who_wrote(ioc):
    assert ioc.text("VERSION") == metadata.version("schottky-tune")
    assert ioc.text("HOST") == socket.gethostname()[:39]
    assert 0 <= time.time() - datetime.fromisoformat(ioc.text("START_TIME")).timestamp() < 3600
    before = len(ioc.log.read_text())
    ioc.put("ESTIMATOR", "classical")
    ioc.put("FREV", -1.0)
    for _ in range(20):
        ioc.put("FREV", 5e6)
    logged = re.findall(r"127\.0\.0\.1:\d+ put (.*) to \w+:(\w+)", ioc.log.read_text()[before:])
    assert logged[0] == ("classical", "ESTIMATOR")
    assert set(logged[1:]) <= {("5000000.0", "FREV")}
    assert len(logged) < 10  # a ramp would flood the log
