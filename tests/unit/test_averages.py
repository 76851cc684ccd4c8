"""The slow measurements, from frames to an Average."""

import csv
import dataclasses
import itertools
import math

import numpy as np
import pytest
import scipy.special
from hypothesis import given, settings
from hypothesis import strategies as st

import schottky_tune
from estimators.averages import MEASUREMENTS, Averager, Interval
from estimators.averages.checks import CHECKS
from estimators.averages.chromatic import Width, solve
from estimators.averages.means import means_of
from estimators.averages.scoring import _limited
from estimators.base import Estimate
from estimators.chain import Chain
from estimators.quality import Facts
from estimators.settings import Estimation, Machine
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Sides, Spectrum
from schottky_tune import Quality, Reason, TuneMonitor
from schottky_tune.benchmark.averages import each_interval
from schottky_tune.benchmark.averages_cells import ABOVE_TRANSITION
from schottky_tune.cli import main
from schottky_tune.simulation import TRACKED_SCENES, Scene, frames

RING = {"circumference": 24.6, "gamma_transition": 1.775, "chromaticity": -1.5}
BOTH = {"sample_rate": 16e6, "f_rev": 5e6, "band": (32.5e6, 37.5e6)}
# What Q' = −1.46 and dp/p = 7e-4 give in that ring, beside harmonic 7 at a tune of 0.3.
LOWER, UPPER = 3.434e-3, 1.606e-3
BINS = 2048
AXIS = np.arange(BINS) / (2 * BINS)


def peak(snr_db, width=2e-3, tune=0.3):
    height = 10 ** (snr_db / 10) * 0.5 / (math.sqrt(2 * math.pi) * width)
    return height * np.exp(-0.5 * ((AXIS - tune) / width) ** 2)


def pair(snr_db=-10, apart=0.0):
    return [peak(snr_db, LOWER, 0.3 + apart), peak(snr_db, UPPER, 0.3 - apart)]


def interval_of(signal, seed=0, samples=25, facts=None, first=13, doubted=4):
    """Four frames, each worth many. `signal` has a row for each side, or is a list of four such."""
    quarters = np.broadcast_to(np.array(signal), (4, *np.shape(signal)[-2:]))
    interval, rng, nothing = Interval(0, 4, BINS), np.random.default_rng(seed), Estimate(0.3, 1.0)
    for period, rows in enumerate(quarters):
        w = np.where(np.isnan(rows) | (AXIS < 0.03), 0, samples).astype(np.float32)
        x = (np.nan_to_num(1 + rows) * rng.gamma(samples, size=rows.shape) * (w > 0)).astype("f4")
        band = np.empty(len(rows) * BINS - 1, np.float32)
        spectrum = Spectrum(x[0], w[0], Sides(x, w, first), 5e6, AXIS[1])
        told = Facts(nothing, nothing.beam, 1.0)
        if facts and period < doubted:
            told = dataclasses.replace(told, **facts)
        interval.add(spectrum.replaced(power=band, first_harmonic=first / 2), told, 0.0, period)
    return interval


def fit(signal, machine=RING, acquisition=None, estimation=None, **options):
    setup = Acquisition(**BOTH | (acquisition or {})), Estimation(**estimation or {})
    interval = signal if isinstance(signal, Interval) else interval_of(signal, **options)
    return Averager(*setup, Machine(**machine)).measure(interval)


def averages(count, scene, seed=0, **given):
    scene = Scene.model_validate({"trajectory": {"shape": "constant"}} | scene)
    monitor, found = TuneMonitor(**scene.acquisition() | given), [None]
    for frame in frames(scene, count, seed):
        monitor.process(frame.samples, frame.f_rev_hz)
        if monitor.average is not found[-1]:
            found.append(monitor.average)
    return found[1:]


