"""What preprocessing hands to the estimators, and the one thing that they hand back."""

import math

import numpy as np

from preprocessing.arrays import FloatRows, Floats
from preprocessing.kernels.jit import kernel
from preprocessing.kernels.state import State

NO_LINE = (0.0, math.inf)
NO_STRETCH = (0.0, 0.0)
"""Where a tune and its reach are asked for, but there is none."""
MAX_SIDES = 8
"""In a wider band, sides four harmonics apart share a row: their sidebands are much alike."""
_NO_BINS = np.empty(0, np.float32)


class Sides(State):
    """The unfolded spectrum. Side j spans j / 2 to (j + 1) / 2 times f_rev, and so holds one
    sideband: an upper one if j is even. Each is a row on a grid of tunes from 0 to 0.5."""

    x: FloatRows
    w: FloatRows
    """As in `Spectrum`, sides × bins."""
    first: int
    """The side of row 0."""

    def __init__(self, x: Floats, w: Floats, first: int) -> None:
        self.x = x
        self.w = w
        self.first = first

    @property
    def numbers(self) -> range:
        """The sides that have a row."""
        return range(self.first, self.first + len(self.x))

    def covering(self, tune: float, reach: float) -> list[int]:
        """The sides that have samples within reach of a tune."""
        return [side for side in self.numbers if self._covers(side, tune, reach)]

    @kernel
    def _covers(self, side: int, tune: float, reach: float) -> bool:
        w = self.w[side - self.first]
        bins_per_tune = 2 * len(w)
        first = max(round((tune - reach) * bins_per_tune), 0)
        last = max(round((tune + reach) * bins_per_tune), 0)
        samples = 0.0
        for k in range(first, min(last + 1, len(w))):
            samples += w[k]
        return samples > 0


class Spectrum(State):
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
    smear: float
    """RMS broadening of a sideband by an f_rev ramp within the frame, in tune."""
    line: tuple[float, float]
    """Where lines are signal: the tune and the sigma of the strongest, if it is coherent."""
    power: Floats
    """Power ÷ noise floor before the folding."""
    weight: Floats
    """Independent samples in each of its bins; 0 where hidden."""
    power_with_lines: Floats
    """The same as `power`, before any line was taken out."""
    first_harmonic: float
    """The frequency of its first bin ÷ f_rev."""
    repeat: int
    """How many frames ago the same samples came before; 0 if they are new."""
    has_reference: bool
    """Whether a beam-off reference has been divided out."""

    def __init__(self, x: Floats, w: Floats, sides: Sides, f_rev_hz: float, resolution: float):
        self.x = x
        self.w = w
        self.sides = sides
        self.line = NO_LINE
        self.f_rev_hz = f_rev_hz
        self.resolution = resolution
        self.power = _NO_BINS
        self.weight = _NO_BINS
        self.power_with_lines = _NO_BINS

    @property
    def highest_harmonic(self) -> float:
        """The band's upper end ÷ f_rev: the most that a relative error of f_rev moves a tune."""
        return self.first_harmonic + self.resolution * len(self.power)


class Advice(State):
    """All that the estimators tell the front end about one plane's next frame."""

    beam_lines: FloatRows
    """By side modulo MAX_SIDES and by tune: up to this strength, a line is the beam's own."""
    has_lines: bool
    """Without this, `beam_lines` does not count."""
    f_rev_error: float
    """Relative correction of f_rev that brings the sidebands together."""
    is_tracking: bool
    wide_sideband: tuple[float, float]
    """The tune and the reach of a sideband so wide that it could pass for the floor."""
    coupled_sideband: tuple[float, float]
    """The tune and the reach of the other plane's sideband, where it is to be hidden."""

    def __init__(self, bins: int = 0) -> None:
        self.beam_lines = np.zeros((MAX_SIDES, bins), np.float32)

    def clear(self) -> None:
        """Withdraw what the model of the beam has advised."""
        self.has_lines = False
        self.is_tracking = False
        self.f_rev_error = 0.0
        self.wide_sideband = NO_STRETCH
