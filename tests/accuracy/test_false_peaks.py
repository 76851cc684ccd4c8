"""Scenes in which something other than the sideband offers the clearest peak."""

import numpy as np
import pytest

from estimators.chain import Chain
from estimators.reading import Quality
from estimators.settings import ESTIMATOR_NAMES, Estimation
from preprocessing.settings import Acquisition
from schottky_tune.simulation import Scene, frames


def track(scene, count, estimator="bayes", miss=5e-3, **settings):
    """For each frame: is it OK, is it OK and wrong, is the sideband in the band."""
    estimation = Estimation(estimator=estimator, device="cpu")
    acquisition = Acquisition(**scene.acquisition() | settings)
    chain, rows = Chain(acquisition, estimation, switchable=False), []
    for frame in frames(scene, count, seed=1):
        reading = chain.process(frame.samples, frame.f_rev_hz)
        is_ok = reading.quality == Quality.OK
        rows.append((is_ok, is_ok and abs(reading.tune - frame.tune) > miss, frame.in_band))
    return np.array(rows).T


@pytest.mark.parametrize("level_db", [25, 45])
@pytest.mark.parametrize(("edge_hz", "outward"), [(33e6, -1), (38e6, 1)])
@pytest.mark.parametrize("estimator", ["bayes", "classical"])
def test_a_tone_that_drifts_over_the_edge_of_the_band_is_never_the_tune(
    estimator, edge_hz, outward, level_db
):
    line = {"frequency": edge_hz - outward * 60e3, "drift": outward * 2e6, "level_db": level_db}
    scene = Scene(
        digitiser={"frame_length": 4096, "band": (33e6, 38e6)},
        beam={"f_rev": 3.2e6, "snr_db": -13},
        trajectory={"shape": "constant", "tune": 0.22},
        faults={"lines": [line]},
    )
    ok, wrong, _ = track(scene, 220, estimator)
    assert not wrong.any()
    assert ok.mean() > 0.85


def test_a_tone_is_removed_soon_after_a_broad_harmonic_has_left_it():
    scene = Scene(
        digitiser={"frame_length": 8192, "band": (34.6e6, 37.6e6)},
        beam={"f_rev": 2.438e6, "snr_db": 0, "harmonics_db": [62], "harmonic_width": 2e-3},
        trajectory={"shape": "constant"},
        ramp={"f_rev_end": 2.59e6, "start": 54, "frames": 800},
        faults={"lines": [{"frequency": 36.5815e6, "level_db": 37}]},
    )
    ok, wrong, _ = track(scene, 170)
    assert not wrong.any()
    assert ok.mean() > 0.9


@pytest.mark.parametrize("estimator", ESTIMATOR_NAMES)
def test_a_strong_sideband_one_bin_wide_is_not_taken_for_a_line(estimator):
    scene = Scene(
        digitiser={"frame_length": 4096, "band": (32e6, 40e6)},
        beam={"f_rev": 3.82e6, "snr_db": 12, "width": 1e-3},
        trajectory={"shape": "slow"},
    )
    ok, wrong, _ = track(scene, 150, estimator)
    assert not wrong.any()
    assert ok.mean() > 0.9


@pytest.mark.parametrize("estimator", ESTIMATOR_NAMES)
def test_the_coupled_tune_is_not_ok_once_a_ramp_has_taken_the_sideband_out_of_the_band(estimator):
    scene = Scene(
        beam={"snr_db": 0, "coupling_db": -10, "other_tune": 0.15},
        trajectory={"shape": "constant", "tune": 0.4},
        ramp={"f_rev_end": 5.2e6, "start": 60, "frames": 100},
    )
    ok, wrong, in_band = track(scene, 220, estimator)
    assert ok[5:60].all()
    assert not in_band[150:].any()
    assert not wrong.any()


