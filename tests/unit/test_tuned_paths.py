"""Each tuned path against the plain one that it stands in for."""

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view

from estimators.chain import Chain
from estimators.settings import Estimation
from preprocessing import periodogram
from preprocessing.checks import FrameChecker
from preprocessing.correlation import add_correlation
from preprocessing.electrodes import Electrodes
from preprocessing.errors import BadFrame
from preprocessing.floor_shape import median_to_the_ends
from preprocessing.kernels.band_fft import radices_of
from preprocessing.kernels.lanes import greatest, highest, load, place_of_highest
from preprocessing.median import median
from preprocessing.periodogram import Periodogram
from preprocessing.settings import Acquisition
from schottky_tune.simulation import Scene, frames

seeded = settings(max_examples=150, deadline=None, derandomize=True)
seeds = st.integers(0, 2**32 - 1)
OWN_LENGTHS = [length for length in range(1024, 40_000) if radices_of(length)]


@seeded
@given(
    st.sampled_from(OWN_LENGTHS),
    st.integers(0, 5),
    st.floats(0, 0.7),
    st.floats(0.2, 1),
    st.sampled_from([None, 512]),
    seeds,
)
def test_the_band_fft_gives_scipys_bins(length, zone, start, width, segment_length, seed):
    band = 8e6 * (zone + start), 8e6 * (zone + min(start + width, 1))
    setup = {"frame_length": length, "band": band, "segment_length": segment_length}
    transform = Periodogram(Acquisition(sample_rate=16e6, f_rev=5e6, **setup))
    samples = np.random.default_rng(seed).normal(size=(2, length)).astype(np.float32)
    plain = transform.transform_plainly(samples)
    np.testing.assert_allclose(transform.transform(samples), plain, atol=1e-5 * abs(plain).max())


def outcome(check, *arguments):
    try:
        return np.array(check(*arguments))
    except BadFrame as error:
        return str(error)


FAULTS = {
    "none": lambda row: row,
    "offset": lambda row: row + 20_000,
    "clipped": lambda row: row.clip(-150, 150),
    "clipped below": lambda row: row.clip(-150, None),
    "flat": lambda row: 0 * row,
    "flat stretch": lambda row: np.r_[row[: len(row) // 2], np.full(len(row) - len(row) // 2, 3)],
    "at the clip level": lambda row: np.r_[row[:-1], -25_000],
    "under the clip level": lambda row: np.r_[row[:-1], 24_999],
    "NaN": lambda row: np.r_[row[:-1], np.nan],
    "infinite": lambda row: np.r_[np.inf, row[1:]],
    "tiny": lambda row: row * 1e-25,
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("sample_type", ["int16", "int32", "float32", "float64"])
@pytest.mark.parametrize(("channels", "length"), [(1, 4099), (4, 2048)])
def test_the_quick_check_refuses_and_centres_as_the_plain_one(fault, sample_type, channels, length):
    setup = {"channels": channels, "frame_length": length, "clip_level": 25_000}
    checker = FrameChecker(Acquisition(sample_rate=16e6, f_rev=5e6, **setup))
    rows = np.random.default_rng(length).normal(0, 100, (channels, length))
    rows[-1] = FAULTS[fault](rows[-1])
    with np.errstate(invalid="ignore"):
        rows = rows.astype(sample_type)
    plain, quick = outcome(checker.centre_plainly, rows, rows.dtype), outcome(checker.centred, rows)
    if isinstance(plain, str):
        assert isinstance(quick, str)
        assert quick == plain
    else:
        np.testing.assert_allclose(quick, plain, atol=1e-5 * abs(plain).max())


@pytest.mark.parametrize("plane", ["x", "y"])
def test_electrodes_are_combined_in_place_as_sums_and_differences(plane):
    a, b, c, d = rows = np.random.default_rng(0).normal(size=(4, 1003)).astype(np.float32)
    x, y, z = a + d - b - c, a + b - c - d, a + b + c + d
    expected = [x, y, z] if plane == "x" else [y, x, z]
    np.testing.assert_allclose(Electrodes(plane, 1.0).combine(rows), expected, atol=1e-5)


@seeded
@given(st.integers(1, 300), st.integers(0, 70), seeds)
def test_correlation_is_numpys(length, half, seed):
    rng = np.random.default_rng(seed)
    padded, taps = (rng.normal(size=n).astype(np.float32) for n in (length + 2 * half, half + 1))
    whole, out = np.r_[taps[:-1], 2 * taps[-1], taps[:-1][::-1]], np.ones(length, np.float32)
    add_correlation(padded, taps, out)
    np.testing.assert_allclose(out, 1 + np.correlate(padded, whole), atol=1e-4)


@seeded
@given(st.lists(st.floats(-1e6, 1e6, width=32, allow_subnormal=False), min_size=1, max_size=100))
def test_median_and_maximum_are_numpys(values):
    values = np.array(values, np.float32)
    assert median(values) == np.median(values.astype(float))
    assert (highest(values), place_of_highest(values)) == (values.max(), values.argmax())


@seeded
@given(st.integers(4, 40), st.integers(0, 50), seeds)
def test_the_running_median_is_that_of_each_window(half, more, seed):
    values = np.random.default_rng(seed).integers(0, 20, 2 * half + 1 + more) / 32
    windows = sliding_window_view(np.pad(values, half, "edge"), 2 * half + 1)
    np.testing.assert_array_equal(median_to_the_ends(values, half), np.median(windows, axis=1))


def read(scene, estimator, **setup):
    acquisition = Acquisition(**scene.acquisition() | setup)
    chain = Chain(acquisition, Estimation(estimator=estimator), switchable=False)
    return [plane for frame in frames(scene, 80) for plane in chain.process(frame.samples).planes]


@pytest.mark.parametrize(
    ("estimator", "digitiser", "setup"),
    [
        ("bayes", {"sample_type": "int16"}, {}),
        ("classical", {"frame_length": 15_120}, {}),
        ("bayes", {"channels": 4}, {"plane": "both"}),
    ],
)
def test_the_tuned_chain_reads_what_the_plain_one_does(monkeypatch, estimator, digitiser, setup):
    scene = Scene(digitiser=digitiser)
    tuned = read(scene, estimator, **setup)
    monkeypatch.setattr(periodogram, "radices_of", lambda _: [])
    monkeypatch.setattr(FrameChecker, "_centre_if_ordinary", lambda _: False)
    plain = read(scene, estimator, **setup)
    assert [reading.reason for reading in tuned] == [reading.reason for reading in plain]
    pairs = [(one, other) for one, other in zip(tuned, plain, strict=True) if not one.reason]
    assert len(pairs) > 0.8 * len(plain)
    assert max(abs(one.tune - other.tune) / other.sigma for one, other in pairs) < 0.05


@pytest.mark.parametrize("length", [8191, 10_000, 11 * 1024, 16_385])
def test_any_frame_length_is_measured(length):
    scene = Scene(digitiser={"frame_length": length}, trajectory={"shape": "constant"})
    last = read(scene, "bayes")[-1]
    assert not last.reason
    assert last.tune == pytest.approx(scene.trajectory.tune, abs=5e-4)


@pytest.mark.parametrize("at", [-1, 9])
def test_lanes_are_bounds_checked_where_arrays_are(at):
    first = numba.njit(lambda values, at: greatest(load(values, at)), boundscheck=True)
    assert first(np.arange(16, dtype=np.float32), 8) == 15
    with pytest.raises(IndexError):
        first(np.arange(16, dtype=np.float32), at)
