"""The classical estimator against a plain numpy statement of the paper's equations."""

import numpy as np
import pytest
from scipy.signal import savgol_filter

from estimators.classical import ClassicalEstimator, pooling, readout
from estimators.classical.matched_filter import PooledMatchedFilter
from estimators.reading import Reason
from estimators.settings import Estimation
from preprocessing.median import median
from preprocessing.settings import Acquisition
from tests.synthetic import gaussians, noisy_spectrum, reason_for


def spectrum(rng, tunes, height=10.0, width=2e-3, bins=1024, resolution=2e-4, band=(0.03, 0.5)):
    signal = gaussians(*[(tune, height, width) for tune in np.atleast_1d(tunes)])
    return noisy_spectrum(rng, signal, band, resolution, bins)


def build(bins=1024, kind=ClassicalEstimator, **switches):
    acquisition = Acquisition(sample_rate=16e6, f_rev=5e6, grid_bins=bins)
    return kind(acquisition, Estimation(), **switches)


def plain_response(pooled):
    responses = []
    for width in np.array([0.5e-3, 1e-3, 2e-3, 4e-3]) * 2 * pooled.size:
        reach = int(np.ceil(3 * width))
        taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
        padded = np.pad(pooled, reach, constant_values=1)
        responses.append(np.convolve(padded, taps / np.linalg.norm(taps), "valid"))
    return np.sort(responses, axis=0)[2:].mean(axis=0)


def mad(values):
    return np.median(np.abs(values - np.median(values)))


def plain_tunes(spectra, max_decay=0.5, shifted=True):
    bins = np.arange(1024)
    tunes, pooled = [], None
    for frame in spectra:
        valid = frame.w > 0
        level = np.divide(frame.x, frame.w, out=np.ones(1024), where=valid)
        smoothed = np.where(valid, savgol_filter(level, 21, 2), 1)
        velocity = np.clip(np.diff(tunes[-4:]), -40, 40).mean() if len(tunes) > 1 else 0
        if pooled is None:
            pooled = smoothed
        else:
            decay = min(max_decay, 1.024 / (abs(velocity) + 1.024))
            moved = np.interp(bins - shifted * velocity, np.arange(-1, 1025), np.r_[1, pooled, 1])
            pooled = decay * moved + (1 - decay) * smoothed
        response = plain_response(pooled)
        peak = np.where(valid, response, -np.inf).argmax()
        if tunes:
            local = np.where(valid & (abs(bins - round(tunes[-1])) <= 20), response, -np.inf)
            if response[peak] <= local.max() + 2 * 1.4826 * mad(response[valid]):
                peak = local.argmax()
        window = valid & (abs(bins - peak) <= 102)
        baseline = np.median(pooled[window])
        gate = baseline + 2 * mad(pooled[window])
        above = window & (pooled > baseline)
        runs = np.cumsum(~above)
        chosen = above & above[peak] & (runs == runs[peak]) & (pooled > gate)
        enough = chosen.sum() >= 3
        tunes.append(np.average(bins[chosen], weights=pooled[chosen] - gate) if enough else peak)
    return np.array(tunes) / 2048


@pytest.mark.parametrize("height", [0.7, 30.0])
@pytest.mark.parametrize(
    ("switches", "plain"),
    [
        ({}, {}),
        ({"pooling": False}, {"max_decay": 0}),
        ({"motion_compensation": False}, {"shifted": False}),
    ],
)
def test_tunes_follow_the_papers_equations(height, switches, plain):
    rng = np.random.default_rng(1)
    path = 0.3 + 0.03 * np.sin(np.arange(80) / 10) - 0.15 * (np.arange(80) > 50)
    spectra = [spectrum(rng, q, height) for q in path]
    estimator = build(kind=PooledMatchedFilter, **switches) if switches else build()
    tunes = [estimator.update(frame).tune for frame in spectra]
    np.testing.assert_allclose(tunes, plain_tunes(spectra, **plain), atol=2e-6)


def test_smoothing_and_response_match_at_the_grids_ends_too():
    level = np.random.default_rng(2).exponential(size=512).astype("f4")
    out = np.empty_like(level)
    pooling.savitzky_golay(level, np.ones(512, bool), pooling.quadratic_fit_matrix(11), out)
    np.testing.assert_allclose(out, savgol_filter(level, 11, 2), atol=1e-5)
    bank = readout.gaussian_bank(np.array([0.5e-3, 1e-3, 2e-3, 4e-3]) * 1024)
    readout.matched_response(level, bank, out)
    np.testing.assert_allclose(out, plain_response(level), atol=1e-5)


@pytest.mark.parametrize("shift", [-1e9, -70.0, -2.3, 0.0, 0.75, 63.5])
def test_the_pool_is_shifted_without_wrapping(shift):
    old, new = np.random.default_rng(3).exponential(size=(2, 64)).astype("f4")
    moved = np.interp(np.arange(64) - shift, np.arange(-1, 65), np.r_[1, old, 1])
    pooling.pool(old, new, shift, 0.4, np.empty(65, "f4"))
    np.testing.assert_allclose(old, 0.4 * moved + 0.6 * new, rtol=1e-5)


