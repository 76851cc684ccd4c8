"""The quick beam's other shapes and effects, against what the physics says of their spectra."""

import numpy as np
import pytest
from pydantic import ValidationError

from schottky_tune.benchmark import figures
from schottky_tune.benchmark.results import Results
from schottky_tune.benchmark.scenarios import SCENARIOS
from schottky_tune.benchmark.sequences import Draw
from schottky_tune.benchmark.shapes import measure_shapes
from schottky_tune.benchmark.verdicts import verdicts
from schottky_tune.simulation import SHAPES, Scene, Simulator, shaped_scene

F_REV, HARMONIC, TUNE, WIDTH, LENGTH, RATE = 2.5e6, 5, 0.32, 2e-3, 4096, 1.28
OFFSETS = np.fft.fftshift(np.fft.fftfreq(LENGTH, 1 / RATE))
"""Of each bin from the harmonic, in f_rev."""


def spectra(count=100, tune_offset=0.0, digitiser=None, pickup=None, **beam):
    """Each frame's power over the noise, at OFFSETS."""
    iq = {"sample_rate": RATE * F_REV, "frame_length": LENGTH, "band": None}
    scene = Scene(
        digitiser=iq | {"center_frequency": HARMONIC * F_REV} | (digitiser or {}),
        beam={"f_rev": F_REV, "snr_db": 30, "width": WIDTH} | beam,
        pickup=pickup or {},
        trajectory={"shape": "constant", "tune": TUNE},
    )
    simulator, window = Simulator(scene, 1), np.hanning(LENGTH)
    frames = [simulator.next_frame(tune_offset).samples * window for _ in range(count)]
    return np.fft.fftshift(abs(np.fft.fft(frames)) ** 2, 1) / (window**2).sum()


def sideband(power, sign):
    """Distances in tune from TUNE, and the mean power there."""
    distances = sign * OFFSETS - TUNE
    near = abs(distances) < 0.04
    return distances[near], power.mean(0)[near] - 1


@pytest.mark.parametrize(
    ("distribution", "kurtosis"),
    [("rectangular", 1.8), ("parabolic", 15 / 7), ("hollow", 1.69), ((1.0,), 2.4)],
)
def test_a_distribution_has_the_stated_width_and_its_own_kurtosis(distribution, kurtosis):
    distances, power = sideband(spectra(distribution=distribution, snr_db=50), 1)
    variance, fourth = (np.average(distances**n, weights=power) for n in (2, 4))
    assert variance**0.5 == pytest.approx(WIDTH, rel=0.04)
    assert fourth / variance**2 == pytest.approx(kurtosis, abs=0.12)


@pytest.mark.parametrize("sign", [1, -1])
def test_space_charge_skews_a_coasting_sideband_about_the_bare_tune(sign):
    distances, power = sideband(spectra(space_charge=4e-3), sign)
    assert abs(np.average(distances, weights=power)) < 1.5e-4
    assert np.average(distances**3, weights=power) < -(WIDTH**3)


def test_space_charge_moves_a_bunchs_satellites_but_the_central_one():
    distances, power = sideband(spectra(space_charge=8e-3, synchrotron_tune=3e-3), -1)
    assert abs(distances[power.argmax()]) < 2e-4
    below = distances < -2e-3
    assert distances[below][power[below].argmax()] == pytest.approx(-9e-3, abs=7e-4)


@pytest.mark.parametrize("kind", ["noise", "chirp", "tones"])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_answer_to_a_drive_beside_the_tune_peaks_at_its_edge_on_both_sidebands(kind, sign):
    drive = {"kind": kind, "tunes": (TUNE + 4e-3, TUNE + 14e-3), "level_db": 20}
    distances, power = sideband(spectra(drive=drive), sign)
    assert distances[power.argmax()] == pytest.approx(4.7e-3, abs=1e-3)
    assert power.sum() / sideband(spectra(), sign)[1].sum() == pytest.approx(101, rel=0.2)


def test_the_answer_to_a_covering_drive_follows_a_trimmed_tune():
    distances, power = sideband(spectra(tune_offset=5e-3, drive={"tunes": (0.31, 0.34)}), -1)
    top = power > power.max() / 2
    assert distances[top].mean() == pytest.approx(5e-3, abs=4e-4)


def test_a_resonator_has_a_hump_of_noise_without_beam():
    resonator = {"frequency": (HARMONIC + TUNE) * F_REV, "width": 0.02 * F_REV, "noise_db": 10}
    distances, power = sideband(spectra(present=False, pickup={"resonator": resonator}), 1)
    expected = 10 / (1 + (distances / 0.01) ** 2)
    assert np.mean(abs((1 + power) / (1 + expected) - 1)) < 0.12


