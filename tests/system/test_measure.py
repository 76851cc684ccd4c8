"""`measure` gives the numbers of `replay`, as arrays."""

import csv

import numpy as np
import pytest

from schottky_tune import InputError, measure, simulate
from schottky_tune.cli import main

SETUP = {"sample_rate": 16e6, "f_rev": 5e6, "band": (35e6, 37.5e6)}
STEADY = {"shape": "constant", "tune": 0.27}


@pytest.fixture(scope="module")
def samples():
    return np.array([frame.samples for frame in simulate(40, trajectory=STEADY)])


def assert_same(table, path):
    with path.open() as file:
        rows = list(csv.DictReader(file))
    assert {*rows[0]} == {*table}
    for name, column in table.items():
        cells = [row[name] for row in rows]
        if column.dtype.kind in "if":
            numbers = [float(cell or "nan") for cell in cells]
            np.testing.assert_allclose(column, numbers, rtol=1e-14, err_msg=name)
        else:
            assert column.tolist() == cells, name


def test_both_planes_have_the_columns_and_the_numbers_of_replay(tmp_path):
    path, config = tmp_path / "beam.npz", "config/both-planes.yaml"
    assert main(["simulate", "--config", config, "--frames", "44", "--out", str(path)]) == 0
    times = {"start": 0.002, "cycle_period": 0.02, "average_time": 0.02}
    options = [f"--{name.replace('_', '-')}={value}" for name, value in times.items()]
    files = [f"--{name}={tmp_path / name}.csv" for name in ("out", "averages", "cycles", "ripple")]
    assert main(["replay", str(path), "--config", config, *options, *files]) == 0
    results = measure(path, config, **times)
    assert_same(results, tmp_path / "out.csv")
    for name in ("averages", "cycles", "ripple"):
        assert_same(getattr(results, name), tmp_path / f"{name}.csv")
    for spectra, tunes in ((results.spectra, results.tune), (results.spectra_y, results.tune_y)):
        peak = results.tune_axis[np.nan_to_num(spectra[-4:]).mean(axis=0).argmax()]
        assert peak == pytest.approx(tunes[-1], abs=0.01)
    results.plot(tmp_path / "a.png")
    assert (tmp_path / "a.png").stat().st_size > 30_000


def test_an_array_gives_the_machines_tune(samples):
    results = measure(samples.ravel(), integer_tune=1, upper_half=True, **SETUP)
    assert results.tune_full[results.quality == "OK"].mean() == pytest.approx(1.73, abs=3e-4)
    assert results.spectra.shape == (40, len(results.tune_axis))
    np.testing.assert_array_equal(results.spectrum_time, results.time)
    assert len(results.averages.tune) == len(results.cycles.tune) == 0
    assert "40 frames" in repr(results)


def test_spectra_give_the_tune_of_their_samples(samples):
    power = np.abs(np.fft.rfft(samples)[:, 3072:5633]) ** 2
    results = measure(power, spectra="power", f_rev=5e6, band=SETUP["band"])
    assert results.tune[results.quality == "OK"].mean() == pytest.approx(0.27, abs=3e-4)


@pytest.mark.parametrize("source", [None, [], ["a", "b"], [[1, 2], [3]]])
def test_what_is_no_array_of_numbers_is_refused(source):
    with pytest.raises(InputError, match="array"):
        measure(source, **SETUP)
