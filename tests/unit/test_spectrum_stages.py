"""Samples to (x, w), stage by stage, against plain numpy and scipy."""

import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

from preprocessing.checks import FrameChecker
from preprocessing.errors import BadFrame
from preprocessing.folding import folded, side_bins
from preprocessing.front_end import FrontEnd
from preprocessing.kernels.jit import fast_exp, fast_log
from preprocessing.periodogram import Periodogram, mean_power
from preprocessing.settings import Acquisition
from schottky_tune.simulation import Scene, frames

REFERENCE = {"sample_rate": 16e6, "f_rev": 5e6, "band": (35e6, 37.5e6)}
quick = settings(max_examples=30, deadline=None, derandomize=True, database=None)


def tone(hertz, strength, length=16384, rate=16e6, sweep_hz=0.0, phase=1.0):
    """A sinusoid with `strength` times the power of unit noise in one bin."""
    time = (np.arange(length) - length / 2) / rate
    cycles = hertz * time + sweep_hz / (length / rate) * time**2 / 2
    return np.sqrt(4 * strength / length) * np.cos(2 * np.pi * cycles + phase)


def excess_near(spectrum, tune, reach=0.005):
    near = np.abs(np.arange(len(spectrum.x)) * 0.5 / len(spectrum.x) - tune) < reach
    return (spectrum.x - spectrum.w)[near].sum()


def test_fast_functions_match_numpy():
    for value in np.linspace(-79, 79, 401, dtype=np.float32):
        assert fast_exp(value) == pytest.approx(np.exp(float(value)), rel=2e-5)
        assert fast_log(np.exp(value)) == pytest.approx(value, abs=2e-5)


@quick
@given(
    zone=st.integers(0, 7),
    length=st.sampled_from([256, 1000, 1023, 1026, 4096]),
    low=st.floats(0, 0.4),
    high=st.floats(0.7, 1),
)
def test_band_bins_are_the_dft_at_the_analogue_frequencies(zone, length, low, high):
    band = ((zone + low) * 5e5, (zone + high) * 5e5)
    periodogram = Periodogram(
        Acquisition(sample_rate=1e6, f_rev=3e5, band=band, frame_length=length)
    )
    samples = np.random.default_rng(length).normal(size=(1, length)).astype(np.float32)
    index = np.rint(periodogram.frequencies_hz / 1e6 * length).astype(int)
    window = scipy.signal.get_window(("tukey", 0.1), length)
    expected = np.fft.fft(samples[0] * window)[index % length] * (-1.0) ** index
    assert band[0] < periodogram.frequencies_hz[0] < periodogram.frequencies_hz[-1] < band[1]
    np.testing.assert_allclose(periodogram.transform(samples)[0, 0], expected, atol=2e-3)


@pytest.mark.parametrize("sample_type", ["float32", "float64", "int16", "int32"])
@pytest.mark.parametrize("offset", [-5000, -100, 0, 100, 5000])
def test_a_clipped_frame_is_named_with_its_two_rails(sample_type, offset):
    noise = np.random.default_rng(0).normal(0, 300, 16384)
    frame = (np.clip(noise, -400, 500) + offset).astype(sample_type)
    with pytest.raises(BadFrame, match=f"samples are {offset - 400} or {offset + 500}$"):
        FrameChecker(Acquisition(**REFERENCE)).centred(frame)


def test_segments_give_welchs_psd():
    periodogram = Periodogram(Acquisition(sample_rate=16e6, f_rev=5e6, segment_length=4096))
    samples = np.random.default_rng(1).normal(size=(1, 16384)).astype(np.float32)
    power = np.empty(2047, np.float32)
    mean_power(periodogram.transform(samples)[0], power)
    welch = scipy.signal.welch(samples[0], nperseg=4096, detrend=False)[1][1:-1]
    np.testing.assert_allclose(power / power.sum(), welch / welch.sum(), rtol=1e-3)


