"""What stands in the spectrum while the beam gate is closed is not beam.

A wide hump, such as a resonator's own noise, is divided out, and anything narrower is hidden. Some
beam may remain outside the gate, so three things are left alone: what is absent for a part of the
closed time, what has a partner as a sideband does, and what swells when the gate opens.
A cell is a few neighbouring spectrum bins, and a level the natural logarithm of a power.
"""

import math

import numpy as np

from preprocessing.arrays import Doubles, Floats, Integers
from preprocessing.floor_shape import fit_shape, median_to_the_ends
from preprocessing.folding import folded_tune
from preprocessing.kernels.jit import clear, f32, fast_exp, kernel
from preprocessing.kernels.state import State
from preprocessing.running_filters import running_line
from preprocessing.settings import Acquisition

_MOST_CELLS = 2048  # bounds the cost of a survey
_MOST_FEATURES = 64

# The quiet spectrum.
_BLOCK_FRAMES = 16  # closed frames that are held against it together
_FEWEST_BLOCKS = 2  # before anything counts as standing
_MEMORY_BLOCKS = 32
_COMPARED_CELLS = 2  # on each side, so that the noise of a block's ratio to it is 11 % at most
_CHANGE = 2.0  # a ratio of powers; a block that is lower replaces it, and one that is higher waits
_PATIENCE_S = 3.0  # of closed frames. A beam is not expected to stand outside the gate for longer

# Its features. The first three are half windows.
_FLOOR_TUNE = 0.125  # as for the noise floor, which takes whatever is wider
_NARROW_TUNE = 0.012  # a median over so much keeps a resonator's hump, and no usual sideband
_SMOOTHING_TUNE = 0.003  # of a hump
_MOST_HALF_WINDOW = 256  # cells; a median's cost grows with it
_GROUP_TUNE = 0.007  # narrow peaks so near to each other may be one bunch's satellites
_NARROW_HEIGHT = 0.8  # level over that median; noise and the top of a hump stay under it
_HUMP_HEIGHT = 0.5  # level over the floor
_EDGE_HEIGHT = 0.2  # level at which a narrow feature ends
_TONE_BINS = 3  # at half height, at most. The search for lines subtracts such a peak's skirts
_PARTNER_RATIO = 5.0  # of two sidebands' powers, at most
_PARTNER_TUNE = 2e-3  # between their tunes, beyond a quarter of their widths

# In an open gate, a bin has swollen if it has twice the power that stood over the floor.
_SWOLLEN_SHARE = 0.55  # of a feature's core. Noise gives 0.13 to 0.3, and 4 times the power 0.6
_SWELL_FRAMES = 16  # the memory of that share


class Features(State):
    """Stretches of cells that stand out. Of each array, the first `count` values are in use."""

    first: Integers
    stop: Integers
    core_first: Integers
    core_stop: Integers
    """The core reaches from the first to the last cell at half the height."""
    area: Doubles
    """Its power over the floor, in units of one cell's floor."""
    swollen_share: Doubles
    """The running mean since the gate opened."""
    count: int

    def __init__(self) -> None:
        self.first = np.zeros(_MOST_FEATURES, np.int64)
        self.stop = np.zeros(_MOST_FEATURES, np.int64)
        self.core_first = np.zeros(_MOST_FEATURES, np.int64)
        self.core_stop = np.zeros(_MOST_FEATURES, np.int64)
        self.area = np.zeros(_MOST_FEATURES)
        self.swollen_share = np.zeros(_MOST_FEATURES)

    @kernel
    def find(self, heights: Doubles, least: float, edge: float, gap: int) -> None:
        """List the runs over `edge` that reach `least`, and join those within `gap` cells."""
        self.count = 0
        first = 0
        while first < len(heights):
            stop = first
            peak = 0.0
            while stop < len(heights) and heights[stop] > edge:
                peak = max(peak, heights[stop])
                stop += 1
            if peak > least:
                if self.count and first - self.stop[self.count - 1] < gap:
                    self._describe(self.count - 1, heights, self.first[self.count - 1], stop)
                elif self.count < _MOST_FEATURES:
                    self._describe(self.count, heights, first, stop)
                    self.count += 1
            first = stop + 1

    @kernel
    def _describe(self, index: int, heights: Doubles, first: int, stop: int) -> None:
        area = 0.0
        peak = 0.0
        for cell in range(first, stop):
            area += math.expm1(heights[cell])
            peak = max(peak, math.expm1(heights[cell]))
        half_height = math.log1p(peak / 2)
        self.first[index] = first
        self.stop[index] = stop
        self.area[index] = area
        while heights[first] < half_height:
            first += 1
        while heights[stop - 1] < half_height:
            stop -= 1
        self.core_first[index] = first
        self.core_stop[index] = stop

    @kernel
    def drop_pairs(self, first_harmonic: float, cell_tune: float) -> None:
        """Take off the list what folds onto one tune with another of like power."""
        is_paired = np.zeros(self.count, np.bool_)
        for one in range(self.count):
            for other in range(one):
                if self._are_partners(one, other, first_harmonic, cell_tune):
                    is_paired[one] = True
                    is_paired[other] = True
        self.count = 0
        for index in range(len(is_paired)):
            if not is_paired[index]:
                self.first[self.count] = self.first[index]
                self.stop[self.count] = self.stop[index]
                self.core_first[self.count] = self.core_first[index]
                self.core_stop[self.count] = self.core_stop[index]
                self.count += 1

    @kernel
    def _are_partners(self, one: int, other: int, first_harmonic: float, cell_tune: float) -> bool:
        first = self.core_first
        stop = self.core_stop
        tune = folded_tune(first_harmonic + (first[one] + stop[one]) / 2 * cell_tune)
        other_tune = folded_tune(first_harmonic + (first[other] + stop[other]) / 2 * cell_tune)
        widths = (stop[one] - first[one] + stop[other] - first[other]) * cell_tune
        is_alike = 1 / _PARTNER_RATIO < self.area[one] / self.area[other] < _PARTNER_RATIO
        return bool(is_alike and abs(tune - other_tune) < _PARTNER_TUNE + widths / 4)


