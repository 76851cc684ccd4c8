"""What a replay adds to the chain finds kicks, and never makes noise or a rival OK."""

import numpy as np
import pytest

from estimators.reading import Quality, Reason
from schottky_tune import replay
from schottky_tune.cli import main
from schottky_tune.review.mains import without_mains
from tests.beam_data import BEAM_DATA, needs_beam_data

TUNE = 0.31
F_REV_HZ = 11245.5


def line(tune, turns):
    return np.cos(2 * np.pi * tune * np.arange(turns) + 1)


def noise(turns, seed=0):
    return np.random.default_rng(seed).normal(size=turns)


def kick(turns, start, lifetime, tune=TUNE):
    age = np.arange(turns) - start
    return (age >= 0) * np.exp(-np.abs(age) / lifetime) * line(tune, turns) + 0.01 * noise(turns)


def orbit_noise(turns, seed):
    gain = np.sqrt(1 + 1e6 * np.exp(-np.fft.rfftfreq(2 * turns) / 8e-3))
    return np.fft.irfft(np.fft.rfft(noise(2 * turns, seed)) * gain)[:turns]


@pytest.fixture
def readings(tmp_path):
    def readings(samples, **settings):
        np.save(tmp_path / "a.npy", samples)
        return list(replay(tmp_path / "a.npy", turn_by_turn=True, **settings))

    return readings


@pytest.mark.parametrize(
    ("turns", "start"), [(10_000, 0), (10_000, 9_800), (20_000, 18_000), (50_000, 16_370)]
)
def test_short_kick_is_found_anywhere(readings, turns, start):
    (reading,) = readings(kick(turns, start, 25))
    assert (reading.quality, reading.tune) == (Quality.OK, pytest.approx(TUNE, abs=1e-3))


@pytest.mark.parametrize(("turns", "start"), [(2048, 0), (2048, 700), (40_000, 9_000)])
@pytest.mark.parametrize("steady_tune", [0.12, 0.32])
def test_steady_line_does_not_beat_a_kick(readings, turns, start, steady_tune):
    samples = kick(turns, start, 200) + 2 * line(steady_tune, turns)
    (reading,) = readings(samples)
    assert (reading.reason, reading.tune) == (Reason.SECOND_TUNE, pytest.approx(TUNE, abs=1e-3))


def test_steady_line_does_not_beat_a_very_short_kick_in_a_long_run(readings):
    (reading,) = readings(kick(40_000, 10_000, 15) + 3 * line(0.28, 40_000))
    assert reading.reason == Reason.SECOND_TUNE


def test_steady_line_is_not_ok_in_any_frame_around_a_kick(readings):
    found = readings(kick(8192, 3000, 200) + 2 * line(0.12, 8192), frame_length=1024)
    assert {reading.reason for reading in found} == {Reason.SECOND_TUNE}


def test_tune_range_settles_the_rivalry(readings):
    (reading,) = readings(kick(2048, 700, 200) + 2 * line(0.12, 2048), tune_range=(0.2, 0.4))
    assert (reading.quality, reading.tune) == (Quality.OK, pytest.approx(TUNE, abs=1e-3))


def test_kick_that_raises_two_lines_is_not_ok(readings):
    (reading,) = readings(kick(10_000, 0, 40) + kick(10_000, 0, 40, 0.2))
    assert reading.quality != Quality.OK


@pytest.mark.parametrize(
    "settings",
    [{"max_sigma": 1e-6}, {"tune_range": (0.1, 0.25)}, {"notches": [TUNE], "notch_width": 0.1}],
    ids=str,
)
def test_kick_obeys_the_settings(readings, settings):
    (reading,) = readings(kick(10_000, 0, 25), **settings)
    assert reading.quality != Quality.OK


