"""Is another peak about as strong as the tracked one?

The track has the cells within `half` of `centre` to itself. A height is excess power per sample.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.beam.cells import CELLS, CELLS_PER_TUNE, SIGNIFICANT_SIGMAS, Cells
from preprocessing.arrays import Doubles, Floats
from preprocessing.kernels.jit import f32, kernel
from preprocessing.kernels.state import State

RECENT_MEMORY = 0.85
"""Per frame, so that "lately" means some seven frames."""
_RECENT_VARIANCE = 1 / (1 + RECENT_MEMORY)  # of such a running sum of noise, per sample in it
_CROSSING_MEMORY = 0.97  # per frame: a rival that the track has reached stays for some 30 frames
_SUDDEN_SHARE = 0.6  # of its height: one frame's powers scatter, so a rival in it counts for less
_EXCESS = 0  # its column in the cumulative sums
_SAMPLES = 1


class _Window(NamedTuple):
    height: float
    """0 if no window is significant."""
    cell: int
    """Its middle."""


@kernel
def _cumulative(excess: Floats, samples: Floats) -> Doubles:
    """(CELLS + 1, 2): the sums of both over the cells below each."""
    below = np.empty((CELLS + 1, 2))
    excess_sum = 0.0
    sample_sum = 0.0
    below[0, _EXCESS] = 0
    below[0, _SAMPLES] = 0
    for k in range(CELLS):
        excess_sum += excess[k]
        sample_sum += samples[k]
        below[k + 1, _EXCESS] = excess_sum
        below[k + 1, _SAMPLES] = sample_sum
    return below


@kernel
def _highest_window(cells: Cells, centre: int, half: int, nearest: int, variance: float) -> _Window:
    """The highest significant window as wide as the track's, at least `nearest` cells from it.

    `variance` is that of the excess on noise, per sample.
    """
    below = _cumulative(cells.excess, cells.samples)
    own_samples = cells.around(centre, half).samples
    best = _Window(height=0.0, cell=centre)
    for middle in range(centre % half, CELLS + half, half):
        if abs(middle - centre) < nearest:
            continue
        # An unsigned index spares numba its test for a negative one.
        first = np.uint64(max(middle - half, 0))
        stop = np.uint64(min(middle + half + 1, CELLS))
        excess = below[stop, _EXCESS] - below[first, _EXCESS]
        samples = below[stop, _SAMPLES] - below[first, _SAMPLES] + 1e-6
        if excess**2 > SIGNIFICANT_SIGMAS**2 * variance * (samples + 1):
            height = excess / max(samples, own_samples)
            if height > best.height:
                best = _Window(height=height, cell=middle)
    return best


class Rivals(State):
    """Keeps a running sum of the recent frames, with the tracked sideband left out."""

    lasting: float
    """The power of the strongest peak that has lately stood in one place ÷ the track's."""
    strongest: float
    """The same for any peak, also one that moves or has only just come."""
    track_cell: int
    """Where the track was in the last frame."""
    _lasting_cell: int
    _recent: Cells
    _track_excess: float
    """The running sum of what `_recent` leaves out."""
    _moving_height: float
    """The running mean of each frame's highest other peak, wherever that was."""

    def __init__(self) -> None:
        self._recent = Cells()

    @property
    def tune(self) -> float:
        """Of the lasting rival."""
        return self._lasting_cell / CELLS_PER_TUNE

    @kernel
    def recent_excess(self, centre: int, half: int) -> float:
        """Per frame, within `half` cells of a cell."""
        return self._recent.around(centre, half).power * (1 - RECENT_MEMORY)

    @kernel
    def update(self, now: Cells, centre: int, half: int, is_new_track: bool) -> None:
        """Take a frame, and renew the public fields."""
        cell_before = min(self.track_cell, CELLS - 1)
        has_jumped = is_new_track and abs(cell_before - centre) > half
        excess_before = self._track_excess
        if has_jumped:
            excess_before = self._recent.around(centre, half).power
        self._add(now, centre, half, 0.0 if is_new_track else _CROSSING_MEMORY)
        if has_jumped:
            self._leave_behind(now, cell_before, half)
        own = now.around(centre, half)
        self._track_excess = RECENT_MEMORY * excess_before + own.power
        self.track_cell = centre
        own_height = max(self._track_excess / self._recent.around(centre, half).samples, 1e-6)

        standing = _highest_window(self._recent, centre, half, nearest=0, variance=_RECENT_VARIANCE)
        in_frame = _highest_window(now, centre, half, nearest=2 * half + 1, variance=1.0)
        memory = RECENT_MEMORY if in_frame.height else _CROSSING_MEMORY
        self._moving_height = memory * self._moving_height + (1 - RECENT_MEMORY) * in_frame.height
        sudden = _SUDDEN_SHARE * in_frame.height / max(own_height, own.power / own.samples)

        self._lasting_cell = standing.cell
        self.lasting = standing.height / own_height
        self.strongest = max(self.lasting, self._moving_height / own_height, sudden)

    @kernel
    def _add(self, now: Cells, centre: int, half: int, memory_at_track: float) -> None:
        """Add a frame to the running sum. At the track, what was there before only fades."""
        excess = self._recent.excess
        samples = self._recent.samples
        new_excess = now.excess
        new_samples = now.samples
        for k in range(CELLS):
            faded = excess[k] * f32(memory_at_track)
            added = excess[k] * f32(RECENT_MEMORY) + new_excess[k]
            excess[k] = faded if centre - half <= k <= centre + half else added
            # The last term keeps out subnormal floats, which would be slow.
            samples[k] = samples[k] * f32(RECENT_MEMORY) + new_samples[k] + f32(1e-12)

    @kernel
    def _leave_behind(self, now: Cells, cell: int, half: int) -> None:
        """The peak that the track was on is a rival, as far as this frame allows it to be there."""
        there = now.around(cell, half)
        most_per_frame = there.power + SIGNIFICANT_SIGMAS / 2 * math.sqrt(there.samples)
        allowed = most_per_frame / (1 - RECENT_MEMORY)
        self._recent.excess[cell] += RECENT_MEMORY * max(min(self._track_excess, allowed), 0.0)
        self._moving_height = 0.0
