"""A coarse spectrum, for power that is only compared between stretches."""

from typing import NamedTuple

import numpy as np

from preprocessing.arrays import Floats
from preprocessing.folding import resample
from preprocessing.kernels.jit import clear, f32, kernel
from preprocessing.kernels.state import State

CELLS = 512
CELLS_PER_TUNE = 2 * CELLS
"""Where the cells span the tunes from 0 to 0.5."""
SIGNIFICANT_SIGMAS = 4.5
"""Noise reaches this in one of 1,000 frames, somewhere on the axis."""
LEAST_REACH_TUNE = 4e-3
"""To either side of the track: even a line has so much of the axis to itself."""


class Sums(NamedTuple):
    """Over a stretch of a spectrum."""

    power: float
    samples: float
    """Never quite 0, so that it can be divided by."""


@kernel
def sums_between(power: Floats, samples: Floats, first: int, stop: int) -> Sums:
    """Over the bins from `first` up to `stop`, as far as they exist."""
    first = max(first, 0)
    stop = max(stop, 0)
    power_inside = power[first:stop]
    samples_inside = samples[first:stop]
    power_sum = f32(0)
    sample_sum = f32(1e-6)
    for k in range(len(power_inside)):
        power_sum += power_inside[k]
        sample_sum += samples_inside[k]
    return Sums(power=np.float64(power_sum), samples=np.float64(sample_sum))


class Cells(State):
    """One frame, or a running sum or mean of frames. Each array is (CELLS,)."""

    excess: Floats
    """Power above the floor, in units of one sample's noise."""
    samples: Floats

    def __init__(self) -> None:
        self.excess = np.zeros(CELLS, np.float32)
        self.samples = np.zeros(CELLS, np.float32)

    @kernel
    def fill(self, x: Floats, w: Floats) -> None:
        """Take a folded spectrum."""
        excess = self.excess
        samples = self.samples
        clear(excess)
        clear(samples)
        resample(x, excess)
        resample(w, samples)
        for k in range(CELLS):
            excess[k] -= samples[k]

    @kernel
    def around(self, centre: int, half: int) -> Sums:
        """The excess and the samples within `half` cells of a cell."""
        return sums_between(self.excess, self.samples, centre - half, centre + half + 1)
