"""The FFT of complex samples inside a kernel. `BandFft` computes one on the way to its bins."""

import numpy as np

from preprocessing.arrays import Complexes, Floats
from preprocessing.kernels.band_fft import BandFft
from preprocessing.kernels.jit import kernel
from preprocessing.kernels.lanes import aligned_zeros
from preprocessing.kernels.state import State


def quick_length(least: int) -> int:
    """The next power of 2, or three quarters of it."""
    power = 1 << (least - 1).bit_length()
    return 3 * power // 4 if 3 * power // 4 >= least else power


class ComplexFft(State):
    """Fill `samples`, call `transform`, and read `real` and `imag`. For a `quick_length` ≥ 128."""

    samples: Complexes
    """The transform overwrites them."""
    pairs: Floats
    """The same memory, as each sample's real and imaginary part in turn."""
    real: Floats
    imag: Floats
    _fft: BandFft
    _no_bins: Complexes

    def __init__(self, length: int) -> None:
        self.samples = aligned_zeros(length, np.complex64)
        self.pairs = self.samples.view(np.float32)
        self._fft = BandFft(2 * length, np.arange(1, length))
        self.real, self.imag = self._fft._joined.reshape(2, -1)[:, :length]
        self._no_bins = np.empty(0, np.complex64)

    @kernel
    def transform(self) -> None:
        """real[k] + i imag[k] = Σ samples[m] exp(−2πi k m / length)."""
        self._fft.transform(self.pairs, self._no_bins)
