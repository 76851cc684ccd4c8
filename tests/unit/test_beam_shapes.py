"""The sideband's shape against its equations, and the fit against known shapes."""

import numpy as np
import pytest
from scipy.special import ive

from estimators.sideband.boxes import running_sums
from estimators.sideband.fit import fit_sideband
from estimators.sideband.residual import residual
from estimators.sideband.shape import (
    AREA,
    CENTRE,
    PARAMETERS,
    SPACING,
    WIDTH,
    Blur,
    add_likelihoods,
    likelihood,
    render,
    satellite_shares,
)

SHARP = Blur(0.25, 0.0, 1.0)
BINS, MIDDLE = 2048, 1000.0


def gaussian(area, width, centre=MIDDLE):
    return np.array([area, centre, width, 0, 0, 0, 0], float)


def comb(area, width, spacing, centre=MIDDLE, central=1.0):
    return np.array([area, centre, width, spacing, 0.8, 0.1, central])


def mean_spectrum(rng, frames, *shapes):
    signal = sum(render(shape, SHARP, 1.0, shape[CENTRE], BINS) for shape in shapes)
    x = (1 + signal) * rng.gamma(frames, size=BINS)
    return x.astype("f4"), np.full(BINS, frames, "f4")


def fit(x, w, origin=MIDDLE):
    return fit_sideband(x, w, running_sums(x, w), SHARP, origin, np.zeros(PARAMETERS))


@pytest.mark.parametrize("c", [0.05, 1.0, 30.0, 300.0])
def test_satellites_have_bessel_shares(c):
    shares = satellite_shares(comb(1, 10 * np.sqrt(c), 10))
    np.testing.assert_allclose(shares, ive(np.arange(len(shares)), c), atol=2e-4)


@pytest.mark.parametrize("sweep", [0.0, 3.0, 40.0])
@pytest.mark.parametrize("shape", [gaussian(500, 6), comb(5000, 20, 12)])
def test_a_shape_keeps_its_area_and_its_centre_in_any_sweep(shape, sweep):
    signal = render(shape, SHARP._replace(sweep=sweep), 1.0, 1000.3, BINS)
    assert signal.sum() == pytest.approx(shape[AREA], rel=3e-3)
    assert np.average(np.arange(BINS), weights=signal) == pytest.approx(1000.3, abs=0.02)


@pytest.mark.parametrize("shape", [gaussian(40, 6), comb(60, 20, 12)])
def test_the_likelihood_is_whittles(shape):
    x, w = mean_spectrum(np.random.default_rng(1), 2, shape)
    llr = np.zeros(BINS, "f4")
    add_likelihoods(x, w, shape, SHARP, 1.0, llr)
    g = render(shape, SHARP, 1.0, 150.0, 301)
    expected = np.correlate(x, g / (1 + g), "same") - np.correlate(w, np.log1p(g), "same")
    np.testing.assert_allclose(llr, expected, atol=0.2)
    assert likelihood(x, w, shape, SHARP, 1.0) == pytest.approx(expected[1000], abs=0.2)


@pytest.mark.parametrize("area", [10, 3000])
def test_residuals_are_standard_normal(area):
    rng, shape = np.random.default_rng(2), gaussian(area, 8)
    scores = [
        residual(*mean_spectrum(rng, 1, shape), shape, SHARP, 1.0, MIDDLE) for _ in range(400)
    ]
    np.testing.assert_allclose(np.mean(scores, axis=0)[:3], 0, atol=0.25)
    np.testing.assert_allclose(np.std(scores, axis=0)[:3], 1, atol=0.15)


@pytest.mark.parametrize("width", [1.5, 8, 60, 180])
def test_a_gaussian_of_any_width_is_found_and_is_no_comb(width):
    rng = np.random.default_rng(3)
    for _ in range(10):
        shape, found = fit(*mean_spectrum(rng, 30, gaussian(20 * width, width, MIDDLE + width / 3)))
        assert (shape[WIDTH], shape[SPACING]) == (pytest.approx(width, rel=0.25), 0)
        assert abs(shape[CENTRE] - MIDDLE - width / 3) < 4 * found.centre_sigma


@pytest.mark.parametrize("central", [1.0, 0.15, 4.0])
@pytest.mark.parametrize("start", [0, 1, -2])
def test_a_comb_is_centred_from_any_satellite_whatever_its_central_power(start, central):
    rng = np.random.default_rng(4)
    shape, found = fit(
        *mean_spectrum(rng, 30, comb(600, 45, 15, central=central)), MIDDLE + 15 * start
    )
    assert shape[[CENTRE, SPACING]] == pytest.approx([MIDDLE, 15], abs=0.3)
    assert found.satellite_doubt < 0.01


@pytest.mark.parametrize("apart", [60, 300])
def test_a_neighbour_is_neither_a_satellite_nor_part_of_the_sideband(apart):
    rng = np.random.default_rng(5)
    shape, _ = fit(*mean_spectrum(rng, 10, gaussian(2000, 4), gaussian(2000, 4, MIDDLE + apart)))
    assert shape[[CENTRE, WIDTH, SPACING]] == pytest.approx([MIDDLE, 4, 0], abs=0.8)