class QuietSpectrum(State):
    """Each cell's mean power over the quietest stretch of the closed frames."""

    power: Doubles
    blocks: int
    """How many it has been given."""
    cell_bins: int
    _patience_blocks: int
    _block: Doubles
    _block_frames: int
    _averaged: Integers
    """For each cell: the blocks in its mean."""
    _waited: Integers
    """For each cell: the blocks in a row that were higher."""

    def __init__(self, bins: int, period_s: float) -> None:
        self.cell_bins = math.ceil(bins / _MOST_CELLS)
        cells = bins // self.cell_bins
        self._patience_blocks = max(round(_PATIENCE_S / period_s / _BLOCK_FRAMES), _FEWEST_BLOCKS)
        self.power = np.ones(cells)
        self._block = np.zeros(cells)
        self._averaged = np.zeros(cells, np.int64)
        self._waited = np.zeros(cells, np.int64)

    @kernel
    def add(self, power: Floats) -> bool:
        """Take a closed frame. Gives whether it has completed a block."""
        block = self._block
        for cell in range(len(block)):
            for k in range(cell * self.cell_bins, (cell + 1) * self.cell_bins):
                block[cell] += power[k] / (_BLOCK_FRAMES * self.cell_bins)
        self._block_frames += 1
        if self._block_frames < _BLOCK_FRAMES:
            return False
        self._merge_block()
        clear(block)
        self._block_frames = 0
        self.blocks += 1
        return True

    @kernel
    def _merge_block(self) -> None:
        block = self._block
        quiet = self.power
        ratios = np.empty(len(block))
        for cell in range(len(block)):
            now = before = 1e-300
            for near in range(
                max(cell - _COMPARED_CELLS, 0), min(cell + _COMPARED_CELLS + 1, len(block))
            ):
                now += block[near]
                before += quiet[near]
            ratios[cell] = now / before
        for cell in range(len(block)):
            is_higher = self.blocks > 0 and ratios[cell] > _CHANGE
            self._waited[cell] = self._waited[cell] + 1 if is_higher else 0
            if is_higher and self._waited[cell] < self._patience_blocks:
                continue
            is_new = is_higher or ratios[cell] < 1 / _CHANGE
            self._averaged[cell] = 1 if is_new else min(self._averaged[cell] + 1, _MEMORY_BLOCKS)
            share = 1 / self._averaged[cell]
            quiet[cell] = (
                block[cell] if share == 1 else quiet[cell] + share * (block[cell] - quiet[cell])
            )