@pytest.mark.parametrize(
    ("scene", "most"),
    [
        (TRACKED_SCENES["bunched_1e-3_low"], 0.12),
        (ABOVE_TRANSITION["coasting, above transition"], 0.1),
    ],
)
def test_tracked_particles_give_the_rings_values(scene, most):
    average, errors = next(each_interval(scene, 100, seed=1))
    assert abs(errors["tune"][0]) < 1e-4
    assert abs(errors["chromaticity"][0]) < most
    assert abs(errors["momentum_spread"][0]) < 0.04
    if scene.tracked.synchrotron_tune:
        assert abs(errors["synchrotron_tune"][0]) < 0.015  # the satellites alone are 2 % closer
    else:
        assert average.synchrotron_tune.reason == Reason.NO_SATELLITES
    harmonic, power, model = average.spectrum
    assert np.all(np.diff(harmonic) > 0)
    tops = [part.harmonic[np.nanargmax(part.model)] for part in average.close_ups]
    assert tops == pytest.approx([6.32, 6.68], abs=1.5e-3)
    assert np.nanmean(power / model) == pytest.approx(1, abs=0.02)


def test_a_beam_that_no_frame_shows_is_measured_whichever_estimator_runs():
    scene = {"beam": {"snr_db": -27}}
    tunes = []
    for estimator in ("bayes", "classical"):
        (average,) = averages(200, scene, average_time=0.2, estimator=estimator)
        assert (average.quality, average.frames) == (Quality.OK, 195)
        assert average.snr.value == pytest.approx(-27, abs=2.5)
        tunes.append(average.tune)
    assert tunes[0] == pytest.approx(0.3, abs=1e-3)
    assert tunes[1] == pytest.approx(tunes[0], abs=2e-5)


def test_a_moving_tune_and_a_ramp_do_not_widen_the_sideband():
    scene = {"trajectory": {"shape": "slow"}, "ramp": {"f_rev_end": 5.03e6, "frames": 200}}
    average = averages(196, scene)[1]
    tunes = [frame.tune for frame in frames(Scene.model_validate(scene), 196, 0)][98:]
    assert np.std(tunes) > 5e-3
    assert average.quality == Quality.OK
    assert average.tune == pytest.approx(np.mean(tunes), abs=2e-4)
    assert average.upper_width.value == pytest.approx(2e-3, rel=0.04)
    assert average.lower_width.reason == Reason.ONE_SIDEBAND


def test_each_sigma_covers_its_share():
    truths = {"chromaticity": -1.46, "momentum_spread": 7e-4, "snr": -20, "lower_width": LOWER}
    found = [fit(pair(-20), seed=seed) for seed in range(80)]
    scores = {"tune": [(a.tune - 0.3) / a.sigma for a in found]}
    for name, truth in truths.items():
        scores[name] = [(getattr(a, name).value - truth) / getattr(a, name).sigma for a in found]
    shares = {name: np.mean(np.abs(values) < 1) for name, values in scores.items()}
    assert all(0.55 <= share <= 0.85 for share in shares.values()), shares


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    eta=st.floats(0.01, 0.9),
    is_above=st.booleans(),
    ratio=st.floats(-0.7, 0.7) | st.floats(1.5, 8) | st.floats(-8, -1.5),
    harmonic=st.integers(3, 400),
    sides=st.integers(2, 4),
)
def test_widths_give_back_the_chromaticity(eta, is_above, ratio, harmonic, sides):
    eta *= -1 if is_above else 1
    chromaticity = ratio * (harmonic + 1) * eta * (1 if abs(ratio) > 1 else 0.6)
    places = [(harmonic - 0.3, -1), (harmonic + 0.3, 1), (harmonic + 0.7, -1), (harmonic + 1.3, 1)]
    values = [abs(h * eta + sign * chromaticity) * 5e-4 for h, sign in places]
    widths = [Width(*place, v, v / 1000) for place, v in zip(places, values, strict=True)]
    solution = solve(widths[:sides], eta, 0.0, 0.9 * chromaticity)
    assert solution.chromaticity.value == pytest.approx(chromaticity, abs=1e-6)
    assert solution.momentum_spread.value == pytest.approx(5e-4)


