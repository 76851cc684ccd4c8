"""What the model of the unfolded sidebands must get right, through the whole chain."""

import numpy as np
import pytest

from estimators.chain import Chain
from estimators.reading import Quality, Reason
from estimators.settings import Estimation
from preprocessing.settings import Acquisition
from schottky_tune.simulation import TRACKED_SCENES, Scene, frames

PAIR = {"band": (32.6e6, 37.4e6)}
STILL = {"shape": "constant", "tune": 0.3}


def read(scene, count, f_rev_error=0.0, estimator="bayes", seed=3, network="compact", **settings):
    """The readings, their errors, and whether each is OK."""
    acquisition = Acquisition(**scene.acquisition() | settings)
    chain = Chain(
        acquisition,
        Estimation(estimator=estimator, device="cpu", network=network),
        switchable=False,
    )
    pairs = [
        (chain.process(frame.samples, frame.f_rev_hz * (1 + f_rev_error)), frame.tune)
        for frame in frames(scene, count, seed)
    ]
    errors = np.array([reading.tune - tune for reading, tune in pairs])
    readings = [reading for reading, _ in pairs]
    return readings, errors, np.array([reading.quality == Quality.OK for reading in readings])


def assert_right(run, share, mean_error):
    readings, errors, ok = run
    sigmas = np.array([reading.sigma for reading in readings])
    assert ok[30:].mean() > share
    assert np.abs(errors[30:][ok[30:]]).mean() < mean_error
    assert np.mean(np.abs(errors[ok]) > np.maximum(1e-3, 4 * sigmas[ok])) < 0.02


def tracked(name, snr_db):
    scene = TRACKED_SCENES[name]
    return scene.model_copy(update={"beam": scene.beam.model_copy(update={"snr_db": snr_db})})


def test_a_faint_tracked_bunch_is_read_from_its_satellites():
    assert_right(read(tracked("bunched_3e-3_high", -20), 130), 0.85, 0.1e-3)


def test_a_strong_line_near_one_sideband_is_no_partner_that_corrects_f_rev():
    line = {"frequency": 36.55e6, "width": 300, "relative_to": "sideband", "level_db": 20}
    beam = {"snr_db": -12, "width": 5e-4}
    scene = Scene(digitiser=PAIR, beam=beam, trajectory=STILL, faults={"lines": [line]})
    for seed in range(6):
        assert read(scene, 40, seed=seed)[0][-1].f_rev_hz == pytest.approx(5e6, rel=1e-4)


def test_a_tone_near_one_wide_sideband_is_no_partner_that_corrects_f_rev():
    scene = Scene(
        digitiser={"band": (34.4537e6, 37.4537e6)},
        beam={"f_rev": 3.305026e6, "snr_db": -15, "width": 4e-3},
        trajectory={"shape": "constant", "tune": 0.236},
        faults={"lines": [{"frequency": 35.5413e6, "level_db": 18, "flicker_db": 6}]},
    )
    for seed in range(6):
        _, errors, ok = read(scene, 40, seed=seed)
        assert np.sum(ok & (np.abs(errors) > 4e-3)) < 3


def test_a_tracked_lhc_bunch_is_read_at_its_central_satellite():
    assert_right(read(tracked("lhc", -5), 70), 0.85, 0.15e-3)


@pytest.mark.parametrize("steady_centre", [False, True])
def test_a_narrow_central_line_is_not_removed_as_a_tone(steady_centre):
    beam = {"snr_db": -5, "width": 2e-3, "synchrotron_tune": 3e-3, "steady_centre": steady_centre}
    assert_right(read(Scene(beam=beam, trajectory=STILL), 150), 0.9, 0.1e-3)


def test_a_lone_sideband_as_narrow_as_a_tone_is_the_beam_if_its_power_is_random():
    scene = Scene(beam={"snr_db": -10, "width": 5e-5}, trajectory=STILL)
    assert_right(read(scene, 200), 0.8, 0.1e-3)


def test_a_sideband_as_wide_as_a_swell_of_the_floor_keeps_its_power():
    scene = Scene(
        digitiser=PAIR, beam={"snr_db": -8, "width": 0.02}, trajectory=STILL | {"tune": 0.25}
    )
    _, errors, ok = read(scene, 200)
    assert ok[100:].mean() > 0.95
    assert np.abs(errors[100:]).mean() < 0.4e-3


