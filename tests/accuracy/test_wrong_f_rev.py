"""A given f_rev that the band contradicts, and a notch on the sideband: right, or not OK."""

import functools

import pytest

from schottky_tune import Quality, Reason, TuneMonitor, simulate

REFERENCE = {"sample_rate": 16e6, "f_rev": 5e6, "frame_length": 4096}
TRACKED = {"sample_rate": 16.384e6, "f_rev": 5.9e6, "band": (37e6, 40e6)}
WITH_HARMONIC = (34.5e6, 37.5e6)
WITH_BOTH_SIDEBANDS = (32.6e6, 37.4e6)
RING = {"circumference": 24.6, "gamma_transition": 1.775, "chromaticity": -2, "upper_half": True}


def steady(count, band, tune=0.3, harmonics_db=(), **settings):
    beam = {"snr_db": 0, "harmonics_db": list(harmonics_db)}
    trajectory = {"shape": "constant", "tune": tune}
    return list(
        simulate(count, band=band, beam=beam, trajectory=trajectory, **REFERENCE, **settings)
    )


@functools.cache
def tracked(name, count):
    return list(simulate(count, tracked=name, beam={"snr_db": -5}, seed=3))


def read(frames, given_hz, **settings):
    monitor = TuneMonitor(**settings)
    return [monitor.process(frame.samples, hz) for frame, hz in zip(frames, given_hz, strict=True)]


def wrong_and_ok(readings, frames):
    return [
        reading
        for reading, frame in zip(readings, frames, strict=True)
        if reading.quality == Quality.OK
        and abs(reading.tune - frame.tune) > max(1e-3, 4 * reading.sigma)
    ]


@pytest.mark.parametrize("error", [1.9e-3, 2.5e-3, -5e-3, 1e-2])
def test_a_harmonic_shows_a_large_error(error):
    frames = steady(40, WITH_HARMONIC, harmonics_db=[40])
    readings = read(frames, [5e6 * (1 + error)] * 40, band=WITH_HARMONIC, **REFERENCE)
    assert not wrong_and_ok(readings, frames)
    assert readings[-1].reason == Reason.F_REV_MISMATCH


@pytest.mark.parametrize("error", [2.5e-3, -6e-3, 1e-2])
def test_two_sidebands_show_a_large_error(error):
    frames = tracked("coasting", 50)
    readings = read(frames, [5.9e6 * (1 + error)] * 50, **TRACKED)
    assert not wrong_and_ok(readings, frames)


def test_a_frozen_f_rev_is_noticed_while_the_harmonic_ramps_in():
    ramp = {"f_rev_end": 5.05e6, "start": 20, "frames": 100}
    frames = steady(110, (35e6, 37.5e6), harmonics_db=[50], ramp=ramp)
    readings = read(frames, [5e6] * 110, band=(35e6, 37.5e6), **REFERENCE)
    assert readings[19].quality == Quality.OK
    assert not wrong_and_ok(readings, frames)


def test_a_mismatch_stands_through_a_long_ramp():
    ramp = {"f_rev_end": 6.2e6, "start": 20, "frames": 300}
    frames = steady(340, WITH_BOTH_SIDEBANDS, ramp=ramp)
    readings = read(frames, [5e6] * 340, band=WITH_BOTH_SIDEBANDS, **REFERENCE)
    assert not wrong_and_ok(readings, frames)


@pytest.mark.parametrize(
    ("band", "harmonics_db"), [(WITH_HARMONIC, [40]), (WITH_BOTH_SIDEBANDS, [])]
)
def test_the_right_f_rev_clears_a_mismatch(band, harmonics_db):
    frames = steady(120, band, harmonics_db=harmonics_db)
    readings = read(frames, [5e6] * 30 + [5.005e6] * 30 + [5e6] * 60, band=band, **REFERENCE)
    assert not wrong_and_ok(readings, frames)
    assert all(reading.quality == Quality.OK for reading in readings[-10:])


@pytest.mark.parametrize("step", [2e-4, -5e-4, 1e-3])
def test_a_step_of_f_rev_spoils_neither_the_tune_nor_the_chromaticity(step):
    frames = tracked("bunched_3e-3_low", 90)
    monitor = TuneMonitor(**TRACKED, average_time=0.03, machine=RING)
    given_hz = [5.9e6] * 70 + [5.9e6 * (1 + step)] * 20
    readings = [monitor.process(f.samples, hz) for f, hz in zip(frames, given_hz, strict=True)]
    assert not wrong_and_ok(readings, frames)
    assert monitor.average.chromaticity.reason == Reason.F_REV_MISMATCH


@pytest.mark.parametrize("tune", [0.298, 0.3, 0.302, 0.303, 0.306])
def test_a_notch_on_the_sideband_pulls_no_ok_tune(tune):
    frames = steady(100, (35e6, 37.5e6), tune)
    monitor = TuneMonitor(band=(35e6, 37.5e6), notches=[36.5e6], average_time=0.02, **REFERENCE)
    readings = [monitor.process(frame.samples) for frame in frames]
    assert not wrong_and_ok(readings, frames)
    assert not wrong_and_ok([monitor.average], frames[-1:])


def test_sigma_covers_the_lag_behind_an_f_rev_that_drifts_off():
    frames = list(simulate(160, tracked="coasting", beam={"snr_db": -19}, seed=3))
    readings = read(frames, [5.9e6 * (1 - 8e-6 * k) for k in range(160)], **TRACKED)
    assert len(wrong_and_ok(readings, frames)) <= 2