def test_the_expected_chromaticity_only_picks_the_branch():
    low, same, high = (fit(pair(), RING | {"chromaticity": q}) for q in (-2.5, 0.2, -20))
    assert low.chromaticity == same.chromaticity
    assert low.chromaticity.value == pytest.approx(-1.46, abs=0.1)
    assert high.chromaticity.value == pytest.approx(-10.1, abs=0.7)
    assert fit(pair(), RING | {"upper_half": True}).chromaticity.value > 1


@pytest.mark.parametrize("spacing", [0.9e-3, 2.6e-3, 2.83e-3])
@pytest.mark.parametrize("satellites", [0.8, 1.1, 3.0])
def test_sharp_satellites_give_their_spacing_and_not_a_fraction_of_it(spacing, satellites):
    shares = {m: scipy.special.ive(abs(m), satellites**2) for m in range(-15, 16)}
    comb = sum(share * peak(-10, 1.35e-4, 0.3 + m * spacing) for m, share in shares.items())
    assert fit([comb]).synchrotron_tune.value == pytest.approx(spacing, rel=0.03)


def test_an_error_of_f_rev_does_not_move_the_tune():
    average = fit(pair(apart=7e-3))
    assert average.quality == Quality.OK
    assert average.tune == pytest.approx(0.3, abs=5e-4)


def cut(rows, low, high):
    return [np.where((low < AXIS) & (high > AXIS), row, np.nan) for row in rows]


LEAK = 30.0 * (abs(AXIS - 0.305) < 6e-3)
LOPSIDED = [peak(-10, LOWER), peak(-12, 1e-3) + peak(-14, 1e-3, 0.3035)]
NO_VALUE = {
    Reason.NO_RING: lambda: fit(pair(), {}),
    Reason.WRONG_RING: lambda: fit(pair(), RING | {"circumference": 70}),
    Reason.ONE_SIDEBAND: lambda: fit([peak(-10)]),
    Reason.AMBIGUOUS_BRANCH: lambda: fit(pair(), RING | {"chromaticity": None}),
    Reason.SPOILT_SIDEBAND: lambda: fit([pair()[0] + LEAK, pair()[1]]),
    Reason.MISFIT: lambda: fit(LOPSIDED),
    Reason.FAINT: lambda: fit([peak(-30, LOWER), peak(-28.5, 8e-4)]),
    Reason.MANY_SIDEBANDS: lambda: fit(pair() * 5),
}


@pytest.mark.parametrize("reason", NO_VALUE)
def test_what_cannot_be_measured_is_nan_with_a_reason_and_leaves_the_tune(reason):
    average = NO_VALUE[reason]()
    for value, sigma, why in (average.chromaticity, average.momentum_spread):
        assert math.isnan(value) and math.isnan(sigma) and why == reason
    assert average.quality == Quality.OK
    assert average.tune == pytest.approx(0.3, abs=1e-3)


def with_missing_frames():
    interval = interval_of(pair())
    interval.periods = 9
    return fit(interval)


def wide_comb():
    """So many satellites that the envelope leaves its centre in doubt."""
    return [peak(-17, 0.01, 0.3006) * 2 * np.cos(np.pi * (AXIS - 0.3) / 1.2e-3) ** 2]


SEEN_BEFORE = Estimate(0.3, 1.0).beam._replace(remembered=1.0)
BESIDE_THE_TUNE = 30 * (AXIS > 0.303) * np.exp(-abs(AXIS - 0.303) / 4e-3)
NOT_OK = {
    Reason.BAD_SAMPLES: lambda: fit(Interval(0, 4, BINS)),
    Reason.FROZEN: lambda: fit(pair(), facts={"is_repeat": True}),
    Reason.FEW_FRAMES: with_missing_frames,
    Reason.NO_SIDEBAND: lambda: fit([0 * AXIS]),
    Reason.F_REV_MISMATCH: lambda: fit(pair(), facts={"is_f_rev_disputed": True}),
    Reason.OTHER_PLANE: lambda: fit(pair(), facts={"is_other_planes": True}),
    Reason.EXCITER: lambda: fit([peak(-10)], acquisition={"exciter_tunes": (6.69, 6.71)}),
    Reason.FOREIGN_POWER: lambda: fit([peak(0), 0 * AXIS]),
    Reason.SECOND_TUNE: lambda: fit([peak(-20) + peak(-20.5, tune=0.2)]),
    Reason.INTERFERENCE: lambda: fit(pair(), facts={"beam": SEEN_BEFORE}),
    Reason.CUT_OFF: lambda: fit(cut([peak(-10)], 0.1, 0.301)),
    Reason.UNSTEADY: lambda: fit([[peak(-18)], [peak(-18)], [0 * AXIS], [0 * AXIS]]),
    Reason.SATELLITE: lambda: fit(wide_comb()),
    Reason.LOPSIDED: lambda: fit([BESIDE_THE_TUNE, BESIDE_THE_TUNE]),
    Reason.RESONATOR: lambda: fit([3 / (1 + ((AXIS - 0.3) / 6e-3) ** 2)]),
    Reason.IMPRECISE: lambda: fit(pair(), estimation={"max_sigma": 1e-6}),
}


