"""Eigendecoupling against numpy, and what it must do to noise, lines and sidebands."""

import numpy as np
import pytest

from preprocessing.eigenmodes import assign_mode, eigenvalues
from preprocessing.errors import BadFrame
from preprocessing.front_end import FrontEnd
from preprocessing.settings import Acquisition
from schottky_tune.simulation import Scene, frames

FOUR = {"channels": 4}
STILL = {"shape": "constant", "tune": 0.3}
TUNES = np.arange(1024) / 2048


def excess(scene, count=30, **settings):
    """Mean folded power over the floor."""
    front_end = FrontEnd(Acquisition(**scene.acquisition() | settings))
    spectra = [front_end.process(frame.samples) for frame in frames(scene, count, seed=2)]
    x, w = sum(s.x for s in spectra), sum(s.w for s in spectra)
    return np.divide(x - w, w, out=np.zeros_like(x), where=w > 0)


def near(tune, reach=0.006):
    return abs(TUNES - tune) < reach


def hermitian(rng, values):
    vectors = np.linalg.qr(rng.normal(size=(3, 3)) + 1j * rng.normal(size=(3, 3)))[0]
    return (vectors * values) @ vectors.conj().T


def test_closed_form_agrees_with_numpy():
    rng, mode = np.random.default_rng(0), np.empty(3, complex)
    for _ in range(200):
        matrix = hermitian(rng, np.cumprod(rng.uniform(5, 100, 3)) * 10 ** rng.uniform(-9, 9))
        values, vectors = np.linalg.eigh(matrix)
        assert eigenvalues(matrix) == pytest.approx(values[::-1], rel=1e-6)
        for axis in (0, 1):
            assign_mode(matrix, eigenvalues(matrix), axis, mode)
            expected = vectors[:, abs(vectors[axis]).argmax()]
            assert abs(np.vdot(expected, mode)) == pytest.approx(1)


def test_eigenvalues_that_noise_could_part_do_not_turn_the_axis():
    rng, mode = np.random.default_rng(1), np.empty(3, complex)
    for matrix in (hermitian(rng, [1, 1.5, 2]), np.eye(3, dtype=complex)):
        assign_mode(matrix, eigenvalues(matrix), 0, mode)
        assert mode == pytest.approx([1, 0, 0])


def test_noise_stays_exponential_with_unit_mean():
    scene = Scene(digitiser=FOUR, beam={"present": False}, pickup={"gain_error": 0.05})
    # At this f_rev each spectrum bin falls on one grid bin.
    front_end = FrontEnd(Acquisition(**scene.acquisition() | {"f_rev": 2e6, "band": (36e6, 37e6)}))
    spectra = [front_end.process(frame.samples) for frame in frames(scene, 100)][20:]
    power = np.concatenate([s.x[s.w > 0.5] / s.w[s.w > 0.5] for s in spectra])
    assert (power.mean(), power.std()) == pytest.approx((1, 1), abs=0.03)
    assert np.mean(power > 5) == pytest.approx(np.exp(-5), rel=0.2)


@pytest.mark.parametrize("plane", ["x", "y"])
def test_each_plane_gives_its_own_sideband_in_full(plane):
    beam = {"snr_db": -15}
    four = excess(Scene(digitiser=FOUR, beam=beam, trajectory=STILL, pickup={"plane": plane}), 60)
    one = excess(Scene(beam=beam, trajectory=STILL), 60)
    assert four[near(0.3)].sum() == pytest.approx(one[near(0.3)].sum(), rel=0.15)
    assert abs(four[near(0.4)].mean()) < 0.1


@pytest.mark.parametrize("segment_length", [None, 4096])
def test_a_broad_common_mode_band_leaves_the_plane(segment_length):
    line = {"frequency": 36e6, "level_db": 35, "relative_to": "sideband", "width": 1e4}
    scene = Scene(
        digitiser=FOUR, trajectory=STILL, faults={"lines": [line]}, pickup={"gain_error": 0.1}
    )
    a, b, c, d = next(frames(scene, seed=2)).samples
    raw = abs(np.fft.rfft(a + d - b - c)) ** 2
    assert raw[4086:4106].mean() > 20 * np.median(raw)
    power = excess(scene, segment_length=segment_length)
    assert abs(power[near(0.2, 0.003)].mean()) < 0.25
    assert power[near(0.3, 0.002)].mean() > 6


def test_iq_electrodes_are_decoupled_too():
    scene = Scene(digitiser=FOUR | {"center_frequency": 36e6}, trajectory=STILL)
    assert TUNES[excess(scene, 10).argmax()] == pytest.approx(0.3, abs=2e-3)


@pytest.mark.parametrize(
    ("pickup", "cause"),
    [
        ({"dead": ["b"]}, "electrode b is flat"),
        ({"clipped": ["d"]}, "electrode d is clipped"),
        ({"unplugged": ["c"]}, "electrode c is dead"),
    ],
)
def test_a_faulty_electrode_is_named(pickup, cause):
    scene = Scene(digitiser=FOUR, beam={"harmonics_db": [70]}, pickup=pickup)
    with pytest.raises(BadFrame, match=cause):
        FrontEnd(Acquisition(**scene.acquisition())).process(next(frames(scene)).samples)
