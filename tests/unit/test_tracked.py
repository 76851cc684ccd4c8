"""Tracked particles against the theory of Schottky spectra."""

import json

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.special import ive

from preprocessing.settings import Acquisition
from schottky_tune import InputError, Quality, replay, simulate
from schottky_tune.cli import main
from schottky_tune.simulation import (
    TRACKED_SCENES,
    Scene,
    Simulator,
    TrackedBeam,
    frames,
    random_ring,
)

F_REV_HZ, HARMONIC, TUNE = 5.9e6, 6, 0.3
SLIP = 1 - (F_REV_HZ * 24.6 / 299792458) ** 2 - 1.775**-2


def ring(tracked=None, length=4096, **parts):
    """The paper's ring, with IQ samples of one harmonic and both its sidebands."""
    digitiser = {
        "sample_rate": 1.25 * F_REV_HZ,
        "frame_length": length,
        "center_frequency": HARMONIC * F_REV_HZ + 1e4,
        "band": ((HARMONIC - 0.5) * F_REV_HZ, (HARMONIC + 0.5) * F_REV_HZ),
    }
    usual = {
        "digitiser": digitiser,
        "beam": {"f_rev": F_REV_HZ},
        "trajectory": {"shape": "constant", "tune": TUNE},
    }
    changed = {name: usual.get(name, {}) | part for name, part in parts.items()}
    return Scene(**usual | changed, tracked={"particles": 256} | (tracked or {}))


def signals(scene, count, seed=1):
    beam = TrackedBeam(scene, seed)
    return [beam.next_signal() for _ in range(count)]


def spectrum(scene, rows):
    """Frequency ÷ f_rev, and the mean power in each bin."""
    taper = np.hanning(np.shape(rows)[-1])
    power = (np.abs(np.fft.fft(rows * taper)) ** 2).mean(axis=0) / (taper @ taper) / len(taper)
    hertz = scene.digitiser.center_frequency + np.fft.fftfreq(len(taper), 1 / scene.rate_hz)
    return hertz / F_REV_HZ, power


def noiseless_spectrum(scene, count):
    return spectrum(scene, [signal.analytic for signal in signals(scene, count)])


def moments(orders, power, centre, reach):
    """Area, mean and RMS width."""
    near = abs(orders - centre) < reach
    mean = np.average(orders[near], weights=power[near])
    return (
        power[near].sum(),
        mean,
        np.average((orders[near] - mean) ** 2, weights=power[near]) ** 0.5,
    )


@pytest.mark.parametrize(("gamma_transition", "tune"), [(1.775, 0.3), (1.05, 0.3), (1.775, 0.68)])
def test_sidebands_have_equal_powers_and_the_places_and_unequal_widths_of_theory(
    gamma_transition, tune
):
    tracked = {"gamma_transition": gamma_transition, "chromaticity": -1.7, "momentum_spread": 2e-3}
    orders, power = noiseless_spectrum(ring(tracked, trajectory={"tune": tune}), 25)
    slip = SLIP + 1.775**-2 - gamma_transition**-2
    for sign in (1, -1):
        order = round(HARMONIC - sign * tune) + sign * tune
        width = abs(order * slip + sign * -1.7) * 2e-3
        area, mean, measured_width = moments(orders, power, order, 5 * width)
        assert area == pytest.approx(1, rel=0.1)
        assert mean == pytest.approx(order + sign * 2e-4, abs=0.12 * width)
        assert measured_width == pytest.approx(width, rel=0.1)


def test_a_bunch_has_satellites_a_synchrotron_tune_apart_with_the_bessel_shares():
    # A line's power is one random draw for each fill, so many short fills are averaged.
    spacing, order = 3e-3, HARMONIC - TUNE
    scene = ring({"synchrotron_tune": spacing, "detuning": 0, "particles": 64})
    orders, power = spectrum(scene, [signals(scene, 1, seed)[0].analytic for seed in range(150)])
    c = ((order * SLIP + 1.46) * 7e-4 / spacing) ** 2
    for m in (-2, -1, 0, 1, 2):
        share, mean, width = moments(orders, power, order + m * spacing, spacing / 2)
        assert share == pytest.approx(ive(abs(m), c), rel=0.25)
        assert mean == pytest.approx(order + m * spacing, abs=1e-4) and width < 3e-4


@pytest.mark.parametrize("real", [False, True])
def test_the_snr_is_one_sideband_over_the_noise_in_half_of_f_rev(real):
    scene = TRACKED_SCENES["coasting"] if real else ring()
    scene = scene.model_copy(update={"beam": scene.beam.model_copy(update={"snr_db": 10})})
    quiet = scene.model_copy(update={"tracked": ring({"orbit": 0}).tracked})
    power = np.var([frame.samples for frame in frames(quiet, 12)])
    noise_bandwidth_hz = scene.rate_hz / 2 if real else scene.rate_hz
    assert power - 1 == pytest.approx(2 * 10 * F_REV_HZ / 2 / noise_bandwidth_hz, rel=0.1)


@pytest.mark.parametrize("kind", ["noise", "chirp"])
def test_a_leak_fills_its_band_alone_and_the_frames_join_without_a_seam(kind):
    knock_out = {"kind": kind, "centre": 6.2137, "kick": 0, "leak_db": 10, "sweep_rate": 1500}
    scene = ring({"knock_out": knock_out}, beam={"present": False})
    whole = np.concatenate([signal.analytic for signal in signals(scene, 60)])
    orders, power = spectrum(scene, whole[None])
    area, mean, width = moments(orders, power, 6.2137, 0.01)
    assert area == pytest.approx(10, rel=0.15)
    assert (mean, width) == pytest.approx((6.2137, 0.012 / 12**0.5), abs=5e-4)
    assert power[abs(orders - 6.2137) > 0.2].sum() < 1e-6 * area


