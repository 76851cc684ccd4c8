"""The input's level and spectrum, and the marks on it."""

import numpy as np
import pytest

from ioc.outputs.input_marks import band_marks, exciter_marks, notch_marks
from preprocessing.raw_input import RawInput
from preprocessing.settings import Acquisition

REAL = {"sample_rate": 16e6, "f_rev": "auto"}


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def tone(hertz, count=16384):
    return np.exp(2j * np.pi * hertz / 16e6 * np.arange(count))


def look(frames, **settings):
    raw = RawInput(Acquisition(**settings))
    return raw.frequencies_hz, raw.look(frames)


def highest_hz(axis_hz, signal):
    return axis_hz[np.nanargmax(signal.spectrum_db)]


@pytest.mark.parametrize(
    ("band", "tone_hz"), [(None, 3e6), ((35e6, 37.5e6), 33.3e6), ((41e6, 44e6), 46.7e6)]
)
@pytest.mark.parametrize("length", [16384, 1001])
def test_a_tone_is_at_its_analogue_frequency_in_any_nyquist_zone(band, tone_hz, length):
    frame = 100 + noise(length) + tone(tone_hz, length).real
    axis_hz, (signal,) = look([frame], band=band, frame_length=length, **REAL)
    assert highest_hz(axis_hz, signal) == pytest.approx(tone_hz, abs=axis_hz[1] - axis_hz[0])
    assert signal.peak == pytest.approx(frame.max())
    assert signal.rms == pytest.approx(frame.std())
    power = np.sum(10 ** (signal.spectrum_db / 10)) * (axis_hz[1] - axis_hz[0])
    assert power == pytest.approx(1.5, rel=0.15)


def test_iq_samples_tell_below_the_centre_from_above_it():
    frame = (noise(2 * 16384) + tone(-2e6).view(float)).astype(">f4")
    axis_hz, (signal,) = look([frame], center_frequency=36e6, **REAL)
    assert highest_hz(axis_hz, signal) == 34e6
    assert signal.rms == pytest.approx(frame.std(), rel=1e-3)


@pytest.mark.parametrize("channels", [2, 4])
def test_each_plane_shows_its_own_signal(channels):
    x, y = tone(1e6).real, 2 * tone(2e6).real
    rows = [x, y] if channels == 2 else [x + y, y - x, -x - y, x - y]
    frame = np.ravel(rows) + noise(channels * 16384) / 10
    axis_hz, signals = look([frame], channels=channels, plane="both", **REAL)
    assert [highest_hz(axis_hz, signal) for signal in signals] == [1e6, 2e6]
    _, (alone,) = look([frame], channels=channels, plane="y", **REAL)
    assert highest_hz(axis_hz, alone) == 2e6


def test_frames_that_the_chain_refuses_are_shown():
    good = noise(16384) + tone(3e6).real
    clipped = np.clip(40000 * good, -32768, 32767).astype(np.int16)
    holed = np.where(np.arange(16384) == 5, np.nan, good)
    for frame in (clipped, holed, good[:3000], np.tile(good, 2)[:20001]):
        axis_hz, (signal,) = look([frame], **REAL)
        assert highest_hz(axis_hz, signal) == pytest.approx(3e6, abs=4e3)
    assert look([clipped], **REAL)[1][0].peak == 32768
    _, (flat,) = look([np.full(16384, 7, np.int16)], **REAL)
    assert (flat.peak, flat.rms) == (7, 0)
    assert np.isnan(flat.spectrum_db).all()
    assert np.isnan(look([good[:0]], **REAL)[1][0].peak)


@pytest.mark.parametrize("bins", [1001, 10001])
@pytest.mark.parametrize("unit", ["power", "amplitude", "db"])
def test_spectra_are_shown_in_db_between_the_ends_of_their_band(unit, bins):
    power = np.full(bins, 1e-6)
    power[bins // 5] = 1e-2
    power[bins // 2] = np.nan
    frame = {"power": power, "amplitude": power**0.5, "db": 10 * np.log10(power)}[unit]
    settings = {"spectra": unit, "band": (35e6, 37.5e6), "frame_length": bins, "f_rev": 5e6}
    axis_hz, (signal,) = look([frame], **settings)
    assert highest_hz(axis_hz, signal) == pytest.approx(35.5e6, abs=500)
    assert np.nanmedian(signal.spectrum_db) == pytest.approx(-60)
    assert signal.peak == np.nanmax(frame)
    assert np.nanmin(frame) < signal.rms < signal.peak
    _, (short,) = look([frame[:-1]], **settings)
    assert np.isnan(short.spectrum_db).all()


def stretches_mhz(axis_hz, marks):
    edges = np.flatnonzero(np.diff(np.isfinite(marks), prepend=False, append=False))
    return np.round(axis_hz[edges - np.arange(len(edges)) % 2] / 1e6, 2).tolist()


@pytest.mark.parametrize(
    ("exciter", "f_rev_hz", "expected"),
    [
        ({"exciter_band": (36.5e6, 36.7e6)}, 0, [36.5, 36.7]),
        ({"exciter_tunes": (7.3, 7.34)}, 5e6, [36.5, 36.7]),
        ({"exciter_tunes": (7.3, 7.34)}, 0, []),
        ({"exciter_tunes": (0.3, 0.34)}, 5e6, [33.3, 33.5, 36.5, 36.7, 38.3, 38.5]),
    ],
)
def test_the_marks_cover_what_the_settings_name(exciter, f_rev_hz, expected):
    notch = {"notches": [36.0007e6], "notch_width": 1}
    acquisition = Acquisition(band=(35e6, 37.5e6), **REAL, **notch, **exciter)
    axis_hz = RawInput(acquisition).frequencies_hz
    assert stretches_mhz(axis_hz, band_marks(axis_hz, acquisition)) == [35, 37.5]
    assert stretches_mhz(axis_hz, notch_marks(axis_hz, acquisition)) == [36, 36]
    assert stretches_mhz(axis_hz, exciter_marks(axis_hz, acquisition, f_rev_hz)) == expected
