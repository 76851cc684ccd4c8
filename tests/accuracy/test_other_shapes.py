"""Sidebands that are no Gaussian and no even comb: the tune is right, or is not OK."""

import math
from collections import Counter

import numpy as np
import pytest
from scipy.constants import speed_of_light

from estimators.averages import Averager
from estimators.chain import Chain
from estimators.reading import Reason
from estimators.settings import Estimation, Machine
from preprocessing.settings import Acquisition
from schottky_tune.benchmark.realtime.feedback import Feedback, Result
from schottky_tune.benchmark.sequences import Draw
from schottky_tune.benchmark.shapes import measure_shapes, read_scene
from schottky_tune.benchmark.shapes_cells import shapes_cells
from schottky_tune.simulation import Scene, Simulator, frames, shaped_scene

F_REV_HZ, HARMONIC, TUNE, SLIP, CHROMATICITY, BETA = 3e6, 5, 0.27, 0.35, -0.7, 0.5
RING = {
    "circumference": BETA * speed_of_light / F_REV_HZ,
    "gamma_transition": (1 - BETA**2 - SLIP) ** -0.5,
    "chromaticity": CHROMATICITY,
}
UPPER_ALONE = {"band": (5.05 * F_REV_HZ, 5.5 * F_REV_HZ)}
BESIDE, COVERING = (TUNE + 3e-3, TUNE + 0.015), (TUNE - 6e-3, TUNE + 0.012)
RESONATOR = {"resonator": {"frequency": 5.28 * F_REV_HZ, "width": 0.015 * F_REV_HZ, "noise_db": 10}}


def scene(spread=1e-3, tune_spread=0.0, tune=TUNE, pickup=None, **beam):
    upper, lower = (((HARMONIC + s * tune) * SLIP + s * CHROMATICITY) * spread for s in (1, -1))
    widths = {
        "width": math.hypot(upper, tune_spread),
        "lower_width": math.hypot(lower, tune_spread),
    }
    digitiser = {
        "sample_rate": 1.3 * F_REV_HZ,
        "frame_length": 4096,
        "center_frequency": 5.06 * F_REV_HZ,
        "band": (4.5 * F_REV_HZ, 5.5 * F_REV_HZ),
    }
    return Scene(
        digitiser=digitiser,
        beam={"f_rev": F_REV_HZ, "snr_db": -10} | widths | beam,
        pickup=pickup or {},
        trajectory={"shape": "constant", "tune": tune},
    )


def driven(tunes, kind="noise", level_db=35):
    drive = {"kind": kind, "tunes": tunes, "level_db": level_db}
    return scene(synchrotron_tune=5e-4, space_charge=0.0, drive=drive)


class Run:
    """100 frames of each scene in turn, and the average of the last hundred."""

    def __init__(self, *scenes, estimator="bayes", machine=RING, **acquisition):
        settings = Acquisition(**scenes[0].acquisition() | acquisition)
        estimation = Estimation(estimator=estimator, device="cpu")
        chain = Chain(settings, estimation, switchable=False)
        chain.intervals.set_time(100 * settings.period_s)
        readings = [
            chain.process(frame.samples)
            for seed, made in enumerate(scenes)
            for frame in frames(made, 100, seed=seed)
        ]
        ok = [reading for reading in readings if not reading.reason]
        self.ok_share = len(ok) / len(readings)
        self.errors = np.array([reading.tune - TUNE for reading in ok])
        self.wrong = sum(abs(r.tune - TUNE) > max(1e-3, 4 * r.sigma) for r in ok)
        self.reason = Counter(reading.reason for reading in readings[-80:]).most_common(1)[0][0]
        averager = Averager(settings, estimation, Machine(**machine))
        self.average = averager.measure(chain.intervals.take())


@pytest.mark.parametrize("distribution", ["rectangular", "parabolic", "hollow"])
def test_any_symmetric_distribution_gives_the_tune_and_the_chromaticity(distribution):
    run = Run(scene(1.5e-3, distribution=distribution))
    assert run.ok_share > 0.9
    assert run.wrong == 0
    assert run.average.chromaticity.value == pytest.approx(CHROMATICITY, abs=0.05)
    assert run.average.momentum_spread.value == pytest.approx(1.5e-3, rel=0.05)


