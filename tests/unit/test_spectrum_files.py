"""Files of spectra give their bins and their band, and are not mistaken for samples."""

import numpy as np
import pytest

from preprocessing.errors import InputError
from schottky_tune.recordings import Selection, open_recording

BAND = (35e6, 37.5e6)
HERTZ = np.linspace(*BAND, 501)
SHAPE = 1 + 30 * np.exp(-0.5 * ((HERTZ - 36.5e6) / 15e3) ** 2)
SPECTRA = {"spectra": "power", "f_rev": 5e6}
SAMPLES = {"sample_rate": 16e6, "f_rev": 5e6}


def powers(rows, averages=1):
    return SHAPE * np.random.default_rng(0).gamma(averages, 1 / averages, (rows, len(SHAPE)))


def read(source, dataset=None, **settings):
    with open_recording(source, Selection(dataset), None, settings) as recording:
        return np.array([frame.samples for frame in recording]), recording.settings.acquisition


def text(folder, table, header=""):
    np.savetxt(folder / "a.csv", table, delimiter=",", header=header, comments="")
    return folder / "a.csv"


def arrays(folder, **named):
    np.savez(folder / "a.npz", **named)
    return folder / "a.npz"


def titles(first, values):
    return ",".join([first, *values])


def with_times(rows):
    return np.c_[0.25 * np.arange(len(rows)), rows]


LAYOUTS = {
    "named axis": lambda f, p: arrays(f, freq=HERTZ, psd=p),
    "falling axis in MHz": lambda f, p: arrays(f, f_MHz=HERTZ[::-1] / 1e6, psd=p[:, ::-1]),
    "bins × spectra": lambda f, p: arrays(f, frequency=HERTZ, psd=p.T),
    "first row": lambda f, p: text(f, np.vstack([HERTZ, p])),
    "first row and times": lambda f, p: text(f, np.vstack([np.r_[0, HERTZ], with_times(p)])),
    "titles and times": lambda f, p: text(f, with_times(p), titles("time", map(str, HERTZ))),
    "first column": lambda f, p: text(f, np.c_[HERTZ, p.T]),
    "titled columns": lambda f, p: text(
        f, np.c_[HERTZ / 1e3, p.T], titles("Frequency (kHz)", (f"T{n}" for n in range(len(p))))
    ),
}


@pytest.mark.parametrize("count", [5, 70])
@pytest.mark.parametrize("name", LAYOUTS)
def test_a_frequency_axis_gives_the_band(tmp_path, name, count):
    path = LAYOUTS[name](tmp_path, powers(count))
    frames, acquisition = read(path, **SPECTRA)
    np.testing.assert_allclose(frames, powers(count))
    assert acquisition.band == pytest.approx(BAND, abs=1)
    assert acquisition.frame_period == (0.25 if "times" in name else None)
    with pytest.raises(InputError, match="--spectra"):
        read(path, **SAMPLES)


def test_one_trace_is_one_frame(tmp_path):
    frames, acquisition = read(text(tmp_path, np.c_[HERTZ, powers(1)[0]]), **SPECTRA)
    np.testing.assert_allclose(frames, powers(1))
    assert acquisition.band == BAND


def test_bare_rows_need_a_band():
    with pytest.raises(InputError, match="--band"):
        read(powers(3), **SPECTRA)
    np.testing.assert_array_equal(read(powers(3), band=BAND, **SPECTRA)[0], powers(3))


def test_a_given_band_picks_a_part_of_the_axis(tmp_path):
    frames, acquisition = read(
        arrays(tmp_path, f=HERTZ, psd=powers(3)), band="36e6:37e6", **SPECTRA
    )
    np.testing.assert_array_equal(frames, powers(3)[:, 200:401])
    assert acquisition.band == (36e6, 37e6)


def test_an_axis_of_offsets_needs_its_centre(tmp_path):
    path = arrays(tmp_path, f=HERTZ - 36.25e6, psd=powers(3))
    with pytest.raises(InputError, match="--center-frequency"):
        read(path, **SPECTRA)
    assert read(path, center_frequency=36.25e6, **SPECTRA)[1].band == BAND


def test_an_uneven_axis_is_refused(tmp_path):
    with pytest.raises(InputError, match="evenly"):
        read(arrays(tmp_path, f=np.geomspace(*BAND, 501), psd=powers(3)), **SPECTRA)


def test_an_axis_of_tunes_loses_its_bin_at_one_half(tmp_path):
    path = arrays(tmp_path, tune=np.linspace(0, 0.5, 501), psd=powers(3))
    np.testing.assert_array_equal(
        read(path, spectra="power", turn_by_turn=True)[0], powers(3)[:, :500]
    )


UNITS = {"power": lambda p: p, "amplitude": np.sqrt, "db": lambda p: 10 * np.log10(p) - 60}


@pytest.mark.parametrize("rows", [1, 20])
@pytest.mark.parametrize("averages", [1, 10, 1000])
@pytest.mark.parametrize("unit", UNITS)
def test_untitled_spectra_name_the_option(unit, averages, rows):
    levels = UNITS[unit](powers(rows, averages))
    if (averages, rows) == (1, 1):
        levels = UNITS[unit](powers(4)).reshape(1, -1)  # 501 values are too few to tell
    with pytest.raises(InputError, match="--spectra"):
        read(levels, **SAMPLES)
    assert read(levels, spectra="no", **SAMPLES)[0].size == levels.size


TURNS = np.arange(16384)
NOISE = np.random.default_rng(1).normal(size=len(TURNS))
LINE = np.cos(2 * np.pi * 0.31 * TURNS)
BUNCHES = np.exp(-0.5 * ((TURNS % 588.2 - 50) / 4) ** 2)
NOT_SPECTRA = {
    "unsigned counts": (2048 + 200 * NOISE).astype(np.uint16),
    "few counts": (128 + 0.8 * NOISE).astype(np.uint8),
    "counts clipped at zero": np.maximum(100 + 200 * NOISE, 0).astype(np.uint16),
    "positions with an offset": 3 + LINE + 0.05 * NOISE,
    "noisy negative positions": -60 + LINE + 4 * NOISE,
    "a kick with an offset": 5 + 4 * LINE * np.exp(-TURNS / 300) + 0.01 * NOISE,
    "a line and its square": 2 + LINE + 0.6 * LINE**2 + 0.01 * NOISE,
    "a drifting orbit": 9 + np.cumsum(NOISE[::-1]) / 50 + 0.2 * LINE + 0.1 * NOISE,
    "a sum signal's bunches": 100 + 900 * BUNCHES + 10 * NOISE,
    "a glitch": 5 + NOISE + 50 * (TURNS == 999),
}


@pytest.mark.parametrize("shape", [(-1,), (16, -1)])
@pytest.mark.parametrize("name", NOT_SPECTRA)
def test_samples_with_an_offset_are_no_spectra(name, shape):
    assert read(NOT_SPECTRA[name].reshape(shape), **SAMPLES)[0].size == len(TURNS)
