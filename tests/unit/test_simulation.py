"""The simulator against plain numpy measurements of its frames."""

import numpy as np
import pytest
import scipy.signal
import scipy.special
from pydantic import ValidationError

from preprocessing.settings import Acquisition
from schottky_tune.simulation import Scene, Simulator, frames

BIN_HZ = 16e6 / 16384
ANALOGUE_HZ = 32e6 + np.arange(8193) * BIN_HZ
STILL = {"shape": "constant", "tune": 0.3}


def mean_power(scene, count=60, seed=1):
    """Periodogram in units of the white floor."""
    samples = np.array([frame.samples for frame in frames(scene, count, seed)])
    return (np.abs(np.fft.rfft(samples)) ** 2).mean(axis=0) / samples.shape[-1]


def moments(excess, axis):
    centre = np.average(axis, weights=excess)
    return centre, np.sqrt(np.average((axis - centre) ** 2, weights=excess))


def test_reference_sideband_has_the_stated_place_width_and_snr():
    power = mean_power(Scene(beam={"snr_db": 0}, trajectory=STILL), 300)
    tunes = ANALOGUE_HZ / 5e6 - 7
    near = abs(tunes - 0.3) < 0.01
    centre, width = moments(power[near] - 1, tunes[near])
    assert centre == pytest.approx(0.3, abs=5e-5)
    assert width == pytest.approx(2e-3, rel=0.03)
    assert (power[near] - 1).sum() / (2.5e6 / BIN_HZ) == pytest.approx(1, rel=0.04)
    assert power[abs(tunes - 0.3) > 0.1].mean() == pytest.approx(1, rel=0.01)


def test_a_sideband_is_not_periodic_in_the_frame():
    power = mean_power(Scene(beam={"snr_db": 40}, trajectory=STILL))
    assert power[abs(ANALOGUE_HZ - 36.7e6) < 2e4].mean() > 30  # leakage, 20 widths away


@pytest.mark.parametrize(("shape", "step"), [("slow", 0.6e-3), ("fast", 2.5e-3)])
def test_sinusoids_have_the_stated_mean_step(shape, step):
    scene = Scene(digitiser={"frame_length": 64}, trajectory={"shape": shape}, beam={"width": 0})
    tunes = [frame.tune for frame in frames(scene, int(20 * np.pi * 0.0594 / step))]
    assert np.abs(np.diff(tunes)).mean() == pytest.approx(step, rel=0.01)


def test_tune_and_f_rev_move_within_a_frame_and_the_truth_is_at_its_middle():
    scene = Scene(
        digitiser={"center_frequency": 36e6},
        beam={"width": 0, "snr_db": 80},
        trajectory={"shape": "ramp", "end_tune": 0.31, "ramp_frames": 5},
        ramp={"f_rev_end": 5.05e6, "frames": 5},
    )
    made = list(frames(scene, 4))
    phase = np.unwrap(np.angle(np.concatenate([frame.samples for frame in made]).astype(complex)))
    hertz = 36e6 + np.diff(phase) * 16e6 / (2 * np.pi)
    truth = [(7 + frame.tune) * frame.f_rev_hz for frame in made]
    line = np.polyfit(8191 + 16384 * np.arange(4), truth, 1)
    assert np.abs(hertz - np.polyval(line, np.arange(hertz.size))).max() < 5e3
    assert hertz[8000:8383].mean() == pytest.approx(truth[0], abs=10)


def test_seeds_repeat_and_differ():
    first, again, other = (next(frames(Scene(), seed=seed)) for seed in (3, 3, 4))
    assert np.array_equal(first.samples, again.samples)
    assert first.tune != other.tune
    assert not np.array_equal(first.samples, other.samples)


def test_an_even_zone_is_mirrored_and_a_tune_above_half_is_folded():
    scene = Scene(
        digitiser={"band": "42.5e6:45e6"}, beam={"snr_db": 0}, trajectory=STILL | {"tune": 0.68}
    )
    assert next(frames(scene)).tune == pytest.approx(0.32)
    assert 48e6 - mean_power(scene).argmax() * BIN_HZ == pytest.approx(8.68 * 5e6, abs=1e4)


def test_a_bunched_beam_has_satellites_and_keeps_its_width():
    beam = {"snr_db": 10, "synchrotron_tune": 2e-3}
    power = mean_power(Scene(beam=beam, trajectory=STILL), 300)
    offsets = ANALOGUE_HZ / 5e6 - 7.3
    peaks, _ = scipy.signal.find_peaks(power, height=power.max() / 20, distance=5)
    assert offsets[peaks] == pytest.approx([-4e-3, -2e-3, 0, 2e-3, 4e-3], abs=2e-4)
    near = abs(offsets) < 0.012
    assert moments(power[near] - 1, offsets[near])[1] == pytest.approx(2e-3, rel=0.08)


def test_lines_harmonics_and_floor_have_their_levels():
    line = {"frequency": 36e6, "level_db": 30}
    power = mean_power(Scene(beam={"harmonics_db": [60]}, faults={"lines": [line]}), 20)
    assert power[[3072, 4096]] == pytest.approx([1e6, 1e3], rel=0.05)
    power = mean_power(Scene(beam={"present": False}, faults={"floor_db": [-5, 5]}))
    assert 10 * np.log10(power[3072:3122].mean()) == pytest.approx(-4.9, abs=0.3)
    assert 10 * np.log10(power[5582:5632].mean()) == pytest.approx(4.9, abs=0.3)


