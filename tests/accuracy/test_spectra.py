"""Spectra as input, against the samples that they were made from."""

from functools import cache

import numpy as np
import pytest

from preprocessing.errors import InputError
from schottky_tune import Quality, Reason, TuneMonitor
from schottky_tune.simulation import Scene, frames

BAND, F_REV, BINS = (35e6, 37.5e6), 5e6, 2561
SETTLED = 20  # frames
PLACES = np.linspace(0, 0.5, BINS)
"""The tune of each bin."""
TUNE = 0.3


@cache
def reference(count, **trajectory):
    made = list(frames(Scene(trajectory=trajectory), count, seed=11))
    return np.array([frame.samples for frame in made]), np.array([frame.tune for frame in made])


def power_of(samples, window=1.0, padding=1):
    bins = np.fft.rfft(samples * window, 16384 * padding)
    return np.abs(bins[:, 3072 * padding : 5632 * padding + 1]) ** 2


def averaged(rows, count):
    return rows.reshape(-1, count, *rows.shape[1:]).mean(axis=1)


def drawn(mean=1.0, averages=1, count=60, seed=0):
    noise = np.random.default_rng(seed).gamma(averages, 1 / averages, (count, BINS))
    return mean * noise


def sideband(tune=TUNE, height=10.0, width=2e-3):
    return height * np.exp(-0.5 * ((PLACES - tune) / width) ** 2)


def measure(rows, spectra="power", **settings):
    setup = {} if settings.get("turn_by_turn") else {"band": BAND, "f_rev": F_REV}
    monitor = TuneMonitor(**{"spectra": spectra, "frame_length": rows.shape[-1]} | setup | settings)
    return [monitor.process(row) for row in rows]


def share_ok(readings):
    return np.mean([reading.quality == Quality.OK for reading in readings[SETTLED:]])


def errors(readings, truth=TUNE):
    return np.abs(np.array([reading.tune for reading in readings]) - truth)[SETTLED:]


def coverage(readings, truth):
    return np.mean(errors(readings, truth) < [reading.sigma for reading in readings[SETTLED:]])


@pytest.mark.parametrize(("averages", "count", "step"), [(1, 170, 1.6e-3), (10, 1000, 1.6e-4)])
def test_spectra_are_as_good_as_their_samples(averages, count, step):
    samples, truth = reference(count, step=step)
    truth = averaged(truth, averages)
    of_samples = measure(samples.reshape(len(truth), -1), None, sample_rate=16e6)
    readings = measure(averaged(power_of(samples), averages))
    assert share_ok(readings) > 0.95
    assert errors(readings, truth).mean() < 1.2 * errors(of_samples, truth).mean()
    assert 0.55 < coverage(readings, truth) < 0.85


@pytest.mark.parametrize(
    ("unit", "padding", "convert"),
    [
        ("db", 1, lambda power: np.rint(10 * np.log10(power)).astype(np.int16)),
        ("amplitude", 4, np.sqrt),
    ],
)
def test_a_windowed_analyser_has_an_honest_sigma(unit, padding, convert):
    samples, truth = reference(170, step=1.6e-3)
    readings = measure(convert(power_of(samples, np.hanning(16384), padding)), unit)
    assert share_ok(readings) > 0.95
    assert 0.55 < coverage(readings, truth) < 0.85


def running_average(rows, memory):
    for index in range(1, len(rows)):
        rows[index] = rows[index - 1] + (rows[index] - rows[index - 1]) / memory
    return rows


@pytest.mark.parametrize(
    ("rows", "settings"),
    [
        (lambda: drawn(), {}),
        (lambda: drawn(averages=10), {"spectrum_averages": 1000}),
        (lambda: drawn(2 + np.sin(8 * PLACES), averages=1000), {}),
        (lambda: np.concatenate([drawn(averages=100), drawn()]), {}),
        (lambda: running_average(drawn(count=200), 20), {}),
        (lambda: np.maximum.accumulate(drawn(count=200)), {}),
        (lambda: np.repeat(drawn()[:, ::8], 8, axis=1), {}),
    ],
    ids=["single", "overstated", "curved", "restarted", "running", "max hold", "wide lobe"],
)
def test_noise_alone_is_never_ok(rows, settings):
    assert all(reading.quality != Quality.OK for reading in measure(rows(), **settings))


