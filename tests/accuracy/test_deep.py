"""What stands between a network's single frames and a trusted tune."""

import numpy as np
import pytest

from estimators.deep import compact
from estimators.deep.peak_network import sum_peaks
from estimators.reading import Reason
from schottky_tune.simulation import Scene
from tests.accuracy.test_sideband_model import STILL, assert_right, read, tracked


def test_no_wrong_satellite_of_a_wide_bunch_is_ok():
    """With this seed the model takes one satellite for the whole sideband."""
    _, errors, ok = read(tracked("lhc", -10), 230, estimator="deep", seed=4151761085)
    assert not ok[np.abs(errors) > 1e-3].any()


@pytest.fixture
def shifted_maps(monkeypatch):
    """The network is off by 12 / 4096 in tune."""

    def shifted(outputs, llr):
        sum_peaks(outputs, llr)
        llr[:] = np.roll(llr, 12)

    monkeypatch.setattr(compact, "sum_peaks", shifted)


def test_on_a_smooth_sideband_a_network_that_is_off_gives_the_tune_but_never_ok(shifted_maps):
    readings, errors, ok = read(Scene(beam={"snr_db": -5}, trajectory=STILL), 80, estimator="deep")
    assert not ok.any() and np.abs(errors[10:]).min() > 2e-3
    assert readings[-1].reason == Reason.MODEL_DISAGREES


def test_the_model_settles_the_satellite_that_a_network_has_missed(shifted_maps):
    beam = {"snr_db": -5, "width": 2e-3, "synchrotron_tune": 12 / 4096}
    assert_right(read(Scene(beam=beam, trajectory=STILL), 80, estimator="deep"), 0.9, 0.1e-3)


def test_a_beam_below_the_design_range_is_followed():
    scene = Scene(beam={"snr_db": -25}, trajectory={"shape": "slow"})
    _, errors, _ = read(scene, 400, estimator="deep")
    assert np.mean(np.abs(errors[50:]) < 5e-3) > 0.85


@pytest.mark.parametrize("network", ["compact", "paper"])
@pytest.mark.parametrize("present", [True, False])
def test_a_first_frame_shows_a_clear_beam(network, present):
    scene = Scene(beam={"snr_db": -10, "present": present})
    (reading,), errors, _ = read(scene, 1, estimator="deep", network=network)
    assert (reading.reason != Reason.NO_SIDEBAND) == present
    assert abs(errors[0]) < 2e-3 or not present


def test_sigma_allows_for_the_networks_bias_on_a_standing_tune():
    scene = Scene(beam={"snr_db": 0, "width": 1e-3}, trajectory=STILL)
    readings, errors, _ = run = read(scene, 150, estimator="deep")
    assert_right(run, 0.95, 0.15e-3)
    assert min(reading.sigma for reading in readings[100:]) >= 1e-4 > np.abs(errors[100:]).mean()


def test_a_beam_that_is_known_to_be_faint_is_ok_in_most_frames():
    assert_right(read(Scene(beam={"snr_db": -20}), 500, estimator="deep"), 0.92, 0.8e-3)


def test_the_first_frame_after_a_clear_beam_has_gone_is_not_ok():
    gaps = [{"start": start, "frames": 5} for start in range(20, 300, 20)]
    ok = read(Scene(beam={"snr_db": -5}, faults={"gaps": gaps}), 300, estimator="deep")[2]
    assert ok[19::20].all() and not ok[20::20].any()


def test_a_returning_beam_takes_over_at_once_from_a_line_that_stayed():
    line = {"frequency": 35.8e6, "width": 1e3, "relative_to": "sideband", "level_db": -6}
    faults = {"lines": [line], "gaps": [{"start": 80, "frames": 40}]}
    readings, errors, ok = read(Scene(beam={"snr_db": -12}, faults=faults), 130, estimator="deep")
    assert not ok[83:120].any()
    assert np.abs(errors[121:]).max() < 5e-3 and readings[-1].reason == Reason.NONE


def test_strong_lines_that_drift_across_a_sideband_cost_few_frames():
    lines = [
        {"frequency": hertz, "drift": drift, "width": 1e3, "relative_to": "sideband", "level_db": 3}
        for hertz, drift in ((35.3e6, 2.5e6), (37.3e6, -4e6))
    ]
    scene = Scene(beam={"snr_db": 5}, faults={"lines": lines})
    assert_right(read(scene, 400, estimator="deep"), 0.7, 0.25e-3)


def test_a_faint_second_tune_is_not_hidden_as_a_line():
    assert not read(tracked("coupling_0", -20), 150, estimator="deep")[2][10:].any()


def test_the_papers_network_reads_the_clean_sideband_beside_a_leak():
    run = read(tracked("rfko_noise", -10), 60, estimator="deep", network="paper")
    assert_right(run, 0.9, 0.7e-3)