def test_a_gap_removes_the_beam_and_moves_the_tune():
    gap = {"start": 2, "frames": 2, "jump": 0.1}
    made = list(frames(Scene(beam={"snr_db": 20}, trajectory=STILL, faults={"gaps": [gap]}), 5))
    assert [frame.beam_on for frame in made] == [True, True, False, False, True]
    assert [frame.samples.var() > 2 for frame in made] == [True, True, False, False, True]
    assert made[-1].tune == pytest.approx(0.4)


def test_a_cycle_repeats_and_its_sideband_leaves_the_band():
    scene = Scene(
        beam={"f_rev": 4e6, "snr_db": 20},
        trajectory=STILL,
        ramp={"start": 5, "frames": 80},
        cycle={"extraction_frames": 10, "pause_frames": 5},
    )
    made = list(frames(scene, 101))
    assert (made[0].f_rev_hz, made[90].f_rev_hz, made[100].f_rev_hz) == (4e6, 7.5e6, 4e6)
    assert sum(not frame.beam_on for frame in made) == 5
    inside = [frame.samples.var() for frame in made[:95] if frame.in_band]
    outside = [frame.samples.var() for frame in made[:95] if not frame.in_band]
    assert np.median(outside) < 1.1 < 10 < np.median(inside)


def test_a_loop_can_shift_the_tune_and_a_sequence_is_followed():
    simulator = Simulator(Scene(trajectory={"shape": "sequence", "values": [0.1, 0.2]}))
    assert simulator.next_frame().tune == 0.1
    frame = simulator.next_frame(tune_offset=0.01, beam_on=False)
    assert (frame.tune, frame.beam_on) == (pytest.approx(0.21), False)


def test_turn_by_turn_integers_carry_a_coherent_line_on_an_offset():
    digitiser = {"turn_by_turn": True, "frame_length": 2000, "sample_type": "int32", "offset": 1e9}
    scene = Scene(digitiser=digitiser, beam={"width": 0}, trajectory=STILL)
    samples = next(frames(scene)).samples
    assert samples.dtype == np.int32
    assert np.abs(np.fft.rfft(samples - 1e9)).argmax() == 600
    assert Acquisition(**scene.acquisition()).period_s == scene.period_s


def test_electrodes_keep_planes_and_sum_apart_until_gains_differ():
    def modes(gain_error):
        scene = Scene(
            digitiser={"channels": 4},
            beam={"snr_db": 10, "harmonics_db": [60]},
            trajectory=STILL,
            pickup={"gain_error": gain_error},
        )
        a, b, c, d = next(frames(scene)).samples
        return np.abs(np.fft.rfft([a + d - b - c, a + b - c - d, a + b + c + d]))

    assert ANALOGUE_HZ[modes(0).argmax(axis=1)] == pytest.approx([36.5e6, 37e6, 35e6], abs=3e4)
    assert modes(0.05)[:2, 3072].max() > 5 * modes(0)[:2, 3072].max()


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"digitiser": {"band": [38e6, 42e6]}}, "Nyquist zone"),
        ({"beam": {"steady_centre": True}}, "needs a synchrotron_tune"),
        ({"cycle": {}}, "needs a ramp"),
        ({"beam": {"f_rev": 10}}, "revolution harmonics"),
        ({"trajectory": {"shape": "sequence"}}, "values"),
    ],
)
def test_an_impossible_scene_is_refused(parts, cause):
    with pytest.raises(ValidationError, match=cause):
        Scene(**parts)


def test_the_lower_sideband_may_have_its_own_width():
    beam = {"snr_db": 10, "width": 1e-3, "lower_width": 5e-3}
    power = mean_power(Scene(digitiser={"band": (32e6, 40e6)}, beam=beam, trajectory=STILL))
    for order, width in ((7.3, 1e-3), (7.7, 5e-3)):
        near = abs(ANALOGUE_HZ / 5e6 - order) < 4 * width
        assert moments(power[near] - 1, ANALOGUE_HZ[near] / 5e6)[1] == pytest.approx(width, rel=0.1)
        assert (power[near] - 1).sum() / (2.5e6 / BIN_HZ) == pytest.approx(10, rel=0.12)


@pytest.mark.parametrize("steady", [False, True])
def test_the_central_satellite_may_keep_its_amplitude_and_its_share(steady):
    beam = {"snr_db": 10, "synchrotron_tune": 2e-3, "steady_centre": steady}
    samples = [frame.samples for frame in frames(Scene(beam=beam, trajectory=STILL), 100)]
    power = np.abs(np.fft.rfft(samples)) ** 2 / 16384
    shares = power[:, abs(ANALOGUE_HZ - 36.5e6) < 5e3].sum(axis=1) / (10 * 2.5e6 / BIN_HZ)
    assert shares.mean() == pytest.approx(scipy.special.ive(0, 1), rel=0.2)
    assert (shares.std() < 0.15 * shares.mean()) == steady
