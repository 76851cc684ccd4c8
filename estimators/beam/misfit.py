"""Watch the frames' residuals against the learned shapes, for a beam that changes.

Residuals are in standard deviations, and lengths in bins of the sides' grid.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.beam.side_table import SideTable, row_of
from estimators.sideband.residual import Residual, residual
from estimators.sideband.shape import SPACING, Blur, finest_width, whole_width
from preprocessing.arrays import Doubles
from preprocessing.kernels.jit import kernel
from preprocessing.kernels.state import State
from preprocessing.spectrum import MAX_SIDES, Sides

_OUTLIER = 25.0  # chi-square of two degrees of freedom: once in 300,000 frames
_TREND_MEMORY = 0.85  # per frame, so that a trend spans some seven frames
_TREND_SIGMAS = 5.0  # from which a change is certain; noise does once in a million frames
_PARTING_SIGMAS = 3.0  # from which a side may have moved; noise does in one frame of 200
_UNSEEN_SIGMA = 1e3  # of a relative area: the band has no sample there
_DISPERSION_GAIN = 0.01  # per frame, so that the dispersion is a mean of 100 frames
_LARGEST_CHI_SQUARE = 16.0  # one frame counts for at most four standard deviations
_LEAST_DISPERSION = 0.7  # of Whittle's variance, so that a quiet stretch hides no later misfit
_LEAST_COMB_WIDTH = 0.75  # spacings, so that two widths take in the first satellites
_TINY = 1e-30  # starts the sums that are divided by


class Comparison(NamedTuple):
    """How a frame departs from the shapes, at the tracked tune."""

    has_drifted: bool
    """The sidebands have lately had another power, width or place."""
    parting: float
    """How far one of them may have moved away from the others."""
    dispersion: float
    """The residuals' variance: a mean over the used sides, by what each says of the position."""
    finest_width: float
    """The same mean of the RMS widths of their sharpest features."""
    width: float
    """RMS, of the widest."""


@kernel
def is_in_band(found: Residual) -> bool:
    """Whether a residual rests on any samples."""
    return found.area_sigma < _UNSEEN_SIGMA


class MisfitMonitor(State):
    """Each array is (MAX_SIDES,). A trend is a running sum of one residual: s ← m s + r."""

    _dispersion: Doubles
    """The variance of the residuals, which is 1 where the Whittle likelihood holds."""
    _area_trend: Doubles
    _width_trend: Doubles
    _position_trend: Doubles
    """Of the position against that of all sides together."""

    def __init__(self) -> None:
        self._dispersion = np.ones(MAX_SIDES)
        self._area_trend = np.zeros(MAX_SIDES)
        self._width_trend = np.zeros(MAX_SIDES)
        self._position_trend = np.zeros(MAX_SIDES)

    def reset(self) -> None:
        """Forget all residuals."""
        self._dispersion.fill(1)
        self.clear_trends()

    def clear_trends(self) -> None:
        """Forget the recent residuals, as the shapes are about to be fitted anew."""
        self._area_trend.fill(0)
        self._width_trend.fill(0)
        self._position_trend.fill(0)

    @kernel
    def copy_row(self, row: int, source: int) -> None:
        """Start a side that is new in the band as its neighbour is."""
        self._dispersion[row] = self._dispersion[source]
        self._area_trend[row] = self._area_trend[source]
        self._width_trend[row] = self._width_trend[source]
        self._position_trend[row] = self._position_trend[source]

    @kernel
    def is_outlier(self, row: int, found: Residual) -> bool:
        """Whether one frame alone shows another power or width on this side."""
        return found.area**2 + found.width**2 > _OUTLIER * self._variance(row)

    @kernel
    def compare(self, sides: Sides, table: SideTable, blur: Blur, centre: float) -> Comparison:
        """Add the residuals of a frame, whose track is at `centre`, to the trends; judge those."""
        positions = np.zeros(len(sides.x))  # each side's residual
        precisions = np.zeros(len(sides.x))  # 1 ÷ the sigma of its position
        information = _TINY  # Σ precision²
        pull = _TINY  # Σ precision × position, so that pull ÷ information is their common shift
        weighted_dispersion = _TINY
        weighted_finest = _TINY
        widest = _TINY
        for index in range(len(sides.x)):
            row = row_of(sides.first + index)
            if not table.is_used[row]:
                continue
            shape = table.shapes[row]
            floor = table.floor(row, blur)
            found = residual(sides.x[index], sides.w[index], shape, blur, floor, centre)
            table.relax_tails(row)
            if is_in_band(found):
                self._record(row, found)
            weight = found.position_sigma**-2
            positions[index] = found.position
            precisions[index] = math.sqrt(weight)
            information += weight
            pull += found.position * precisions[index]
            weighted_dispersion += weight * self._variance(row)
            weighted_finest += weight * finest_width(shape, blur)
            widest = max(widest, whole_width(shape, blur), _LEAST_COMB_WIDTH * shape[SPACING])

        has_drifted = False
        parting = 0.0
        for index in range(len(sides.x)):
            row = row_of(sides.first + index)
            apart = positions[index] - precisions[index] * pull / information
            moved = self._record_position(row, apart)
            has_drifted |= self._has_trend(row)
            if moved > _PARTING_SIGMAS and precisions[index] > 0:
                parting = max(parting, abs(apart) / precisions[index])
        # A track that is off the lines shifts those of unlike widths unlike amounts.
        if abs(pull) > _PARTING_SIGMAS * math.sqrt(weighted_dispersion):
            parting = 0.0
        return Comparison(
            has_drifted=has_drifted,
            parting=parting,
            dispersion=weighted_dispersion / information,
            finest_width=weighted_finest / information,
            width=widest,
        )

    @kernel
    def _record(self, row: int, found: Residual) -> None:
        """Add a side's residuals of area and width."""
        chi_square = min(found.width**2, _LARGEST_CHI_SQUARE)
        self._dispersion[row] += _DISPERSION_GAIN * (chi_square - self._dispersion[row])
        self._dispersion[row] = max(self._dispersion[row], _LEAST_DISPERSION)
        clipped_width = math.copysign(math.sqrt(chi_square), found.width)
        self._area_trend[row] = _TREND_MEMORY * self._area_trend[row] + found.area
        self._width_trend[row] = _TREND_MEMORY * self._width_trend[row] + clipped_width

    @kernel
    def _record_position(self, row: int, apart: float) -> float:
        """Add a side's displacement. Gives its size in sigmas, now or lately if that is more."""
        self._position_trend[row] = _TREND_MEMORY * self._position_trend[row] + apart
        now = abs(apart) / math.sqrt(self._variance(row))
        lately = abs(self._trend_sigmas(row, self._position_trend[row]))
        return max(now, lately)

    @kernel
    def _has_trend(self, row: int) -> bool:
        area = abs(self._area_trend[row])
        width = abs(self._width_trend[row])
        position = abs(self._position_trend[row])
        return self._trend_sigmas(row, max(area, width, position)) > _TREND_SIGMAS

    @kernel
    def _trend_sigmas(self, row: int, trend: float) -> float:
        """On noise, a trend has the residuals' variance ÷ (1 − m²)."""
        return trend * math.sqrt((1 - _TREND_MEMORY**2) / self._variance(row))

    @kernel
    def _variance(self, row: int) -> float:
        return max(self._dispersion[row], 1.0)
