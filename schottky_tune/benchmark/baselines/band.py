"""The untapered Fourier bins of the detector band, for the baselines that read raw samples."""

import math

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from preprocessing.arrays import Complexes
from preprocessing.settings import Acquisition


class Band:
    """Real samples of one channel, in any Nyquist zone, at a constant f_rev."""

    def __init__(self, acquisition: Acquisition, f_rev_hz: float) -> None:
        bin_hz = acquisition.rate_hz / acquisition.frame_length
        low, high = (edge / bin_hz for edge in acquisition.band_hz)
        index = np.arange(math.floor(low) + 1, math.ceil(high))
        self.resolution = bin_hz / f_rev_hz
        self.harmonics = index * self.resolution
        """Each bin's analogue frequency ÷ f_rev."""
        self._index = index % acquisition.frame_length

    def transform(self, samples: ArrayLike) -> Complexes:
        """Scaled so that white noise of unit variance has unit power."""
        return scipy.fft.fft(samples, norm="ortho")[self._index]