def test_under_space_charge_the_tune_is_the_centroid():
    run = Run(scene(2.5e-3, space_charge=7e-3))
    assert run.ok_share > 0.85
    assert run.wrong == 0
    assert abs(run.errors[30:].mean()) < 4e-4  # the narrow sideband peaks 1.2e-3 higher
    assert not run.average.reason
    assert run.average.tune == pytest.approx(TUNE, abs=4e-4)


@pytest.mark.parametrize("estimator", ["bayes", "classical", "deep"])
@pytest.mark.parametrize("band", [{}, UPPER_ALONE], ids=["pair", "alone"])
def test_the_answer_to_a_drive_beside_the_tune_is_never_ok(estimator, band):
    run = Run(driven(BESIDE), estimator=estimator, **band)
    assert run.ok_share == 0
    assert run.reason == Reason.LOPSIDED or estimator == "deep"
    assert run.average.reason == Reason.LOPSIDED


def test_a_narrow_drive_far_from_the_tune_shows_by_its_cliff():
    assert Run(driven((TUNE + 6e-3, TUNE + 0.012)), **UPPER_ALONE).wrong == 0


@pytest.mark.parametrize("estimator", ["bayes", "classical"])
def test_a_drive_that_starts_beside_a_tracked_tune_is_not_followed(estimator):
    quiet = scene(synchrotron_tune=5e-4, space_charge=0.0)
    run = Run(quiet, driven(BESIDE), estimator=estimator)
    assert run.ok_share > 0.45
    assert run.wrong == 0


@pytest.mark.parametrize("named", [{}, {"exciter_tunes": COVERING}], ids=["unnamed", "named"])
@pytest.mark.parametrize("band", [{}, UPPER_ALONE], ids=["pair", "alone"])
def test_a_drive_that_covers_the_tune_stays_ok_but_gives_no_chromaticity(named, band):
    run = Run(driven(COVERING), **named, **band)
    assert run.ok_share > 0.85
    assert run.wrong == 0
    assert not run.average.reason
    assert run.average.chromaticity.reason


@pytest.mark.parametrize("harmonic", [0, HARMONIC], ids=["as a fraction", "on the other sideband"])
def test_a_named_exciter_counts_on_every_sideband(harmonic):
    named = tuple(harmonic + tune for tune in BESIDE)
    assert Run(driven(BESIDE), exciter_tunes=named).reason == Reason.EXCITER


def test_a_resonators_own_noise_asks_for_a_reference():
    run = Run(scene(present=False, pickup=RESONATOR), **UPPER_ALONE)
    assert run.ok_share == 0
    assert run.reason == Reason.RESONATOR
    assert run.average.reason == Reason.RESONATOR


def test_a_lone_gaussian_as_wide_as_a_resonator_is_ok():
    assert Run(scene(width=6e-3, snr_db=-5), **UPPER_ALONE).ok_share > 0.85


def test_a_coherent_line_in_the_middle_of_the_sideband_leaves_it_ok():
    run = Run(scene(coherent_db=20, snr_db=0))
    assert run.ok_share > 0.8
    assert run.wrong == 0


def with_longitudinal_band(**changes):
    return scene(harmonics_db=(45,), harmonic_width=HARMONIC * SLIP * 1e-3, **changes)


def test_the_longitudinal_band_frees_the_chromaticity_of_a_tune_spread():
    misled = Run(scene(tune_spread=2e-3)).average
    assert misled.chromaticity.value > CHROMATICITY + 0.2
    average = Run(with_longitudinal_band(tune_spread=2e-3)).average
    assert average.momentum_spread.value == pytest.approx(1e-3, rel=0.05)
    assert average.chromaticity.value == pytest.approx(CHROMATICITY, abs=0.1)


