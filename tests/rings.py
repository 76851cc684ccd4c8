"""A slow ring's signal from filtered noise and tones, which shares nothing with the simulator."""

import numpy as np

F_REV_HZ = 170e3
TUNE = 0.31
MEASURED_DB = {1: 24, 2: 19, 3: 30, 4: 58, 5: 27, 6: 21, 8: 37, 12: 29}
"""Harmonics like those of a measured sum signal with four bunches."""


def slow_ring(rate_hz, length, harmonics_db, *, frames=4, height=100, tunes=(TUNE,), seed=0):
    """Sidebands of this `height` over the floor below 2 MHz, and harmonics in dB over one bin."""
    random = np.random.default_rng(seed)
    count = frames * length
    frequencies_hz = np.fft.rfftfreq(count, 1 / rate_hz)
    folded = np.abs((frequencies_hz / F_REV_HZ + 0.5) % 1 - 0.5)
    shape = sum(np.exp(-0.5 * ((folded - tune) / 2e-3) ** 2) for tune in tunes)
    gain = np.sqrt(1 + height * shape * (frequencies_hz < 2e6))
    samples = np.fft.irfft(np.fft.rfft(random.normal(size=count)) * gain, count)
    turns = np.arange(count) * F_REV_HZ / rate_hz
    for number, level_db in harmonics_db.items():
        amplitude = 2 * 10 ** (level_db / 20) / np.sqrt(length)
        samples += amplitude * np.cos(2 * np.pi * (number * turns + random.random()))
    return samples.astype(np.float32)
