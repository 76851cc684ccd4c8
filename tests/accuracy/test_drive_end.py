"""A drive that outshines the tune ends, and nothing of it may be remembered."""

import numpy as np
import pytest
import scipy.fft

from tests.beam_data import BEAM_DATA, needs_beam_data
from tests.signal_parts import (
    ONE_SIDEBAND,
    TUNE,
    TURNS,
    Signal,
    assert_reads,
    both_estimators,
    read,
    read_turns,
)


def assert_follows_the_end_of_a_drive(tunes, end, tune):
    assert not np.isnan(tunes[end - 1])
    assert_reads(tunes[end:], tune, share=0.5)
    assert not np.isnan(tunes[end + 4 :]).any()


@both_estimators
def test_the_tune_follows_the_end_of_a_drive(estimator):
    signal = Signal(30, turn_by_turn=True)
    drive = signal.tone(0.27, 2e6) * (signal.frame < 19.4)
    tunes = read_turns(signal.noise() + signal.tone(0.28, 2e3) + drive, estimator)
    assert_follows_the_end_of_a_drive(tunes, 20, 0.28)


@needs_beam_data
def test_the_measured_lhc_tune_follows_the_end_of_a_drive():
    turns = np.load(BEAM_DATA / "lhc_doros_hor.npy")[: 12 * TURNS].astype(float)
    near_tune = np.abs(scipy.fft.rfft(turns.reshape(12, TURNS)))[:, 500:650]
    amplitude = 1e3 * 2 * np.median(near_tune) / TURNS
    turn = np.arange(turns.size)
    drive = amplitude * np.cos(2 * np.pi * 0.27 * turn) * (turn < 4 * TURNS)
    assert_follows_the_end_of_a_drive(read_turns(turns + drive), 4, 0.28)


@pytest.mark.parametrize("band", [(4.55, 5.5), ONE_SIDEBAND])
def test_schottky_sidebands_follow_the_end_of_a_drive(band):
    signal = Signal(45)
    answer = signal.sidebands(2e5, tune=0.34) * (signal.frame < 30)
    tunes = read(signal.noise() + signal.sidebands(200) + answer, band=band)
    assert_follows_the_end_of_a_drive(tunes, 30, TUNE)


def test_a_distant_line_does_not_follow_a_lost_beam():
    signal = Signal(30, turn_by_turn=True)
    beam = signal.tone(0.31, 2e6) * (signal.frame < 20)
    assert np.isnan(read_turns(signal.noise() + signal.tone(0.13, 2e3) + beam)[20:]).all()