@pytest.mark.parametrize("leak_hz", [36.52e6, 33.485e6])
def test_the_clean_partner_carries_the_tune_beside_a_leak(leak_hz):
    leak = {"frequency": leak_hz, "level_db": 10, "relative_to": "sideband", "width": 15e3}
    scene = Scene(digitiser=PAIR, beam={"snr_db": -12}, trajectory=STILL, faults={"lines": [leak]})
    assert_right(read(scene, 100), 0.9, 0.3e-3)


@pytest.mark.parametrize(
    "named", [{"exciter_band": (36.49e6, 36.53e6)}, {"exciter_tunes": (7.298, 7.306)}]
)
def test_a_named_exciter_gives_way_to_the_partner_however_weak_its_leak(named):
    leak = {"frequency": 36.52e6, "level_db": -3, "relative_to": "sideband", "width": 10e3}
    scene = Scene(digitiser=PAIR, beam={"snr_db": -5}, trajectory=STILL, faults={"lines": [leak]})
    assert_right(read(scene, 80, **named), 0.9, 0.15e-3)


@pytest.mark.parametrize(("digitiser", "reason"), [({}, Reason.EXCITER), (PAIR, Reason.NONE)])
def test_an_exciter_named_by_its_fractional_tune_needs_a_partner(digitiser, reason):
    scene = Scene(digitiser=digitiser, beam={"snr_db": -5}, trajectory=STILL)
    assert read(scene, 30, exciter_tunes=(0.69, 0.71))[0][-1].reason == reason


@pytest.mark.parametrize("error", [1e-4, -1e-3])
@pytest.mark.parametrize(
    ("digitiser", "beam"),
    [(PAIR, {}), ({"band": (34.5e6, 37.4e6)}, {"harmonics_db": [40], "harmonic_width": 4e-4})],
    ids=["pair", "harmonic"],
)
def test_an_error_of_f_rev_is_measured_and_corrected(digitiser, beam, error):
    run = read(
        Scene(digitiser=digitiser, beam={"snr_db": -10} | beam, trajectory=STILL), 100, error
    )
    assert_right(run, 0.9, 0.2e-3)
    assert run[0][-1].f_rev_hz == pytest.approx(5e6, rel=2e-5)


def test_a_right_f_rev_is_left_exactly_as_it_is():
    beam = {"snr_db": -10, "harmonics_db": [40], "harmonic_width": 4e-4}
    readings = read(Scene(digitiser=PAIR, beam=beam, trajectory=STILL), 200)[0]
    assert np.mean([reading.f_rev_hz == 5e6 for reading in readings]) > 0.95


@pytest.mark.parametrize(
    ("digitiser", "reason"),
    [({"band": (34.5e6, 37.4e6)}, Reason.F_REV_MISMATCH), (PAIR, Reason.NONE)],
)
def test_a_lone_tone_beside_a_harmonic_is_a_doubt_unless_a_pair_proves_f_rev(digitiser, reason):
    lines = [{"frequency": 35.03e6, "level_db": 30}]
    scene = Scene(
        digitiser=digitiser, beam={"snr_db": -5}, trajectory=STILL, faults={"lines": lines}
    )
    last = read(scene, 40)[0][-1]
    assert (last.reason, last.f_rev_hz) == (reason, 5e6)


def test_a_tone_that_a_ramp_passes_is_no_harmonic():
    scene = Scene(
        digitiser={"band": (34.5e6, 37.4e6)},
        beam={"snr_db": -5},
        trajectory=STILL,
        ramp={"f_rev_end": 5.04e6, "frames": 100},
        faults={"lines": [{"frequency": 35.14e6, "level_db": 30}]},
    )
    assert read(scene, 100)[2][5:].mean() > 0.9


def test_a_comb_of_harmonics_disputes_an_f_rev_that_is_far_off():
    beam = {"f_rev": 1.6e6, "snr_db": 0, "harmonics_db": [35]}
    scene = Scene(digitiser={"band": (32.2e6, 39.8e6)}, beam=beam, trajectory=STILL)
    readings, _, ok = read(scene, 30, f_rev_error=0.03)
    assert not ok.any()
    assert "1.6 MHz apart" in readings[-1].fault


@pytest.mark.parametrize("estimator", ["bayes", "classical"])
def test_a_burst_does_not_take_over_from_a_beam_that_stays(estimator):
    burst = {"frequency": 35.8e6, "level_db": 8, "relative_to": "sideband", "width": 10e3}
    chain = Chain(Acquisition(**Scene().acquisition()), Estimation(estimator=estimator), False)
    for seed, lines in enumerate(([], [burst], [])):
        scene = Scene(beam={"snr_db": -5}, trajectory=STILL, faults={"lines": lines})
        readings = [chain.process(frame.samples) for frame in frames(scene, 60, seed)]
        assert not any(r.quality == Quality.OK and abs(r.tune - 0.3) > 2e-3 for r in readings)
    assert readings[-1].quality == Quality.OK


