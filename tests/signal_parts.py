"""Signals put together from noise, bands and tones, which share no code with the simulators.

Frequencies are in units of f_rev, and powers in units of one spectrum bin's noise.
"""

import numpy as np
import pytest
import scipy.fft

from estimators.chain import Chain
from estimators.reading import Quality
from estimators.settings import Estimation
from preprocessing.settings import Acquisition

F_REV_HZ, RATE, LENGTH, CENTRE, TUNE = 2.5e6, 1.28, 4096, 5.04, 0.32
LHC_HZ, TURNS = 11245.5, 2048
ONE_SIDEBAND = (5.2, 5.45)

both_estimators = pytest.mark.parametrize("estimator", ["bayes", "classical"])


class Signal:
    """Makes the parts of a run of IQ frames, or of turn-by-turn frames."""

    def __init__(self, frames, seed=0, turn_by_turn=False):
        self.random = np.random.default_rng(seed)
        self.length, rate, self.centre = (TURNS, 1, 0) if turn_by_turn else (LENGTH, RATE, CENTRE)
        self.frame = np.arange(frames * self.length) / self.length
        self.turn = self.frame * self.length / rate
        self.axis = self.centre + scipy.fft.fftfreq(self.frame.size, 1 / rate)

    def noise(self, density=1.0):
        white = self.random.normal(size=(self.axis.size, 2)) @ [1, 1j]
        return scipy.fft.ifft(white * np.sqrt(density * self.axis.size / 2))

    def band(self, place, power, width=1.5e-3):
        shape = np.exp(-0.5 * ((self.axis - place) / width) ** 2)
        return self.noise(shape / shape.mean() * power / self.length)

    def sidebands(self, power, tune=TUNE):
        return self.band(5 - tune, power) + self.band(5 + tune, power)

    def tone(self, place, power):
        phase = (place - self.centre) * self.turn + self.random.uniform()
        return np.sqrt(power / self.length) * np.exp(2j * np.pi * phase)


def read(samples, estimator="bayes", band=(4.55, 5.5), closed_frames=0):
    """Each frame's tune, or NaN where it is not OK."""
    acquisition = Acquisition(
        sample_rate=RATE * F_REV_HZ,
        frame_length=LENGTH,
        center_frequency=CENTRE * F_REV_HZ,
        band=(band[0] * F_REV_HZ, band[1] * F_REV_HZ),
        f_rev=F_REV_HZ,
    )
    return _tunes(acquisition, samples.astype(np.complex64), estimator, closed_frames)


def read_turns(samples, estimator="bayes", closed_frames=0):
    acquisition = Acquisition(turn_by_turn=True, f_rev=LHC_HZ, frame_length=TURNS)
    return _tunes(acquisition, samples.real, estimator, closed_frames)


def _tunes(acquisition, samples, estimator, closed_frames):
    chain = Chain(acquisition, Estimation(estimator=estimator), switchable=False)
    tunes = []
    for index, frame in enumerate(samples.reshape(-1, acquisition.frame_length)):
        chain.front_end.set_gate(is_closed=index < closed_frames)
        reading = chain.process(np.ascontiguousarray(frame))
        tunes.append(reading.tune if reading.quality == Quality.OK else np.nan)
    return np.array(tunes[closed_frames:])


def assert_reads(tunes, tune, share=0.8):
    is_ok = ~np.isnan(tunes)
    assert is_ok.mean() >= share
    assert tunes[is_ok] == pytest.approx(tune, abs=1e-3)
