"""The likelihood and the lattice against their equations, and the tracker's hard cases."""

import numpy as np
import pytest
from scipy.ndimage import convolve1d

from estimators.bayes import BayesEstimator
from estimators.chain import Chain
from estimators.quality import Facts, judge
from estimators.reading import Quality, Reason
from estimators.settings import Estimation
from estimators.sideband.search import search_ratio
from estimators.tracking import Shape, Tracker
from estimators.tracking.grid import CELL, CELLS, FAR_CHANGE, TUNE_BLUR, Grid, birth_prior
from preprocessing.settings import Acquisition
from schottky_tune.simulation import Scene, frames
from tests.synthetic import gaussians, noisy_spectrum, reason_for

ACQUISITION = Acquisition(**Scene().acquisition())


def spectrum_of(rng, *peaks):
    return noisy_spectrum(rng, gaussians(*peaks))


def track(spectra):
    estimator = BayesEstimator(ACQUISITION, Estimation())
    rows = [(e.tune, e.sigma, not reason_for(e)) for e in map(estimator.update, spectra)]
    tune, sigma, ok = np.transpose(rows)
    return tune, sigma, ok > 0


def test_the_search_gains_no_evidence_from_noise():
    rng, ratio, means = np.random.default_rng(2), np.empty(1024, np.float32), []
    for _ in range(300):
        spectrum = spectrum_of(rng)
        search_ratio(spectrum.x, spectrum.w, ratio)
        means.append(ratio.mean())
    assert 0.1 < np.mean(means) < 1.5


def test_the_lattice_follows_the_papers_recursion():
    rng, grid, prior = np.random.default_rng(3), Grid(0.02), birth_prior(0.02)
    velocities = np.arange(len(prior)) - len(prior) // 2
    mass, change = np.zeros((len(prior), CELLS)), 0.1
    kernel = change * np.array([FAR_CHANGE, 1, 1 / change - 2 - 2 * FAR_CHANGE, 1, FAR_CHANGE])
    for _ in range(4):
        ratio = rng.exponential(size=CELLS).astype(np.float32)
        mass = np.pad(convolve1d(mass, kernel, axis=0, mode="constant"), ((0, 0), (30, 30)))
        mass = np.array([np.roll(row, v) for row, v in zip(mass, velocities, strict=True)])
        mass = convolve1d(mass, [TUNE_BLUR, 1 - 2 * TUNE_BLUR, TUNE_BLUR])[:, 30:-30]
        mass = (0.9 * mass + 0.01 * prior[:, None]) * ratio
        expected = np.vander(velocities, 3, increasing=True).T @ mass
        np.testing.assert_allclose(grid.step(ratio, 0.9, 0.01, change), expected, 1e-4, 1e-6)


def test_two_equal_peaks_give_one_of_them_and_never_ok():
    rng = np.random.default_rng(4)
    tune, _, ok = track(spectrum_of(rng, (0.2, 10, 2e-3), (0.3, 10, 2e-3)) for _ in range(100))
    assert np.minimum(abs(tune - 0.2), abs(tune - 0.3)).max() < 2e-3
    assert not ok[10:].any()


def test_a_strong_narrow_sideband_is_read_finer_than_the_grid():
    rng, truth = np.random.default_rng(5), 0.3 + CELL / 7
    tune, _, ok = track(spectrum_of(rng, (truth, 300, 1e-3)) for _ in range(200))
    assert ok[5:].all()
    assert abs(tune[50:] - truth).mean() < 0.04e-3


@pytest.mark.parametrize("height", [2, 30, 1e4])
def test_a_large_jump_is_followed_at_once(height):
    rng, truth = np.random.default_rng(6), np.repeat([0.07, 0.45, 0.3], 40)
    tune, _, ok = track(spectrum_of(rng, (q, height, 2e-3)) for q in truth)
    wrong = abs(tune - truth) > 5e-3
    assert wrong.sum() <= 4
    assert not (wrong & ok).any()
    assert ok.reshape(3, 40)[:, 8:].mean() > 0.95


def test_a_weak_beam_is_found_after_a_strong_one():
    rng = np.random.default_rng(7)
    peaks = [[(0.3, 1e3, 2e-3)]] * 40 + [[]] * 20 + [[(0.2, 2, 2e-3)]] * 40
    tune, _, ok = track(spectrum_of(rng, *frame) for frame in peaks)
    assert not ok[40:60].any()
    assert ok[70:].mean() > 0.9
    assert abs(tune[70:] - 0.2).max() < 2e-3