@pytest.mark.parametrize("turns", [200, 1000, 6600])
@pytest.mark.parametrize("decay", [np.inf, 0.5, 0.15])
def test_one_kick_is_ok_with_an_honest_sigma(turns, decay):
    chain = Chain(Acquisition(turn_by_turn=True, frame_length=turns), Estimation(), False)
    rng, turn, pulls = np.random.default_rng(turns), np.arange(turns), []
    for tune in rng.uniform(0.12, 0.4, 30):
        line = np.exp(-turn / turns / decay) * np.cos(2 * np.pi * tune * turn + rng.uniform(0, 7))
        chain.reset()
        reading = chain.process(line + 0.05 * rng.normal(size=turns))
        if reading.quality == Quality.OK:
            pulls.append((reading.tune - tune) / reading.sigma)
    assert len(pulls) > 26
    assert 0.2 < np.std(pulls) < 1.4


def test_sigma_allows_for_the_skew_of_a_real_line():
    readings, errors, _ = read(tracked("bunched_3e-3_low", 0), 100)
    assert np.mean(np.abs(errors[50:]) < [reading.sigma for reading in readings[50:]]) > 0.55


def test_a_step_of_a_whole_satellite_is_followed():
    beam = {"snr_db": -8, "width": 4e-3, "synchrotron_tune": 2e-3}
    scene = Scene(beam=beam, trajectory=STILL | {"jumps": [(60, 2e-3)]})
    _, errors, ok = read(scene, 120)
    assert (ok & (np.abs(errors) > 1e-3)).sum() <= 3
    assert ok[90:].mean() > 0.8


def test_a_faint_wide_comb_is_found_although_its_track_wanders():
    scene = Scene(beam={"snr_db": -19.5, "width": 5e-3, "synchrotron_tune": 3e-3}, trajectory=STILL)
    runs = [read(scene, 250, seed=seed) for seed in range(3)]
    assert np.mean([ok[100:] for _, _, ok in runs]) > 0.85
    assert np.mean([np.abs(errors[100:]) for _, errors, _ in runs]) < 0.15e-3


def test_the_shape_follows_a_beam_that_fades():
    chain = Chain(Acquisition(**Scene().acquisition()), Estimation(), switchable=False)
    for seed, snr_db in enumerate(range(10, -20, -2)):
        scene = Scene(beam={"snr_db": snr_db}, trajectory=STILL)
        readings = [chain.process(frame.samples) for frame in frames(scene, 10, seed)]
        assert np.mean([reading.quality == Quality.OK for reading in readings[1:]]) > 0.7, snr_db


def test_a_correction_of_f_rev_goes_with_its_beam():
    chain = Chain(Acquisition(**Scene(digitiser=PAIR).acquisition()), Estimation(), False)
    for beam in ({"f_rev": 5.004e6}, {"present": False}, {}):
        scene = Scene(digitiser=PAIR, beam={"snr_db": -10} | beam, trajectory=STILL)
        readings = [chain.process(frame.samples) for frame in frames(scene, 30)]
    assert readings[0].f_rev_hz == 5e6


def test_a_harmonic_that_walks_away_from_a_frozen_f_rev_is_followed():
    scene = Scene(
        digitiser={"band": (34.5e6, 37.4e6)},
        beam={"snr_db": -5, "harmonics_db": [40]},
        trajectory=STILL,
        ramp={"f_rev_end": 5.08e6, "start": 30, "frames": 40},
    )
    chain = Chain(Acquisition(**scene.acquisition()), Estimation(), switchable=False)
    readings = [chain.process(frame.samples, 5e6) for frame in frames(scene, 100)]
    assert {reading.reason for reading in readings[40:]} == {Reason.F_REV_MISMATCH}


def test_a_partner_is_waited_for():
    """Until it shows, nothing tells that f_rev is off."""
    scene, wrong = Scene(digitiser=PAIR, beam={"snr_db": -18}, trajectory=STILL), 0
    for seed in range(25):
        readings, errors, ok = read(scene, 14, f_rev_error=1.5e-3, seed=seed)
        wrong += (ok & (np.abs(errors) > [max(4 * r.sigma, 1e-3) for r in readings])).sum()
    assert wrong <= 2
