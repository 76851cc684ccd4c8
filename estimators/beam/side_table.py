"""What each frame is correlated with: a shape for each side. Lengths are in bins."""

import numpy as np
from numpy.typing import NDArray

from estimators.sideband.shape import (
    AREA,
    CORE_RANGE,
    PARAMETERS,
    WIDTH,
    Blur,
    clean_floor,
    peak_height,
)
from preprocessing.arrays import DoubleRows, Doubles
from preprocessing.kernels.jit import clear, copy_into, kernel
from preprocessing.kernels.state import State
from preprocessing.spectrum import MAX_SIDES

_CORE_POWER = 100.0  # of one sample's noise; a floor that leaves this leaves the sideband certain
_DAMPING_MEMORY = 0.95  # per frame: the tails count again some 20 frames after a neighbour
_STILL_DAMPED = 0.8  # of full damping, which is what is left after four frames


@kernel
def row_of(side: int) -> int:
    """Where a side is kept, in this and in every other array that has a row for each side."""
    return side % MAX_SIDES


class SideTable(State):
    """Others read the fields; only the methods here write them."""

    shapes: DoubleRows
    """(MAX_SIDES, PARAMETERS), as `shape` describes. The centres are not used."""
    is_used: NDArray[np.bool_]
    """(MAX_SIDES,): whether the side carries the tune."""
    _tail_damping: Doubles
    """(MAX_SIDES,): from 0, where the tails count, to 1, where a neighbour has just spoilt them."""

    def __init__(self) -> None:
        self.shapes = np.zeros((MAX_SIDES, PARAMETERS))
        self.is_used = np.zeros(MAX_SIDES, np.bool_)
        self._tail_damping = np.zeros(MAX_SIDES)

    @kernel
    def assume_gaussians(self, area: float, width: float) -> None:
        """Look for the same Gaussian on every side, as long as nothing is learned."""
        for row in range(MAX_SIDES):
            shape = self.shapes[row]
            clear(shape)
            shape[AREA] = area
            shape[WIDTH] = width
            self.is_used[row] = True

    @kernel
    def set_shape(self, side: int, shape: Doubles, area: float, is_used: bool) -> None:
        """Give a side a fitted shape, with this area in place of the fitted one."""
        row = row_of(side)
        copy_into(self.shapes[row], shape)
        self.shapes[row, AREA] = area
        self.is_used[row] = is_used

    @kernel
    def copy_row(self, row: int, source: int) -> None:
        """Start a side that is new in the band as its neighbour is."""
        copy_into(self.shapes[row], self.shapes[source])
        self._tail_damping[row] = self._tail_damping[source]
        self.is_used[row] = True

    @kernel
    def floor(self, row: int, blur: Blur) -> float:
        """The noise level for this side's likelihood, where the true one is 1.

        A strong sideband's tails hold most of the information, but a neighbour spoils them. With
        the damping, the level rises from one that keeps the tails to one that keeps only the core.
        """
        shape = self.shapes[row]
        with_tails = clean_floor(shape, blur)
        power = shape[AREA] / blur.resolution
        core_only = 1 + min(peak_height(shape, blur) / CORE_RANGE, power / _CORE_POWER)
        return float(with_tails * max(core_only / with_tails, 1.0) ** self._tail_damping[row])

    @kernel
    def damp_tails(self, row: int) -> bool:
        """Stop counting a side's tails. Gives whether that changes its likelihood noticeably."""
        is_change = self._tail_damping[row] < _STILL_DAMPED
        self._tail_damping[row] = 1
        return bool(is_change)

    @kernel
    def relax_tails(self, row: int) -> None:
        """Count a side's tails a little more, as a frame has passed."""
        self._tail_damping[row] *= _DAMPING_MEMORY

    def restore_tails(self) -> None:
        """Count all tails in full."""
        self._tail_damping.fill(0)
