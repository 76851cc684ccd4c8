"""The mirror image that an unbalanced IQ mixer makes of a strong line or band.

The mixer gives X[−k] + ε X[k]* in place of X[−k], where ε changes slowly with the frequency. So the
image is fitted to its source and subtracted, which spares a sideband that lies under it.
"""

from preprocessing.arrays import Complexes
from preprocessing.kernels.jit import f32, kernel

_BLOCK_BINS = 32  # that share one ε; its fit costs them one bin's worth of noise
_LEAST_REJECTION = 20.0  # in power, or 13 dB. A bunch's two sidebands are more alike than this


@kernel
def _energy(bins: Complexes) -> float:
    total = f32(0)
    for k in range(len(bins)):
        total += bins[k].real * bins[k].real + bins[k].imag * bins[k].imag
    return float(total)


@kernel
def _subtract_image(source: Complexes, source_energy: float, mirrored: Complexes) -> None:
    """By least squares, ε = Σ X[−k] X[k] ÷ Σ |X[k]|². The two blocks run opposite ways."""
    last = len(source) - 1
    overlap = 0j
    for k in range(len(source)):
        overlap += complex(mirrored[last - k]) * source[k]
    imbalance = overlap / source_energy
    for k in range(len(source)):
        mirrored[last - k] -= imbalance * source[k].conjugate()


@kernel
def remove_images(spectrum: Complexes) -> None:
    """In place, from the whole FFT of IQ samples: a source may well lie outside the band."""
    length = len(spectrum)
    pairs = (length - 1) // 2
    blocks = max(pairs // _BLOCK_BINS, 1)
    for block in range(blocks):
        first = 1 + block * pairs // blocks
        stop = 1 + (block + 1) * pairs // blocks
        above = spectrum[first:stop]
        below = spectrum[length + 1 - stop : length + 1 - first]
        energy_above = _energy(above)
        energy_below = _energy(below)
        if energy_above > _LEAST_REJECTION * energy_below:
            _subtract_image(above, energy_above, below)
        elif energy_below > _LEAST_REJECTION * energy_above:
            _subtract_image(below, energy_below, above)
