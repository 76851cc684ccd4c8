"""What preprocessing hands to the estimators, and what their model of the beam hands back."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Complexes = NDArray[np.complex64]

NO_LINE = (0.0, math.inf)
MAX_SIDES = 8
"""In a wider band, sides four harmonics apart share a row: their sidebands are much alike."""


class Sides(NamedTuple):
    """The unfolded spectrum. Side j spans j / 2 to (j + 1) / 2 times f_rev, and so holds one
    sideband: an upper one if j is even. Each is a row on a grid of tunes from 0 to 0.5."""

    x: Floats
    w: Floats
    first: int
    """The side of row 0."""

    @property
    def numbers(self) -> range:
        return range(self.first, self.first + len(self.x))

    def covering(self, tune: float, reach: float) -> list[int]:
        """The sides that have samples within reach of a tune."""
        first, last = (
            max(round(end * 2 * self.w.shape[1]), 0) for end in (tune - reach, tune + reach)
        )
        return [side for side, w in enumerate(self.w, self.first) if w[first : last + 1].any()]


class Spectrum(NamedTuple):
    """One frame folded onto the tune grid, where bin k is at tune k × 0.5 / L."""

    x: Floats
    """Soft-binned sum of power ÷ noise floor, so that x / w averages 1 on noise."""
    w: Floats
    """Independent spectrum samples in each bin; 0 where masked, out of band or empty."""
    sides: Sides
    """The same for each sideband apart, on a grid that may be finer."""
    f_rev_hz: float
    resolution: float
    """Spacing of the spectrum's samples, in tune."""
    smear: float = 0.0
    """RMS broadening of a sideband by an f_rev ramp within the frame, in tune."""
    line: tuple[float, float] = NO_LINE
    """Where lines are signal: the tune and the sigma of the strongest, if it is coherent."""
    power: Floats = np.empty(0, np.float32)
    """Power ÷ noise floor before the folding, valid until the next frame."""
    weight: Floats = np.empty(0, np.float32)
    """Independent samples in each of its bins; 0 where hidden."""
    power_with_lines: Floats = np.empty(0, np.float32)
    """The same as `power`, before any line was taken out."""
    first_harmonic: float = 0.0
    """The frequency of its first bin ÷ f_rev."""


class Advice(NamedTuple):
    """What the model of the beam tells the front end about the next frame."""

    beam_lines: Floats = np.empty((MAX_SIDES, 0), np.float32)
    """By side modulo MAX_SIDES and by tune: up to this strength, a line is the beam's own."""
    f_rev_error: float = 0.0
    """Relative correction of f_rev that brings the sidebands together."""
    is_tracking: bool = False
    wide_sideband: tuple[float, float] = (0.0, 0.0)
    """The tune and the reach of a sideband so wide that it could pass for the floor."""
    other_plane: tuple[float, float] | None = None
    """The tune and the reach of the other plane's sideband, where it is to be hidden."""
