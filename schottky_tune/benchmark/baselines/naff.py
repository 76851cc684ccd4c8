"""NAFF through the optional nafflib: made for coherent lines, and shown here on noise bands."""

import nafflib
import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from preprocessing.folding import folded_tune
from preprocessing.settings import Acquisition
from schottky_tune.benchmark.baselines.band import Band


class Naff:
    """The strongest frequency of the band, after the same filtering and mask as the others get."""

    def __init__(self, acquisition: Acquisition, f_rev_hz: float) -> None:
        self._band = Band(acquisition, f_rev_hz)
        tunes = np.abs(self._band.harmonics - np.rint(self._band.harmonics))
        low, high = acquisition.searched_tunes
        self._searched = (low <= tunes) & (tunes <= high)
        self._length = 1 << (tunes.size - 1).bit_length()  # nafflib's search crops to this

    def __call__(self, samples: ArrayLike) -> float:
        band = self._band
        baseband = scipy.fft.ifft(band.transform(samples) * self._searched, self._length)
        position = nafflib.tune(baseband.astype(complex)) % 1 * self._length
        return folded_tune(band.harmonics[0] + position * band.resolution)
