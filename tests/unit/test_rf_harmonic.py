"""f_rev of a slow ring with several bunches is right or refused, and never a multiple."""

import contextlib

import numpy as np
import pytest

from preprocessing.errors import NoSignal
from preprocessing.front_end import FrontEnd
from preprocessing.settings import Acquisition
from schottky_tune import simulation
from schottky_tune.simulation import Scene
from tests.rings import F_REV_HZ, MEASURED_DB, slow_ring

RANGE = (160e3, 180e3)
RF_ONLY = {4: 58, 8: 37, 12: 30, 16: 25}


def answers(harmonics_db, f_rev_range=None, rate_hz=5e6, length=16384, frames=4, **ring):
    """For each frame, its f_rev ÷ the true one, or the refusal."""
    acquisition = Acquisition(
        sample_rate=rate_hz, frame_length=length, f_rev="auto", f_rev_range=f_rev_range
    )
    front_end = FrontEnd(acquisition)
    found = []
    for frame in np.split(slow_ring(rate_hz, length, harmonics_db, frames=frames, **ring), frames):
        try:
            found.append(round(front_end.process(frame).f_rev_hz / F_REV_HZ, 4))
        except NoSignal as refusal:
            found.append(str(refusal))
    return found


@pytest.mark.parametrize("f_rev_range", [None, RANGE])
@pytest.mark.parametrize(("rate_hz", "length"), [(5e6, 16384), (100e6, 1 << 18)])
def test_a_sum_signal_without_sidebands_gives_f_rev(rate_hz, length, f_rev_range):
    assert answers(MEASURED_DB, f_rev_range, rate_hz, length, frames=2, height=0) == [1, 1]


@pytest.mark.parametrize("f_rev_range", [None, RANGE])
@pytest.mark.parametrize("height", [100, 1.5])
@pytest.mark.parametrize("harmonics_db", [{4: 58}, RF_ONLY, {10: 58, 20: 40}])
def test_sidebands_number_the_rf_harmonic(harmonics_db, height, f_rev_range):
    assert answers(harmonics_db, f_rev_range, height=height) == [1] * 4


def test_two_weak_lines_forbid_the_comb_of_the_rf_harmonic():
    sparse = RF_ONLY | {20: 22, 24: 20, 3: 21, 5: 19}
    assert all("ambiguous" in answer for answer in answers(sparse, frames=8, height=0))
    assert answers(sparse, RANGE, height=0) == [1] * 4


def test_a_stray_line_in_the_range_is_no_harmonic():
    assert all("no sidebands agree" in answer for answer in answers({4.13: 58}, RANGE))


@pytest.mark.parametrize("f_rev_range", [(80e3, 90e3), (480e3, 530e3)])
def test_a_range_about_a_fraction_or_a_multiple_is_refused(f_rev_range):
    assert all("0.17 MHz" in answer for answer in answers(MEASURED_DB, f_rev_range))


def test_two_tunes_that_meet_at_half_of_f_rev_do_not_halve_it():
    found = answers(dict.fromkeys(range(1, 12), 40), tunes=(0.2, 0.3))
    assert all(answer == 1 or "ambiguous" in str(answer) for answer in found)


def last_f_rev_hz(band, seed, **parts):
    """After eight frames of a simulated ring."""
    scene = Scene(digitiser={"sample_rate": 29.75e6, "frame_length": 32768, "band": band}, **parts)
    front_end = FrontEnd(Acquisition(**scene.acquisition() | {"f_rev": "auto"}))
    *first, last = simulation.frames(scene, 8, seed)
    for frame in first:
        with contextlib.suppress(NoSignal):
            front_end.process(frame.samples)
    return front_end.process(last.samples).f_rev_hz


def test_a_tune_of_a_quarter_does_not_put_f_rev_in_doubt():
    beam = {"f_rev": 4.5e6, "harmonics_db": (50, 50, 55), "snr_db": -10}
    tune = {"shape": "constant", "tune": 0.25}
    assert last_f_rev_hz((0, 14.8e6), 0, beam=beam, trajectory=tune) == pytest.approx(4.5e6, 1e-4)


def test_stray_lines_and_wide_sidebands_make_no_fine_comb():
    beam = {"f_rev": 4313119, "snr_db": 4.6, "width": 5e-3, "harmonic_width": 3e-4}
    beam["harmonics_db"] = (44, 37.7, 46.8)
    lines = [{"frequency": 9437659, "level_db": 51.2}, {"frequency": 8906986, "level_db": 33.3}]
    found_hz = last_f_rev_hz(
        (5791540, 13270304), 255, beam=beam, trajectory={"tune": 0.31}, faults={"lines": lines}
    )
    assert found_hz == pytest.approx(4313119, 1e-4)