def test_a_bunch_keeps_its_phase_from_frame_to_frame_through_a_ramp():
    tracked = {"synchrotron_tune": 3e-3, "momentum_spread": 0, "orbit": 100, "particles": 16}
    scene = ring(tracked, ramp={"f_rev_end": 5.92e6, "frames": 5})
    whole = np.concatenate([signal.analytic for signal in signals(scene, 5)])
    times_s = np.arange(len(whole)) / scene.rate_hz
    turns = F_REV_HZ * times_s + 2e4 / (5 * scene.period_s) * times_s**2 / 2
    cycles = HARMONIC * turns - scene.digitiser.center_frequency * times_s
    assert np.abs(np.angle(whole * np.exp(-2j * np.pi * cycles))[100:]).max() < 0.05


def test_a_knock_out_spills_the_beam_and_a_gap_refills_it():
    tracked = {"sextupole": 0.048, "knock_out": {"centre": 0.674, "kick": 0.02}}
    gap = {"start": 6, "frames": 1}
    made = list(frames(ring(tracked, trajectory={"tune": 0.678}, faults={"gaps": [gap]}), 8))
    intensity = [frame.truth.intensity for frame in made]
    assert intensity[:7] == sorted(intensity[:7], reverse=True)
    assert intensity[6] == 0 < intensity[5] < 0.95 * intensity[7]
    assert [frame.beam_on for frame in made] == [True] * 6 + [False, True]


def test_a_tune_offset_acts_one_frame_later_on_the_signal_and_the_truth():
    scene = ring({"momentum_spread": 0, "detuning": 0, "orbit": 0}, beam={"snr_db": 20})
    simulator = Simulator(scene)
    made = [simulator.next_frame(offset) for offset in (0, 0.01, 0.01)]
    assert [frame.tune for frame in made] == pytest.approx([0.3, 0.3, 0.31])
    for frame in made:
        orders, power = spectrum(scene, frame.samples[None])
        assert abs(orders[power.argmax()] - HARMONIC) == pytest.approx(frame.tune, abs=3e-4)


def test_with_coupling_the_truth_is_the_eigentune_that_the_signal_shows():
    scene = ring({"skew": 0.3, "momentum_spread": 0, "detuning": 0})
    made = signals(scene, 2)
    orders, power = spectrum(scene, [signal.analytic for signal in made])
    tune = moments(orders, power, HARMONIC + TUNE, 0.03)[1] - HARMONIC
    assert abs(tune - TUNE) > 2e-3 and tune == pytest.approx(made[0].truth.tune, abs=2e-5)


def test_random_rings_are_of_every_kind_and_can_be_read():
    kinds = set()
    for seed in range(300):
        scene = random_ring(seed)
        low, high = Acquisition(**scene.acquisition()).band_hz
        kinds.add(
            (
                scene.tracked.synchrotron_tune > 0,
                scene.tracked.slip_at(scene.beam.f_rev) > 0,
                scene.trajectory.tune > 0.5,
                (high - low) / scene.beam.f_rev > 0.75,
                scene.digitiser.center_frequency is None,
            )
        )
    assert len(kinds) == 32 and random_ring(3) == random_ring(3) != random_ring(4)


@pytest.mark.parametrize("seed", range(4))
def test_a_random_ring_carries_its_truth(seed):
    (frame,) = simulate(1, tracked="random", seed=seed)
    tracked, truth = random_ring(seed).tracked, frame.truth
    assert frame.in_band and frame.beam_on and np.isfinite(frame.samples).all()
    assert truth.momentum_spread == pytest.approx(tracked.momentum_spread, rel=0.1)
    gamma_squared = 1 / (1 - (truth.f_rev_hz * truth.circumference / 299792458) ** 2)
    assert truth.slip == pytest.approx(1 / gamma_squared - truth.gamma_transition**-2, abs=1e-6)
    assert truth.chromaticity == tracked.chromaticity
    assert truth.synchrotron_tune == tracked.synchrotron_tune


def test_a_tracked_file_replays_with_the_settings_that_it_stores(tmp_path):
    path = tmp_path / "ring.npz"
    options = ["--tracked", "sis18", "--frames", "12", "--snr", "0", "--tune", "0.21"]
    assert main(["simulate", *options, "--out", str(path)]) == 0
    with np.load(path) as stored:
        assert json.loads(str(stored["settings"]))["acquisition"]["f_rev"] == 214.5e3
        assert stored["true_tune"] == pytest.approx(0.2102, abs=1e-4)
    *_, last = replay(path)
    assert last.quality <= Quality.WEAK and last.tune == pytest.approx(0.2102, abs=2e-3)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"tracked": "costing"}, "no tracked scene 'costing'; choose from coasting"),
        ({"channels": 4}, "one channel"),
        ({"simulation.beam.width": 1e-3}, "beam.width does not apply"),
        ({"simulation.tracked.circumference": 100}, "faster than light"),
        ({"simulation.tracked.chromaticity": 50}, "chromaticity × momentum_spread"),
        ({"simulation.tracked.momentum_spread": 0.01}, "slip × momentum_spread"),
        ({"frame_length": 1024}, "256 spectrum bins"),
        ({"frame_length": 1 << 22}, "200000 turns"),
    ],
)
def test_a_ring_that_cannot_be_tracked_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        simulate(1, **{"tracked": "coasting"} | settings)


def test_a_bunch_may_not_cross_the_transition():
    with pytest.raises(ValidationError, match="transition"):
        ring({"synchrotron_tune": 1e-3, "gamma_transition": 1.2}, ramp={"f_rev_end": 7.5e6})