def test_the_longitudinal_band_gives_the_spread_beside_one_sideband():
    average = Run(with_longitudinal_band(), band=(4.9 * F_REV_HZ, 5.5 * F_REV_HZ)).average
    assert average.chromaticity.reason == Reason.ONE_SIDEBAND
    assert average.momentum_spread.value == pytest.approx(1e-3, rel=0.05)


def test_an_image_at_twice_the_tune_widens_the_chromaticitys_sigma():
    tune = 0.325
    spill = scene(tune_spread=1.3e-3, tune=tune, coupling_db=-14, other_tune=1 - 2 * tune)
    value, sigma, reason = Run(spill).average.chromaticity
    assert reason == Reason.IMPRECISE or abs(value - CHROMATICITY) < 2 * sigma


@pytest.mark.parametrize(("tunes", "trim"), [(COVERING, 2e-3), (BESIDE, 0.0)])
def test_feedback_on_a_driven_bunch_holds_the_tune_or_pauses(tunes, trim):
    made = driven(tunes)
    simulator = Simulator(made, seed=4)
    chain = Chain(Acquisition(**made.acquisition()), Estimation(), switchable=False)
    feedback = Feedback(target=TUNE + 2e-3, period_s=0.01, rearm_after=2)
    results = []
    for frame in range(200):
        reading = chain.process(simulator.next_frame(feedback.trim).samples)
        results.append(Result(frame, reading.tune, reading.quality, frame * 1e-3))
        if frame % 10 == 9:
            feedback.step(results[-5:], frame * 1e-3)
    assert feedback.trim == pytest.approx(trim, abs=6e-4)


@pytest.mark.parametrize("level_db", [25, 45])
def test_two_tones_beside_the_tune_are_not_taken_for_it(level_db):
    assert Run(driven((TUNE + 4e-3, TUNE + 0.011), "tones", level_db)).wrong == 0


def test_a_chirp_far_from_the_tune_shows_as_a_slanted_box():
    run = Run(driven((TUNE + 7e-3, TUNE + 0.014), "chirp"), **UPPER_ALONE)
    assert run.wrong <= 2  # of the first frames
    assert run.reason == Reason.LOPSIDED


def test_the_steady_lines_of_a_chirp_over_the_tune_are_left_in():
    assert Run(driven(COVERING, "chirp", 40), driven(COVERING, "chirp", 40)).ok_share > 0.9


def test_a_weak_answer_at_the_end_of_a_named_band_is_the_exciters():
    weak = driven((TUNE + 7e-3, TUNE + 0.013), "tones", 12)
    assert Run(weak, exciter_tunes=(TUNE + 7e-3, TUNE + 0.013)).wrong <= 4


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_head_tail_modes_give_no_wrong_average(seed):
    (cell,) = (c for c in shapes_cells() if c.name == "bunch, strong space charge, -10 dB")
    (score,) = measure_shapes([(cell, "bayes")], Draw(2000, seed))
    assert score["tune"] > 0
    assert score["tune_wrong"] == score.get("chromaticity_wrong", 0) == 0


def read_drawn(name, seed, snr_db):
    """A ring of the `shapes` scenario with both sidebands: its frames' track, and its averages."""
    shaped = shaped_scene(name, seed, snr_db, sidebands=2)
    return read_scene(shaped, list(frames(shaped.scene, 160, seed)), Estimation())


def test_an_average_shares_its_frames_doubt_of_a_lopsided_shape():
    _, averages = read_drawn("chirp beside the tune", 2177293681, -10)
    assert [average.reason for average in averages] == [Reason.LOPSIDED] * 2


def test_a_chirps_ragged_answer_is_doubted_though_its_lumps_balance():
    track, _ = read_drawn("chirp beside the tune", 1341585015, -10)
    assert track.ok.sum() < 30


def test_the_steady_answer_to_a_chirp_gives_a_tune_but_no_chromaticity():
    _, averages = read_drawn("chirp over the tune", 4214499145, 0)
    assert [average.reason for average in averages] == [Reason.NONE] * 2
    assert all(average.chromaticity.reason for average in averages)