@pytest.mark.parametrize("reason", NOT_OK)
def test_a_doubtful_interval_is_not_ok(reason):
    average = NOT_OK[reason]()
    assert average.reason == reason
    assert average.quality != Quality.OK
    assert average.chromaticity.reason or reason == Reason.IMPRECISE


def test_a_sideband_of_five_sigma_is_not_yet_a_beam():
    reasons = [fit([peak(-30.5)], seed=seed).reason for seed in range(12)]
    assert reasons.count(Reason.NO_SIDEBAND) >= 9


@pytest.mark.parametrize(
    ("facts", "reason"),
    [
        ({"is_f_rev_disputed": True}, Reason.F_REV_MISMATCH),
        ({"is_other_planes": True}, Reason.OTHER_PLANE),
        ({"beam": SEEN_BEFORE}, Reason.INTERFERENCE),
    ],
)
def test_a_doubt_of_half_the_frames_is_the_intervals_but_not_that_of_one(facts, reason):
    assert fit(pair(), facts=facts, doubted=2).reason == reason
    assert fit(pair(), facts=facts, doubted=1).quality == Quality.OK


def test_sidebands_that_lie_apart_dispute_f_rev():
    assert fit(pair(apart=0.02)).reason == Reason.F_REV_MISMATCH


def test_a_sideband_that_is_missing_between_two_others_disputes_f_rev():
    assert fit([peak(-10), 0 * AXIS, peak(-10)]).reason == Reason.F_REV_MISMATCH


def test_every_check_is_reached():
    assert {check.reason for check in CHECKS} <= {*NO_VALUE, *NOT_OK, Reason.NO_SATELLITES}


IMPOSTORS = {
    "a tone": peak(-28, 1e-4),
    "a kink of the floor": 0.25 * np.exp(-abs(AXIS - 0.25) / 0.015),
    "a ripple of the floor": 0.045 * np.sin(2 * np.pi * AXIS / 0.012),
    "a drifting tone": [[peak(-27, 6e-4, 0.3 + 2e-3 * quarter)[None]] for quarter in range(4)],
}


@pytest.mark.parametrize("name", IMPOSTORS)
def test_an_impostor_is_never_ok(name):
    signal = np.reshape(IMPOSTORS[name], (-1, 1, BINS))
    found = [fit(signal, seed=seed, samples=150).quality for seed in range(6)]
    assert Quality.OK not in found


@pytest.mark.parametrize("name", ["a tone", "a kink of the floor"])
def test_a_fainter_beam_is_found_beside_an_impostor(name):
    average = fit([IMPOSTORS[name] + peak(-29, tune=0.4)], samples=150)
    assert average.quality == Quality.OK
    assert average.tune == pytest.approx(0.4, abs=1e-3)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    peaks=st.lists(
        st.tuples(st.floats(-35, 40), st.floats(5e-5, 0.06), st.floats(0, 0.5)), max_size=3
    ),
    seen=st.tuples(st.floats(0, 0.5), st.floats(0, 0.5)),
    sides=st.integers(1, 3),
    samples=st.sampled_from([1, 25, 10_000]),
)
def test_any_spectrum_gives_numbers_or_reasons(peaks, seen, sides, samples):
    row = sum((peak(*each) for each in peaks), 0 * AXIS)
    average = fit([row] * (sides - 1) + cut([row], *seen), samples=samples)
    assert average.reason != Reason.FAILURE
    assert math.isfinite(average.tune + average.sigma) == (average.quality <= Quality.WEAK)
    for value, sigma, reason in (getattr(average, name) for name in MEASUREMENTS):
        assert math.isfinite(value + sigma) == (not reason)