class ClosedGate(State):
    """Learns from the frames outside the gate, and takes what it has learned out of all frames."""

    _keeps_lines: bool
    _quiet: QuietSpectrum
    _narrow: Features
    _humps: Features
    _hump_gain: Floats
    """For each bin: what flattens the hump there."""
    _swollen_power: Floats
    """For each cell: over this, a bin has swollen."""
    _open_frames: int

    def __init__(self, bins: int, acquisition: Acquisition) -> None:
        self._bins = bins
        self._period_s = acquisition.period_s
        self._keeps_lines = acquisition.keeps_lines
        self._hump_gain = np.ones(bins, np.float32)
        self.reset()
        self._swollen_power = np.zeros(len(self._quiet.power), np.float32)

    def reset(self) -> None:
        """Forget all closed frames."""
        self._quiet = QuietSpectrum(self._bins, self._period_s)
        self._narrow = Features()
        self._humps = Features()

    @kernel
    def clean(
        self, power: Floats, weight: Floats, axis: tuple[float, float], is_closed: bool
    ) -> None:
        """Divide `power` by the humps, and zero `weight` at what is narrower.

        Bin k lies at axis[0] + k × axis[1] times f_rev.
        """
        self._open_frames = 0 if is_closed else self._open_frames + 1
        if is_closed and self._quiet.add(power) and self._quiet.blocks >= _FEWEST_BLOCKS:
            self._survey(axis)
        cell_bins = self._quiet.cell_bins
        narrow = self._narrow
        for index in range(narrow.count):
            if not self._has_swollen(narrow, index, power):
                self._hide(index, weight)
        humps = self._humps
        gain = self._hump_gain
        for index in range(humps.count):
            if not self._has_swollen(humps, index, power):
                for k in range(humps.first[index] * cell_bins, humps.stop[index] * cell_bins):
                    power[k] *= gain[k]

    @kernel
    def _hide(self, index: int, weight: Floats) -> None:
        narrow = self._narrow
        cell_bins = self._quiet.cell_bins
        first = narrow.first[index]
        stop = narrow.stop[index]
        core_bins = (narrow.core_stop[index] - narrow.core_first[index] - 1) * cell_bins + 1
        if core_bins <= _TONE_BINS and not self._keeps_lines:
            first = max(first, narrow.core_first[index] - _TONE_BINS)
            stop = min(stop, narrow.core_stop[index] + _TONE_BINS)
        clear(weight[first * cell_bins : stop * cell_bins])

    @kernel
    def _has_swollen(self, features: Features, index: int, power: Floats) -> bool:
        """Whether most of a feature's core is far stronger since the gate has opened."""
        if not self._open_frames:
            features.swollen_share[index] = 0
            return False
        cell_bins = self._quiet.cell_bins
        first = features.core_first[index] * cell_bins
        stop = features.core_stop[index] * cell_bins
        swollen = 0
        for k in range(first, stop):
            swollen += power[k] > self._swollen_power[k // cell_bins]
        # The closed time counts as one frame, so that no single frame decides.
        gain = 1 / min(self._open_frames + 1, _SWELL_FRAMES)
        features.swollen_share[index] += gain * (
            swollen / (stop - first) - features.swollen_share[index]
        )
        return bool(features.swollen_share[index] > _SWOLLEN_SHARE)

    @kernel
    def _survey(self, axis: tuple[float, float]) -> None:
        """Renew the features from the quiet spectrum."""
        first_harmonic, resolution = axis
        quiet = self._quiet.power
        cell_bins = self._quiet.cell_bins
        cell_tune = cell_bins * resolution
        cells = len(quiet)
        levels = np.empty(cells)
        for cell in range(cells):
            levels[cell] = math.log(quiet[cell] + 1e-36)

        around = median_to_the_ends(levels, _half_window(_NARROW_TUNE, cell_tune, cells))
        heights = np.empty(cells)
        for cell in range(cells):
            heights[cell] = levels[cell] - around[cell]
        narrow = self._narrow
        narrow.find(heights, _NARROW_HEIGHT, _EDGE_HEIGHT, round(_GROUP_TUNE / cell_tune))
        for index in range(narrow.count):
            for cell in range(narrow.first[index], narrow.stop[index]):
                levels[cell] = around[cell]
        narrow.drop_pairs(first_harmonic, cell_tune)

        smooth = running_line(levels, _half_window(_SMOOTHING_TUNE, cell_tune, cells))
        floor = np.empty(cells)
        fit_shape(smooth, _half_window(_FLOOR_TUNE, cell_tune, cells), _EDGE_HEIGHT / 4, floor)
        for cell in range(cells):
            heights[cell] = smooth[cell] - floor[cell]
            self._swollen_power[cell] = max(2 * quiet[cell] - math.exp(floor[cell]), quiet[cell])
        self._humps.find(heights, _HUMP_HEIGHT, 0.0, 0)
        self._humps.drop_pairs(first_harmonic, cell_tune)
        for k in range(cells * cell_bins):
            self._hump_gain[k] = fast_exp(f32(-heights[k // cell_bins]))


@kernel
def _half_window(tune: float, cell_tune: float, cells: int) -> int:
    """In cells. With fewer than four, a median would follow the noise."""
    return min(max(round(tune / cell_tune), 4), _MOST_HALF_WINDOW, cells // 2)
