"""From the spectra of like cycles to a curve."""

import math

import numpy as np
import pytest

from estimators.settings import Estimation
from estimators.stacks import CycleSpectra, Stack, StackHistory, StackTracker
from preprocessing.folding import spectrum_of
from preprocessing.settings import Acquisition

ACQUISITION = Acquisition(sample_rate=16e6, f_rev=5e6, band=(35e6, 37.5e6))
BINS = 2560
POINTS = 160
TUNES = 0.3 + 0.02 * np.sin(np.arange(POINTS) / 30)
WIDTH = 2e-3
FAINT = 0.1
"""The peak ÷ the floor of the reference sideband at −30 dB."""


def cycle(seed, height=FAINT, shift=0.0, f_rev_ratio=1.0, line=0.0, points=range(POINTS)):
    rng = np.random.default_rng(seed)
    resolution = 0.5 / BINS / f_rev_ratio
    axis = np.arange(BINS) * resolution
    spectrum = spectrum_of(np.ones(BINS), resolution, ACQUISITION)
    spectra = CycleSpectra(math.inf)
    for point in points:
        mean = 1 + height * np.exp(-0.5 * ((axis - TUNES[point] - shift) / WIDTH) ** 2)
        spectrum.power[:] = mean * rng.exponential(size=BINS)
        spectrum.power[800] += line
        spectra.add(point, spectrum, tune_sigma=0.0, is_ok=False)
    return spectra


def curve_of(cycles):
    """They are given the newest first."""
    return StackTracker(ACQUISITION, Estimation()).measure(Stack(1, "", (tuple(cycles),)))[0]


def known(curve):
    return np.isfinite(curve.tune).mean()


@pytest.fixture(scope="module")
def faint():
    return [cycle(seed) for seed in range(20)]


def test_twenty_cycles_show_what_one_does_not(faint):
    curve = curve_of(faint)
    assert known(curve) > 0.85
    assert np.nanmean(abs(curve.tune - TUNES)) < 0.45e-3
    assert known(curve_of(faint[:1])) == 0


def test_each_cycle_is_folded_with_its_own_f_rev_and_a_standing_line_is_hidden():
    curves = [  # one stack's error scatters from 0.2e-3 to 0.6e-3
        curve_of(cycle(first + k, f_rev_ratio=1 + 0.003 * k, line=6.0) for k in range(20))
        for first in range(0, 160, 20)
    ]
    assert np.mean([known(curve) for curve in curves]) > 0.85
    assert np.nanmean([abs(curve.tune - TUNES) for curve in curves]) < 0.45e-3


def test_noise_gives_no_tune_even_if_it_repeats():
    noise = [cycle(seed, height=0.0) for seed in range(20)]
    assert known(curve_of(noise)) == 0
    assert known(curve_of(noise[:1] * 20)) == 0


@pytest.mark.parametrize(("changed", "shift"), [(7, 3e-3), (2, 0.03)])
def test_a_change_of_the_machine_gives_neither_a_blend_nor_the_old_tune(faint, changed, shift):
    newest = [cycle(100 + seed, shift=shift) for seed in range(changed)]
    assert known(curve_of(newest + faint[changed:])) == 0


def test_a_strong_beam_may_jitter_a_little():
    curve = curve_of(cycle(seed, height=30, shift=2e-4 * (-1) ** seed) for seed in range(4))
    assert known(curve) > 0.9


def test_there_is_no_tune_where_the_newest_cycle_has_no_frames(faint):
    tune = curve_of([cycle(50, points=[*range(60), 65, *range(100, POINTS)]), *faint]).tune
    assert np.isnan(tune[66:100]).all()
    assert np.isfinite(tune[40:65]).any()


def test_a_coupled_copy_is_not_the_planes_own_tune():
    both = ACQUISITION.model_copy(update={"channels": 2, "plane": "both"})
    planes = tuple(tuple(cycle(seed, height) for seed in range(3)) for height in (1.0, 3.0))
    x, y = StackTracker(both, Estimation()).measure(Stack(1, "", planes))
    assert known(x) == 0
    assert known(y) > 0.9


def test_memory_is_bounded_by_the_stalest_type_and_then_the_oldest_cycles(faint):
    history = StackHistory(memory_mb=3.5 * faint[0].bytes / 1e6)
    history.add(1, "other", faint[:1], cycles=20)
    stacks = [history.add(number, "own", faint[:1], cycles=20) for number in range(2, 8)]
    assert [stack.cycles for stack in stacks] == [1, 2, 3, 3, 3, 3]
    assert history.bytes == 3 * faint[0].bytes
    assert history.add(8, "other", faint[:1], cycles=20).cycles == 1

    cut = CycleSpectra(most_bytes=0.6 * faint[0].bytes)
    for point in range(POINTS):
        cut.add(point, spectrum_of(np.ones(BINS), 0.5 / BINS, ACQUISITION), 0.0, is_ok=True)
    assert 0 < cut.points < POINTS