def test_deep_prefers_a_narrow_sideband_to_the_weaker_coupled_one():
    scene = Scene(
        digitiser={"frame_length": 8192, "band": (32.7e6, 37.7e6)},
        beam={"f_rev": 6.94e6, "snr_db": 11, "width": 1e-3, "coupling_db": -7, "other_tune": 0.12},
        trajectory={"shape": "flat_top", "tune": 0.35},
    )
    ok, wrong, _ = track(scene, 150, "deep")
    assert not wrong.any()
    assert ok.mean() > 0.9


@pytest.mark.parametrize("estimator", ["bayes", "classical"])
def test_the_skirt_of_a_strong_tone_just_outside_the_band_is_not_the_tune(estimator):
    scene = Scene(
        digitiser={"frame_length": 4096, "band": (34.45e6, 36.95e6)},
        beam={"f_rev": 4.65e6, "snr_db": -14},
        trajectory={"shape": "constant", "tune": 0.19},
        faults={"lines": [{"frequency": 34.44e6, "level_db": 50, "drift": -1e6}]},
    )
    assert not track(scene, 200, estimator)[1].any()


def test_the_centre_frequency_of_iq_samples_is_not_the_tune():
    scene = Scene(
        digitiser={"frame_length": 2048, "band": (33e6, 36e6), "center_frequency": 34.3e6},
        beam={"f_rev": 3.3e6, "snr_db": -10},
        trajectory={"shape": "constant", "tune": 0.25},
        faults={"lines": [{"frequency": 34.39e6, "level_db": 56, "drift": 4e5}]},
    )
    ok, wrong, _ = track(scene, 200)
    assert not wrong.any()
    assert ok.mean() > 0.9


def test_deep_does_not_take_a_strong_narrow_comb_for_interference():
    scene = Scene(
        digitiser={"frame_length": 16000, "band": (36.984e6, 39.484e6)},
        beam={"f_rev": 2.742e6, "snr_db": 4, "width": 5e-4, "synchrotron_tune": 2e-3},
        trajectory={"shape": "constant", "tune": 0.2747},
    )
    ok, wrong, _ = track(scene, 200, "deep")
    assert not wrong.any()
    assert ok[30:].mean() > 0.9


@pytest.mark.parametrize("estimator", ["bayes", "classical"])
def test_a_random_sideband_turn_by_turn_does_not_get_the_sigma_of_a_line(estimator):
    scene = Scene(digitiser={"turn_by_turn": True, "frame_length": 1024}, beam={"snr_db": 2})
    estimation = Estimation(estimator=estimator)
    chain, pulls = Chain(Acquisition(**scene.acquisition()), estimation, switchable=False), []
    for frame in frames(scene, 250, seed=1):
        reading = chain.process(frame.samples)
        pulls.append(abs(reading.tune - frame.tune) / reading.sigma)
    assert np.mean(np.array(pulls[10:]) > 5) < 0.01


@pytest.mark.parametrize(("width", "synchrotron_tune"), [(5e-4, 2e-3), (1e-3, 3e-3)])
@pytest.mark.parametrize("estimator", ["bayes", "deep"])
def test_a_satellite_is_not_the_tune_when_the_central_line_is_removed(
    estimator, width, synchrotron_tune
):
    scene = Scene(
        beam={"snr_db": -10, "width": width, "synchrotron_tune": synchrotron_tune},
        trajectory={"shape": "flat_top"},
    )
    _, wrong, _ = track(scene, 400, estimator, miss=synchrotron_tune / 2)
    assert wrong.sum() <= 3


def test_a_narrow_central_line_is_followed_when_lines_are_kept():
    scene = Scene(
        beam={"snr_db": -10, "width": 5e-4, "synchrotron_tune": 2e-3},
        trajectory={"shape": "flat_top"},
    )
    ok, wrong, _ = track(scene, 400, miss=1e-3, remove_lines=False)
    assert ok.mean() > 0.95
    assert wrong.sum() <= 3