def test_an_iq_mixer_mirrors_a_harmonic():
    mixer = {"center_frequency": (HARMONIC - 0.1) * F_REV, "image_db": -30}
    power = spectra(3, digitiser=mixer, harmonics_db=[70]).mean(0)
    line, image = (power[abs(OFFSETS - place) < 2e-3].sum() for place in (0.1, -0.1))
    assert image / line == pytest.approx(1e-3, rel=0.1)


def test_phase_noise_gives_a_harmonic_skirts_that_fall_as_the_square():
    power = spectra(harmonics_db=[100], phase_noise=0.03).mean(0)
    near, far = (power[abs(abs(OFFSETS) / place - 1) < 0.1].mean() for place in (0.03, 0.12))
    assert far > 10 and near / far == pytest.approx(16, rel=0.15)


def test_mains_lines_stand_at_multiples_of_50_hz_near_the_tune():
    scene = shaped_scene("mains lines", 2, 10).scene
    simulator = Simulator(scene)
    samples = np.concatenate([simulator.next_frame().samples for _ in range(8)])
    hertz = abs(np.fft.rfft(samples)).argmax() / samples.size * scene.beam.f_rev
    line_hz = hertz if scene.trajectory.tune < 0.5 else scene.beam.f_rev - hertz
    assert abs((line_hz + 25) % 50 - 25) < 1
    assert abs(line_hz - scene.trajectory.tune * scene.beam.f_rev) < 75


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"beam": {"drive": {"tunes": (0.33, 0.32)}}}, "must rise"),
        ({"beam": {"distribution": (0, 0)}}, "a density above 0"),
        ({"beam": {"phase_swing": 0.3}}, "needs a synchrotron_tune"),
        ({"digitiser": {"image_db": -30}}, "needs IQ samples"),
    ],
)
def test_an_impossible_effect_is_refused(parts, cause):
    with pytest.raises(ValidationError, match=cause):
        Scene(**parts)


@pytest.mark.parametrize("name", SHAPES)
def test_each_shape_is_drawn_from_its_seed_with_a_sideband_in_the_band(name):
    for seed in range(6):
        shaped = shaped_scene(name, seed, -10, sidebands=1 + seed % 2)
        assert shaped == shaped_scene(name, seed, -10, 1 + seed % 2) != shaped_scene(name, 9, -10)
        frame = Simulator(shaped.scene).next_frame()
        assert frame.in_band and np.isfinite(frame.samples).all()


def test_the_scenario_knows_a_rings_true_chromaticity():
    (cell,) = (cell for cell in SCENARIOS["shapes"].cells if cell.name == "gaussian, 0 dB")
    scores = measure_shapes([(cell, "bayes")], Draw(1000, seed=1))
    assert figures.ok_percent(scores) > 95 and figures.wrong_percent(scores) == 0
    assert figures.rms_error("chromaticity")(scores) < 0.03


@pytest.mark.parametrize(
    ("cell", "change", "missed"),
    [
        ("hollow, 0 dB", {}, ""),
        ("hollow, 0 dB", {"wrong_from_start": 70}, "shape-wrong"),
        ("hollow, 0 dB", {"wrong_from_start": 200}, "shapes-wrong shape-wrong"),
        ("resonator without beam, 0 dB", {"no_beam_ok": 200}, "shapes-no-beam"),
        ("hollow, -20 dB", {"ok": 890}, "shapes-ok"),
        ("IQ image, -20 dB", {"ok": 790}, "strong-lines-ok"),
        ("mains lines, 0 dB", {"tune_wrong": 1}, "shapes-tune-wrong shape-tune-wrong"),
        (
            "hollow, 0 dB",
            {"chromaticity_wrong": 1},
            "shapes-chromaticity-wrong shape-chromaticity-wrong",
        ),
        ("hollow, -10 dB", {"chromaticity": 0}, "shapes-chromaticity"),
    ],
)
def test_each_limit_of_the_shapes_can_be_missed(tmp_path, cell, change, missed):
    good = dict.fromkeys(("frames", "ok", "ok_from_start", "no_beam"), 1000)
    good |= dict.fromkeys(("intervals", "tune", "chromaticity"), 8)
    good |= {"wrong_from_start": 0, "no_beam_ok": 0}
    results = Results(tmp_path, Draw())
    for each in SCENARIOS["shapes"].cells:
        results.add("shapes", "bayes", each, good | (change if each.name == cell else {}))
    assert [verdict.limit for verdict in verdicts(results) if verdict.failures] == missed.split()
