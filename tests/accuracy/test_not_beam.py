"""What is not beam: skirts, IQ images, mains lines, spurs, and what stands outside the gate."""

import numpy as np
import pytest
import scipy.fft

from tests.signal_parts import (
    LHC_HZ,
    ONE_SIDEBAND,
    TUNE,
    TURNS,
    Signal,
    assert_reads,
    both_estimators,
    read,
    read_turns,
)


def test_a_faint_beam_is_read_beside_the_skirts_of_a_90_db_harmonic():
    signal = Signal(60)
    skirts = signal.noise(0.4 / (4e-4**2 + (signal.axis - 5) ** 2) / 10)
    samples = signal.noise() + signal.sidebands(30) + signal.tone(5, 1e9) + skirts
    assert_reads(read(samples), TUNE)


@pytest.mark.parametrize("band", [(4.55, 5.5), (5.06, 5.45)])
def test_an_iq_image_is_not_the_tune_wherever_its_source_lies(band):
    signal = Signal(30)
    mixed = signal.sidebands(60) + signal.band(5, 1e6)
    image = scipy.fft.ifft(scipy.fft.fft(mixed.conj()) * 0.03 * np.exp(3j * signal.axis))
    assert_reads(read(signal.noise() + mixed + image, band=band), TUNE)


def test_a_spur_on_a_sideband_does_not_become_the_beams_own_line():
    signal = Signal(60)
    spurs = signal.tone(5 + TUNE + 1.5e-3, 2000) + signal.tone(5 + TUNE + 5e-3, 35)
    assert_reads(read(signal.noise() + signal.sidebands(25) + spurs)[8:], TUNE, share=0.7)


def mains_comb(signal, mains_hz, tune, power):
    """The beam amplifies the harmonics near its tune. The mains wander by 0.03 Hz."""
    hertz = mains_hz + 0.03 * np.sin(2 * np.pi * signal.turn / LHC_HZ / 20)
    phase = 2 * np.pi * np.cumsum(hertz) / LHC_HZ
    orders = round(tune * LHC_HZ / mains_hz) + np.arange(-8, 9)
    gains = 1 / np.hypot(1, (orders * mains_hz / LHC_HZ - tune) / 1e-3)
    teeth = (
        gain * np.exp(1j * order * (phase + order))
        for order, gain in zip(orders, gains, strict=True)
    )
    return np.sqrt(power / TURNS) * sum(teeth)


@both_estimators
@pytest.mark.parametrize(("mains_hz", "tune"), [(50.02, 0.3098), (59.97, 0.2845)])
def test_the_tune_is_read_through_a_mains_comb(mains_hz, tune, estimator):
    signal = Signal(30, turn_by_turn=True)
    samples = (
        signal.noise() + signal.band(tune, 300, 1e-3) + mains_comb(signal, mains_hz, tune, 2e4)
    )
    assert_reads(read_turns(samples, estimator), tune)


def test_a_mains_comb_alone_is_never_ok_and_spares_a_coherent_tune():
    signal = Signal(20, turn_by_turn=True)
    samples = signal.noise() + mains_comb(signal, 50, 0.31, 5e3)
    assert np.isnan(read_turns(samples)).all()
    beside_a_tooth = 0.3121
    tunes = read_turns(samples + signal.tone(beside_a_tooth, 1e5))
    assert tunes == pytest.approx(beside_a_tooth, abs=1e-4)


@pytest.mark.parametrize("width", [0.012, 0.1])
def test_a_closed_gate_teaches_a_resonators_hump(width):
    signal = Signal(110)
    response = 1 / (1 + (2 * (signal.axis - 5 - TUNE - 0.3 * width) / width) ** 2)
    beam = signal.band(5 + TUNE, 400) * (signal.frame >= 70)
    tunes = read(signal.noise(1 + 10 * response) + beam, band=ONE_SIDEBAND, closed_frames=50)
    assert np.isnan(tunes[:20]).all()
    assert_reads(tunes[20:], TUNE)


def test_a_closed_gate_teaches_a_line_that_would_pass_for_the_tune():
    signal = Signal(60, turn_by_turn=True)
    beam = signal.tone(0.31, 1e3) * (signal.frame >= 45)
    tunes = read_turns(signal.noise() + signal.tone(0.21, 1e4) + beam, closed_frames=40)
    assert np.isnan(tunes[:5]).all()
    assert_reads(tunes[5:], 0.31)


@pytest.mark.parametrize(
    ("band", "outside", "absent_frames"),
    [(ONE_SIDEBAND, 0.1, 0), (ONE_SIDEBAND, 1, 16), ((4.55, 5.5), 1, 0)],
    ids=["weaker outside", "absent for a while", "with a partner"],
)
def test_beam_that_remains_outside_the_gate_is_spared(band, outside, absent_frames):
    signal = Signal(90)
    remnant = signal.sidebands(outside * 300, TUNE + 1.5e-3) * (signal.frame >= absent_frames)
    beam = np.where(signal.frame < 64, remnant, signal.sidebands(300))
    assert_reads(read(signal.noise() + beam, band=band, closed_frames=64)[2:], TUNE)