def test_intervals_count_frame_periods_whatever_becomes_of_the_frames():
    scene = Scene()
    chain = Chain(Acquisition(**scene.acquisition()), Estimation(average_time=0.01), False)
    samples, ended = (frame.samples for frame in frames(scene, None, 0)), []
    for periods, is_good in [(1, True)] * 9 + [(1, False), (1, True), (25, True), (4, True)]:
        chain.process(next(samples) if is_good else [], periods=periods)
        if interval := chain.intervals.take():
            ended.append((interval.start, interval.frames))
    assert ended == [(0, 9), (10, 1), (30, 2)]


def test_replay_the_monitor_and_the_api_give_the_same_rows(tmp_path, capsys):
    beam = {"width": UPPER, "lower_width": LOWER, "synchrotron_tune": 3e-3}
    scene = {"beam": beam, "trajectory": {"shape": "constant"}, "digitiser": {"band": BOTH["band"]}}
    recording, table, plot = (tmp_path / name for name in ("beam.npy", "slow.csv", "slow.png"))
    np.save(recording, [frame.samples for frame in frames(Scene.model_validate(scene), 110, 0)])
    given = BOTH | {"average_time": 0.05, "machine": RING}
    options = [
        "--sample-rate",
        "16e6",
        "--f-rev",
        "5e6",
        "--band",
        "32.5e6:37.5e6",
        "--average-time",
        "0.05",
    ]
    options += itertools.chain(*(("--set", f"machine.{k}={v}") for k, v in RING.items()))
    assert main(["replay", f"{recording}", f"--averages={table}", f"--plot={plot}", *options]) == 0
    assert "2 intervals: 2 OK" in capsys.readouterr().out
    header = "time,tune,sigma,quality,chromaticity,momentum_spread,synchrotron_tune,"
    assert table.read_text().startswith(header)
    rows = list(csv.DictReader(table.read_text().splitlines()))
    for found in (
        list(schottky_tune.replay_averages(recording, **given)),
        averages(110, scene, **given),
    ):
        assert [float(row["time"]) for row in rows] == pytest.approx([a.time for a in found])
        assert [float(row["chromaticity"]) for row in rows] == [a.chromaticity.value for a in found]
    assert float(rows[1]["time"]) == pytest.approx(1.5 * 49 * 1.024e-3)
    assert float(rows[1]["synchrotron_tune"]) == pytest.approx(3e-3, rel=0.03)
    assert main(["replay", f"{recording}", f"--averages={recording}", *options]) == 2


def test_nothing_that_was_in_memory_before_reaches_an_intervals_sums(monkeypatch):
    expected = fit(pair())
    monkeypatch.setattr(np, "empty", lambda shape, dtype=float: np.full(shape, np.nan, dtype))
    interval = interval_of(pair())
    monkeypatch.undo()
    assert fit(interval)[:5] == expected[:5]
    assert not expected.reason


@pytest.mark.parametrize(("model_tune", "tracked"), [(0.49, 4), (0.8, 0), (-0.3, 0)])
def test_a_track_off_the_grid_is_not_summed(model_tune, tracked):
    """A witness that doubts a tune of large sigma puts its own that far away."""
    seen = Estimate(0.47, 0.08, presence=1.0, model_tune=model_tune)
    assert interval_of([peak(-10)], facts={"estimate": seen}).totals.tracked == tracked


def test_a_step_cannot_take_a_combs_spacing_through_zero():
    means, comb = means_of(interval_of(pair()), 0.1), np.array([50, 1200, 9, -0.2, 0.3, 0.01, 1])
    assert (_limited(comb, means) > 0).all()