def test_a_weaker_neighbour_is_not_averaged_in():
    rng = np.random.default_rng(8)
    peaks = (0.3, 500, 2e-3), (0.31, 100, 2e-3)
    tune, _, ok = track(spectrum_of(rng, *peaks) for _ in range(200))
    assert ok[20:].all()
    assert abs(tune[20:] - 0.3).mean() < 0.2e-3


def test_what_stood_beside_the_beam_is_not_ok_once_the_beam_has_gone():
    rng, clutter = np.random.default_rng(9), (0.2, 8, 2e-3)
    peaks = (
        [[(0.3, 40, 2e-3), clutter]] * 60 + [[clutter]] * 60 + [[(0.35, 40, 2e-3), clutter]] * 30
    )
    tune, _, ok = track(spectrum_of(rng, *frame) for frame in peaks)
    assert ok[10:60].all()
    assert not ok[62:120].any()
    assert ok[130:].all()
    assert abs(tune[130:] - 0.35).max() < 1e-3


@pytest.mark.parametrize("width", [2e-3, 8e-3])
@pytest.mark.parametrize(("start", "end"), [(0.33, 0.26), (0.26, 0.33)])
def test_a_sideband_crossing_the_edge_of_the_band_is_not_ok_there(width, start, end):
    scene = Scene(
        beam={"snr_db": 10, "width": width},
        trajectory={"shape": "ramp", "tune": start, "end_tune": end, "ramp_frames": 300},
        digitiser={"band": (35e6, 36.5e6)},
    )
    chain = Chain(Acquisition(**scene.acquisition()), Estimation(), switchable=False)
    pairs = [(chain.process(frame.samples), frame.tune) for frame in frames(scene, 300, seed=1)]
    measured, truth = np.transpose([(r.tune, q) for r, q in pairs if r.quality == Quality.OK])
    assert len(truth) > 50
    assert truth.max() < 0.3
    assert abs(measured - truth).max() < 2e-3


def test_resolved_satellites_are_one_sideband():
    scene = Scene(beam={"snr_db": 10, "synchrotron_tune": 3e-3})
    chain = Chain(Acquisition(**scene.acquisition()), Estimation(), switchable=False)
    errors = [chain.process(f.samples).tune - f.tune for f in frames(scene, 200, seed=3)]
    assert np.abs(errors[20:]).mean() < 0.6e-3


def test_a_narrow_peak_is_not_ok_merely_for_outshining_a_sideband():
    rng, peaks = np.random.default_rng(10), ((0.3, 30, 2e-3), (0.2, 400, 0.35e-3))
    tune, _, ok = track(spectrum_of(rng, *peaks) for _ in range(100))
    assert not (ok & (abs(tune - 0.3) > 5e-3))[10:].any()


def test_another_peak_of_the_posterior_widens_sigma_and_is_not_ok():
    tracker, tunes = Tracker(ACQUISITION, Estimation(), 2048), np.arange(2048) / 4096
    spectrum = spectrum_of(np.random.default_rng(11))
    for lead, is_alone in ((1.0, False), (3.5, True)):
        tracker.drop_track()
        llr = gaussians((0.3, 12, 1e-3), (0.32, 12 - lead, 1e-3))(tunes).astype("f4") - 3
        estimate = [tracker.update(llr, spectrum, Shape(2e-3)) for _ in range(3)][-1]
        assert estimate.tune == pytest.approx(0.3, abs=3e-4)
        assert (estimate.sigma < 3e-3) == is_alone
        verdict = judge(Facts(estimate, estimate.beam, max_sigma=1.0))
        assert verdict == (Reason.NONE if is_alone else Reason.FAINT)


def test_a_track_that_has_left_the_band_has_no_sideband():
    rng, estimator = np.random.default_rng(12), BayesEstimator(ACQUISITION, Estimation())
    for band in [(0.03, 0.5)] * 10 + [(0.03, 0.2)] * 5:
        estimate = estimator.update(noisy_spectrum(rng, gaussians((0.3, 10, 2e-3)), band))
    assert estimate.presence > 0.9  # where nothing is seen, nothing speaks against it
    assert reason_for(estimate) == Reason.NO_SIDEBAND
