"""What preprocessing hands to the estimators."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Complexes = NDArray[np.complex64]


class Spectrum(NamedTuple):
    """One frame folded onto the tune grid, where bin k is at tune k × 0.5 / L."""

    x: Floats
    """Soft-binned sum of power ÷ noise floor, so that x / w averages 1 on noise."""
    w: Floats
    """Independent spectrum samples in each bin; 0 where masked, out of band or empty."""
    f_rev_hz: float
    resolution: float
    """Spacing of the spectrum's samples, in tune."""
    smear: float
    """RMS broadening of a sideband by an f_rev ramp within the frame, in tune."""
    lines: Doubles
    """Coherent lines left in x, as rows of (tune, sigma); empty where lines are removed."""
    power: Floats = np.empty(0, np.float32)
    """Power ÷ noise floor before the folding, valid until the next frame."""
    weight: Floats = np.empty(0, np.float32)
    """Independent samples in each of its bins; 0 where hidden."""
    first_harmonic: float = 0.0
    """The frequency of its first bin ÷ f_rev."""
    removed: Floats = np.empty(0, np.float32)
    """The weight × (power − 1) that each bin lost with a line; empty if no line was found."""