@pytest.mark.parametrize("averages", [1, 30])
@pytest.mark.parametrize("drift", [0, 7])
def test_tones_are_hidden(averages, drift):
    def with_tones(mean):
        rows = drawn(mean, averages)
        for index, row in enumerate(rows):
            row += 3e4 * np.sinc(np.arange(BINS) - 700.4 - drift * index) ** 2
            row[2000] += 4 / np.sqrt(averages)
        return rows

    assert not share_ok(measure(with_tones(1.0)))
    readings = measure(with_tones(1 + sideband(height=3)))
    assert share_ok(readings) > 0.9
    assert errors(readings).max() < 1e-3


@pytest.mark.parametrize("level_db", [45, 65])
def test_the_skirts_of_an_unwindowed_tone_are_no_sideband(level_db):
    faults = {"lines": [{"frequency": 36.4003e6, "level_db": level_db}]}
    made = frames(Scene(beam={"present": False}, faults=faults), 150, seed=3)
    assert not share_ok(measure(power_of(np.array([frame.samples for frame in made]))))


@pytest.mark.parametrize("averages", [1, 30])
def test_satellites_are_not_taken_for_tones(averages):
    heights = {-2: 5, -1: 20, 0: 45, 1: 20, 2: 5}
    comb = sum(sideband(TUNE + 3e-3 * m, height, 1e-4) for m, height in heights.items())
    readings = measure(drawn(1 + comb, averages))
    assert share_ok(readings) > 0.9
    assert errors(readings).max() < 3e-4


def test_bins_without_a_value_are_left_out():
    rows = 10 * np.log10(drawn(1 + sideband()))
    rows[:, 300:700] = np.nan
    rows[:, 900:1000] = -999
    rows[:, 1537] = np.inf
    readings = measure(rows, "db")
    assert share_ok(readings) == 1
    assert errors(readings).max() < 1e-3


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (np.log10, "is it in dB"),
        (lambda rows: np.minimum(rows, 3), "is clipped"),
        (lambda rows: np.maximum(rows, 3), "shows no noise"),
        (lambda rows: np.where(PLACES < 0.3, np.nan, rows), "no value"),
        (np.ones_like, "is flat"),
        (lambda rows: rows * 1j, "not real numbers"),
    ],
)
def test_a_faulty_spectrum_is_refused_by_name(spoil, fault):
    (reading,) = measure(spoil(drawn(1 + sideband(), count=1)))
    assert reading.quality == Quality.BAD_FRAME
    assert fault in reading.fault


def test_a_frozen_spectrum_is_not_ok():
    rows = drawn(1 + sideband())
    rows[40:] = rows[39]
    readings = measure(rows)
    assert readings[39].quality == Quality.OK
    assert {reading.reason for reading in readings[42:]} == {Reason.FROZEN}


def test_two_channels_give_both_planes():
    rows = np.stack([drawn(1 + sideband()), drawn(1 + sideband(0.2), 10, seed=1)], axis=1)
    readings = measure(rows, channels=2)
    of_y = [reading.y for reading in readings]
    assert share_ok(readings) == share_ok(of_y) == 1
    assert errors(readings).max() < 1e-3
    assert errors(of_y, 0.2).max() < 1e-3
    assert errors(measure(rows, channels=2, plane="y"), 0.2).max() < 1e-3


def test_turn_by_turn_bin_k_of_n_is_the_tune_k_over_2n():
    line = 300 * np.exp(-0.5 * ((np.arange(256) - 150) / 0.7) ** 2)
    readings = measure(drawn(averages=10)[:, :256] * (1 + line), turn_by_turn=True)
    assert share_ok(readings) == 1
    assert errors(readings, 150 / 512).mean() < 2e-4  # a tenth of a bin


def test_f_rev_is_found_in_spectra():
    harmonics = np.linspace(4.4, 7.6, BINS)
    distance = np.abs(harmonics - np.rint(harmonics))
    mean = 1 + 1e3 * np.exp(-0.5 * (distance / 1e-3) ** 2)
    mean += 10 * np.exp(-0.5 * ((distance - TUNE) / 4e-3) ** 2)
    readings = measure(drawn(mean, 10), band=(4.4e6, 7.6e6), f_rev="auto")
    assert share_ok(readings) > 0.9
    assert errors(readings).max() < 1e-3


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"spectra": "db"}, "need --band"),
        ({"spectra": "db", "band": BAND, "channels": 4}, "no phases"),
        ({"sample_rate": 16e6, "spectrum_averages": 10}, "needs --spectra"),
    ],
)
def test_settings_that_do_not_suit_spectra_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        TuneMonitor(f_rev=F_REV, **settings)