def test_each_plane_has_its_own_kick(readings):
    x, y = kick(10_000, 0, 25), kick(10_000, 0, 25, 0.2)
    (reading,) = readings([x, y], channels=2)
    assert [plane.quality for plane in reading.planes] == [Quality.OK] * 2
    assert (reading.tune, reading.y.tune) == pytest.approx((TUNE, 0.2), abs=1e-3)
    (reading,) = readings([x, 0.5 * x + 0.01 * noise(10_000, 1)], channels=2)
    assert reading.y.quality != Quality.OK


@pytest.mark.parametrize("turns", [100, 600, 3000])
def test_noise_spikes_and_steps_are_never_ok(readings, turns):
    place = np.arange(turns) - turns // 3
    for seed in range(8):
        white = noise(turns, seed)
        spike, step = white + 100 * (place == 0), white + 100 * (place > 0)
        for samples in (white, spike, step, orbit_noise(turns, seed)):
            assert readings(samples)[0].quality != Quality.OK


def test_long_histories_keep_their_frames(readings):
    turns = np.arange(3 * 16384)
    ramp = np.cos(2 * np.pi * np.cumsum(0.28 + 1e-7 * turns))
    drive = np.where(turns < 8192, 30 * line(0.27, len(turns)), line(0.28, len(turns)))
    two_kicks = kick(len(turns), 5000, 100) + kick(len(turns), 40_000, 100)
    for samples in (ramp, drive, two_kicks):
        assert len(readings(samples + 0.05 * noise(len(turns)))) == 3


def comb(spacing_hz, turns=16384):
    return sum(line(spacing_hz * number / F_REV_HZ, turns) for number in range(50, 70))


@pytest.mark.parametrize("mains_hz", [49.93, 60.04])
def test_mains_comb_is_taken_out(mains_hz):
    left = without_mains(comb(mains_hz) + noise(16384), F_REV_HZ, keeps_lines=False)
    assert np.std(left - noise(16384)) < 0.1


def test_other_combs_and_a_tune_on_a_tooth_stay():
    assert without_mains(comb(23.0) + noise(16384), F_REV_HZ, keeps_lines=False) is None
    samples = comb(50.0) + 10 * line(3150 / F_REV_HZ, 16384) + noise(16384)
    assert without_mains(samples, F_REV_HZ, keeps_lines=True) is None


def test_cleaning_hides_no_dead_frame(readings):
    samples = comb(50.0) + line(TUNE, 16384) + noise(16384)
    samples[-2048:] = 0
    assert readings(samples, f_rev=F_REV_HZ, frame_length=2048)[-1].quality == Quality.BAD_FRAME


@needs_beam_data
@pytest.mark.parametrize(("plane", "tune"), [("hor", 0.28), ("ver", 0.31)])
@pytest.mark.parametrize("length", [None, 2048])
def test_measured_lhc_lines_stay(readings, plane, tune, length):
    samples = np.load(BEAM_DATA / f"lhc_doros_{plane}.npy")
    found = readings(samples, f_rev=F_REV_HZ, frame_length=length, tune_range=(0.2, 0.4))
    tunes = [reading.tune for reading in found if reading.quality == Quality.OK]
    assert len(tunes) > len(found) / 2
    assert tunes == pytest.approx([tune] * len(tunes), abs=1e-3)


@pytest.mark.parametrize(
    ("cycles", "options", "remedy"),
    [
        (0.02, "--turn-by-turn", "--set low_tune_mask=0.01"),
        (TUNE / 4, "--sample-rate 4e6 --f-rev 1e6", "--set remove_lines=false"),
        (TUNE / 4, "--sample-rate 4e6 --f-rev 1e6 --band 2e6:4e6", "--set remove_lines=false"),
    ],
)
def test_remedy_that_is_named_helps(tmp_path, capsys, cycles, options, remedy):
    np.save(tmp_path / "a.npy", line(cycles, 4096) + 0.05 * noise(4096))
    command = ["replay", str(tmp_path / "a.npy"), *options.split()]
    main(command)
    assert remedy in capsys.readouterr().out
    main(command + remedy.split())
    assert "1 frame: 1 OK" in capsys.readouterr().out