@quick
@given(first=st.floats(0, 40), resolution=st.floats(1e-5, 0.02), grid_bins=st.integers(512, 8192))
def test_folding_is_linear_soft_binning(first, resolution, grid_bins):
    power, weight = np.random.default_rng(grid_bins).random((2, 700), np.float32)
    bins = grid_bins, side_bins(grid_bins)
    spectrum = folded(power, (first, resolution), (0.03, 0.45), bins, weight)
    x, w = spectrum.x, spectrum.w
    harmonic = first + np.arange(700) * resolution
    position = np.abs(harmonic - np.rint(harmonic)) * 2 * grid_bins
    shares = np.maximum(1 - np.abs(position - np.arange(grid_bins)[:, None]), 0)
    tunes = np.arange(grid_bins) * 0.5 / grid_bins
    shares[(tunes < 0.03 - 1e-12) | (tunes > 0.45 + 1e-12)] = 0
    np.testing.assert_allclose(w, shares @ weight, rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(x, shares @ (weight * power), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("band", [(1e6, 7e6), (9e6, 15e6), (33e6, 39e6), (41e6, 47e6)])
def test_a_sideband_folds_to_its_tune_while_f_rev_changes(band):
    front_end = FrontEnd(Acquisition(**REFERENCE | {"band": band, "remove_lines": False}))
    rng = np.random.default_rng(2)
    for f_rev in (3.1e6, 4.7e6, 2.3e6, 5.9e6):
        sidebands = np.add.outer(np.arange(25), [-0.27, 0.27]).ravel() * f_rev
        hertz = sidebands[(sidebands > band[0] + 1e5) & (sidebands < band[1] - 1e5)][-1]
        spectrum = front_end.process(rng.normal(size=16384) + tone(hertz, 1e4), f_rev)
        assert spectrum.x.argmax() / 2048 == pytest.approx(0.27, abs=5e-4)
        assert spectrum.line[0] == pytest.approx(0.27, abs=1e-5)


def test_a_large_integer_offset_changes_nothing():
    samples = np.rint(np.random.default_rng(3).normal(0, 5, 16384)).astype(np.int32)
    plain, offset = (
        FrontEnd(Acquisition(**REFERENCE)).process(samples + level) for level in (0, 2_000_000_000)
    )
    np.testing.assert_allclose(offset.x, plain.x, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("scale", [1e-30, 1e-9, 1e9, 1e100])
def test_the_unit_of_the_samples_changes_nothing(scale):
    samples = np.random.default_rng(4).normal(size=16384)
    plain, scaled = (FrontEnd(Acquisition(**REFERENCE)).process(samples * s) for s in (1, scale))
    np.testing.assert_allclose(scaled.x, plain.x, rtol=0.02, atol=0.02)


def test_a_sloping_floor_is_flattened():
    front_end, rng = FrontEnd(Acquisition(sample_rate=16e6, f_rev=16e6)), np.random.default_rng(5)
    gain = 10 ** np.linspace(0.5, -0.5, 8193)
    spectra = [
        front_end.process(np.fft.irfft(np.fft.rfft(rng.normal(size=16384)) * gain))
        for _ in range(40)
    ]
    x, w = (
        np.sum([getattr(s, part) for s in spectra[20:]], 0)[64:].reshape(-1, 64).sum(1)
        for part in "xw"
    )
    np.testing.assert_allclose(x / w, 1, atol=0.06)


@pytest.mark.parametrize("strength", [100, 1e4, 1e6])
@pytest.mark.parametrize("sweep_hz", [0, -1500, 4000])
def test_a_line_goes_with_its_skirts(strength, sweep_hz):
    front_end, rng = FrontEnd(Acquisition(**REFERENCE)), np.random.default_rng(6)
    left = [
        excess_near(front_end.process(rng.normal(size=16384) + line), 0.3, 0.02)
        for line in (tone(36.5e6 + 130 * n, strength, sweep_hz=sweep_hz) for n in range(10))
    ]
    assert abs(np.mean(left)) < 20


def test_a_line_too_weak_for_one_frame_is_hidden_in_time():
    front_end, rng = FrontEnd(Acquisition(**REFERENCE)), np.random.default_rng(7)
    spectra = [front_end.process(rng.normal(size=16384) + tone(36.5e6, 6)) for _ in range(200)]
    assert abs(np.mean([excess_near(s, 0.3, 0.001) for s in spectra[100:]])) < 1


def test_turn_by_turn_keeps_a_line_and_knows_its_precision():
    front_end = FrontEnd(Acquisition(turn_by_turn=True, frame_length=1024, tune_range=(0.2, 0.4)))
    rng, pulls = np.random.default_rng(8), []
    for tune in rng.uniform(0.25, 0.35, 200):
        lines = tone(tune, 300, 1024, 1, phase=rng.uniform(0, 7)) + tone(0.19, 1e5, 1024, 1)
        measured, sigma = front_end.process(rng.normal(size=1024) + lines).line
        pulls.append((measured - tune) / sigma)
    assert 0.8 < np.std(pulls) < 1.2


def test_a_notch_hides_its_frequency():
    notched = Acquisition(**REFERENCE, notches=[36.5e6], notch_width=2e4)
    w = FrontEnd(notched).process(np.random.default_rng(9).normal(size=16384)).w
    assert not w[612:618].any()
    assert w[600:608].all()


def test_two_lines_stay_hidden_while_they_cross():
    front_end, rng = FrontEnd(Acquisition(**REFERENCE)), np.random.default_rng(10)
    left = []
    for apart_hz in np.arange(-60e3, 60e3, 700):
        lines = tone(36.5e6 + apart_hz, 2000, sweep_hz=700, phase=rng.uniform(0, 7))
        lines += tone(36.5e6 - apart_hz, 1500, sweep_hz=-700)
        left.append(excess_near(front_end.process(rng.normal(size=16384) + lines), 0.3, 0.02))
    assert np.max(left) < 100


def test_a_line_that_hops_through_a_sideband_leaves_it_in_place():
    scene = Scene(beam={"snr_db": -10}, trajectory={"shape": "constant", "tune": 0.3})
    clean, spoilt = FrontEnd(Acquisition(**REFERENCE)), FrontEnd(Acquisition(**REFERENCE))
    for number, frame in enumerate(frames(scene, 40, seed=1)):
        line = frame.samples.std() * tone(36.3e6 + 9e3 * number, 200, phase=number)
        alone, beside = clean.process(frame.samples), spoilt.process(frame.samples + line)
        assert excess_near(beside, 0.3, 0.02) < excess_near(alone, 0.3, 0.02) + 40


def test_a_standing_sideband_little_wider_than_a_bin_is_not_taken_for_a_line():
    beam, still = {"snr_db": 0, "width": 2.7e-4}, {"shape": "constant", "tune": 0.3}
    front_end = FrontEnd(Acquisition(**REFERENCE))
    spectra = [
        front_end.process(f.samples) for f in frames(Scene(beam=beam, trajectory=still), 200)
    ]
    assert np.mean([excess_near(spectrum, 0.3) > 200 for spectrum in spectra[50:]]) > 0.97