def test_median_equals_numpys_with_and_without_ties():
    rng = np.random.default_rng(4)
    for size in range(1, 220):
        for levels in (1, 3, 10**6):
            values = rng.integers(levels, size=size).astype("f4")
            assert median(values.copy()) == np.median(values)


@pytest.mark.parametrize("bins", [512, 1000, 8192])
@pytest.mark.parametrize("resolution", [1e-4, 1.5e-3])
def test_any_grid_and_any_resolution_is_tracked(bins, resolution):
    rng = np.random.default_rng(5)
    estimator, path = build(bins), 0.2 + 1e-3 * np.arange(40)
    found = [estimator.update(spectrum(rng, q, 30, 3e-3, bins, resolution)) for q in path]
    assert np.mean(np.abs([e.tune for e in found] - path)) < 1e-3
    assert np.mean([not reason_for(e) for e in found]) > 0.85
    assert np.mean([e.step for e in found[5:]]) == pytest.approx(1e-3, rel=0.2)
    assert abs(estimator.posterior().argmax() / (2 * bins) - path[-1]) < 4e-3
    assert estimator.posterior().sum() == pytest.approx(1, rel=1e-4)


def test_a_narrow_range_is_tracked():
    rng, estimator = np.random.default_rng(6), build()
    found = [estimator.update(spectrum(rng, 0.31, band=(0.3, 0.32))) for _ in range(50)]
    assert np.mean([abs(e.tune - 0.31) for e in found]) < 5e-4
    assert np.mean([not reason_for(e) for e in found]) > 0.9


def test_dropped_frames_are_coasted_over():
    rng, estimator, now = np.random.default_rng(7), build(), 0
    for periods in [1] * 8 + [6, 1, 9, 1]:
        now += periods
        estimate = estimator.update(spectrum(rng, 0.1 + 4e-3 * now), periods)
        if now > 8:
            assert not reason_for(estimate)
            assert estimate.tune == pytest.approx(0.1 + 4e-3 * now, abs=1.2e-3)
            assert estimate.step == pytest.approx(4e-3, abs=6e-4)
    assert estimator.update(spectrum(rng, 0.4), 10**12).tune == pytest.approx(0.4, abs=1e-3)


def test_a_frame_with_nothing_in_band_repeats_the_tune_but_is_not_ok():
    rng, estimator = np.random.default_rng(8), build()
    nothing = spectrum(rng, 0.3, band=(0.0, 0.02))
    assert np.isnan(estimator.update(nothing).tune)
    seen = estimator.update(spectrum(rng, 0.3))
    repeated = estimator.update(nothing)
    assert (repeated.tune, reason_for(repeated)) == (seen.tune, Reason.NO_SIDEBAND)
    estimator.reset()
    assert np.isnan(estimator.update(nothing).tune)


@pytest.mark.parametrize("height", [3.0, 100.0, 1e4])
@pytest.mark.parametrize("beyond", [0.0, 2e-3, 5e-3])
def test_a_sideband_at_or_beyond_the_edge_is_never_ok(height, beyond):
    rng, estimator = np.random.default_rng(9), build()
    for _ in range(150):
        frame = spectrum(rng, 0.35 + beyond, height, band=(0.2, 0.35))
        assert reason_for(estimator.update(frame))


@pytest.mark.parametrize("jump", [6e-3, 0.012, 0.1])
def test_the_old_tune_is_not_ok_after_a_jump(jump):
    rng = np.random.default_rng(10)
    for _ in range(20):
        estimator = build()
        for tune in [0.2] * 10 + [0.2 + jump] * 6:
            estimate = estimator.update(spectrum(rng, tune, 100))
            assert reason_for(estimate) or abs(estimate.tune - tune) < 4e-3
        assert estimate.tune == pytest.approx(tune, abs=2e-3)


def test_two_equal_sidebands_are_ambiguous_and_never_averaged():
    rng, estimator = np.random.default_rng(11), build()
    found = [estimator.update(spectrum(rng, [0.28, 0.31], 30)) for _ in range(100)]
    assert all(min(abs(e.tune - 0.28), abs(e.tune - 0.31)) < 2e-3 for e in found)
    assert np.mean([reason_for(e) == Reason.SECOND_TUNE for e in found]) > 0.6


def test_a_stronger_newcomer_is_not_ok_while_the_tracked_sideband_remains():
    rng, estimator = np.random.default_rng(13), build()
    for tunes in [[0.25]] * 20 + [[0.25, *[0.3] * 5]] * 20 + [[0.25]] * 10:
        estimate = estimator.update(spectrum(rng, tunes))
        assert reason_for(estimate) or abs(estimate.tune - 0.25) < 2e-3
    assert not reason_for(estimate)


def test_a_coherent_line_gives_its_exact_tune():
    frame = spectrum(np.random.default_rng(12), 0.31013, 1e3, 3e-4)
    estimate = build().update(frame.replaced(line=(0.31013, 2e-6)))
    assert (*estimate[:2], reason_for(estimate)) == (0.31013, 2e-6, Reason.NONE)
