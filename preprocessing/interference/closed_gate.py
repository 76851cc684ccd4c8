"""What stands in the spectrum while the beam gate is closed is not beam.

A wide hump, such as a resonator's own noise, is divided out, and anything narrower is hidden. Some
beam may remain outside the gate, so three things are left alone: what is absent for a part of the
closed time, what has a partner as a sideband does, and what swells when the gate opens.
A cell is a few neighbouring spectrum bins, and a level the natural logarithm of a power.
"""

import math

import numpy as np
from numpy.typing import NDArray

from preprocessing.arrays import Doubles, Floats, Integers
from preprocessing.floor_shape import fit_shape, median_to_the_ends, shrunk
from preprocessing.folding import folded_tune
from preprocessing.kernels.jit import clear, f32, fast_exp, kernel
from preprocessing.kernels.state import State
from preprocessing.median import median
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
_NARROW_TUNE = 0.01  # a median over so much keeps a resonator's hump, and no usual sideband
_SMOOTHING_TUNE = 0.002  # of a hump
_MOST_HALF_WINDOW = 256  # cells; a median's cost grows with it
_GROUP_TUNE = 0.007  # narrow peaks so near to each other may be one bunch's satellites
_NARROW_HEIGHT = 0.6  # level over that median; the top of a hump stays under it
_NARROW_SIGMAS = 3.0  # of a cell's noise, besides
_HUMP_HEIGHT = 0.2  # level over the floor; dividing by a lower remnant of beam moves no tune
_EDGE_HEIGHT = 0.2  # level at which a narrow feature ends
_TONE_BINS = 3  # at half height, at most. The search for lines subtracts such a peak's skirts
_PARTNER_RATIO = 5.0  # of two sidebands' powers, at most
_PARTNER_TUNE = 2e-3  # between their tunes, beyond a quarter of their widths

# The divisor.
_DETAIL_SIGMAS = 2.0  # of the smoothed quiet spectrum; detail that is smaller is mostly noise
_CHANGED_GAIN = 1.2  # a ratio of powers
_CHANGED_SHARE = 0.02  # of the bins, which must change by so much for the floor to start afresh

# In an open gate, each frame votes on whether a feature has swollen.
_SWOLLEN_RATIO = 2.0  # of a narrow one's power; a random line reaches it in one frame of seven
_SWOLLEN_BIN = 2.0  # times a hump's power; noise has it in 13 % of bins, and 4 times as much in 60
_MAJORITY = 0.55
_SWELL_FRAMES = 16  # the memory of the votes


class Features(State):
    """Stretches of cells that stand out. Of each array, the first `count` values are in use."""

    first: Integers
    stop: Integers
    core_first: Integers
    core_stop: Integers
    """The core reaches from the first to the last cell at half the height."""
    area: Doubles
    """Its power over the floor, in units of one cell's floor."""
    votes: Doubles
    """The running mean of those for its having swollen."""
    count: int

    def __init__(self) -> None:
        self.first = np.zeros(_MOST_FEATURES, np.int64)
        self.stop = np.zeros(_MOST_FEATURES, np.int64)
        self.core_first = np.zeros(_MOST_FEATURES, np.int64)
        self.core_stop = np.zeros(_MOST_FEATURES, np.int64)
        self.area = np.zeros(_MOST_FEATURES)
        self.votes = np.zeros(_MOST_FEATURES)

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
    def are_paired(self, first_harmonic: float, cell_tune: float) -> NDArray[np.bool_]:
        """For each: whether it folds onto one tune with another of like power."""
        is_paired = np.zeros(self.count, np.bool_)
        for one in range(self.count):
            for other in range(one):
                if self._are_partners(one, other, first_harmonic, cell_tune):
                    is_paired[one] = True
                    is_paired[other] = True
        return is_paired

    @kernel
    def drop_pairs(self, first_harmonic: float, cell_tune: float) -> None:
        """Take those that are paired off the list."""
        is_paired = self.are_paired(first_harmonic, cell_tune)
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
    def sigma(self) -> float:
        """Of one cell's level."""
        return 1 / math.sqrt(min(self.blocks, _MEMORY_BLOCKS) * _BLOCK_FRAMES * self.cell_bins)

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

    has_learned: bool
    """Enough closed frames have come to stand for a beam-off reference."""
    _keeps_lines: bool
    _quiet: QuietSpectrum
    _narrow: Features
    _humps: Features
    _gain: Floats
    """For each bin: what flattens the quiet spectrum, but for its narrow features."""
    _hump_height: Floats
    """For each cell: the quiet spectrum ÷ its floor, by which a swollen hump is restored."""
    _floor: Doubles
    """For each cell of a narrow feature: the power around it."""
    _open_frames: int

    def __init__(self, bins: int, acquisition: Acquisition) -> None:
        self._bins = bins
        self._period_s = acquisition.period_s
        self._keeps_lines = acquisition.keeps_lines
        self._gain = np.ones(bins, np.float32)
        self.reset()
        self._hump_height = np.ones(len(self._quiet.power), np.float32)
        self._floor = np.zeros(len(self._quiet.power))

    def reset(self) -> None:
        """Forget all closed frames."""
        self._quiet = QuietSpectrum(self._bins, self._period_s)
        self._narrow = Features()
        self._humps = Features()
        self._gain.fill(1)
        self.has_learned = False

    @kernel
    def clean(
        self, power: Floats, weight: Floats, axis: tuple[float, float], is_closed: bool
    ) -> bool:
        """Divide `power` by what is wide, and zero `weight` at what is narrow.

        Bin k lies at axis[0] + k × axis[1] times f_rev. Gives whether the divisor has changed so
        much that the floor must be learned afresh.
        """
        self._open_frames = 0 if is_closed else self._open_frames + 1
        has_changed = False
        if is_closed and self._quiet.add(power) and self._quiet.blocks >= _FEWEST_BLOCKS:
            has_changed = self._survey(axis)
            self.has_learned = True
        if not self.has_learned:
            return False
        narrow = self._narrow
        for index in range(narrow.count):
            if not self._has_swollen(narrow, index, self._growth(index, power) > _SWOLLEN_RATIO):
                self._hide(index, weight)
        humps = self._humps
        cell_bins = self._quiet.cell_bins
        for index in range(humps.count):
            if self._has_swollen(humps, index, self._swollen_share(index, power)):
                for k in range(humps.first[index] * cell_bins, humps.stop[index] * cell_bins):
                    power[k] *= self._hump_height[k // cell_bins]
        gain = self._gain
        for k in range(len(power)):
            power[k] *= gain[k]
        return has_changed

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
    def _growth(self, index: int, power: Floats) -> float:
        """A narrow feature's power over the floor in this frame ÷ that in the quiet spectrum."""
        cell_bins = self._quiet.cell_bins
        now = 0.0
        quiet = 0.0
        for cell in range(self._narrow.first[index], self._narrow.stop[index]):
            quiet += (self._quiet.power[cell] - self._floor[cell]) * cell_bins
            for k in range(cell * cell_bins, (cell + 1) * cell_bins):
                now += power[k] - self._floor[cell]
        return now / max(quiet, 1e-300)

    @kernel
    def _swollen_share(self, index: int, power: Floats) -> float:
        """Of a hump's bins, down to half its level. A sideband on it raises too few of them."""
        humps = self._humps
        cell_bins = self._quiet.cell_bins
        top = self._hump_height[humps.core_first[index]]
        counted = 0
        swollen = 0
        for cell in range(humps.first[index], humps.stop[index]):
            if self._hump_height[cell] ** 2 >= top:
                counted += cell_bins
                for k in range(cell * cell_bins, (cell + 1) * cell_bins):
                    swollen += power[k] > _SWOLLEN_BIN * self._quiet.power[cell]
        return swollen / max(counted, 1)

    @kernel
    def _has_swollen(self, features: Features, index: int, vote: float) -> bool:
        """Add this frame's vote, from 0 to 1, to those since the gate has opened."""
        if not self._open_frames:
            features.votes[index] = 0
            return False
        # The closed time counts as one frame, so that no single frame decides.
        share = 1 / min(self._open_frames + 1, _SWELL_FRAMES)
        features.votes[index] += share * (vote - features.votes[index])
        return bool(features.votes[index] > _MAJORITY)

    @kernel
    def _survey(self, axis: tuple[float, float]) -> bool:
        """Renew the features and the gain. Gives whether that has changed much."""
        first_harmonic, resolution = axis
        cell_tune = self._quiet.cell_bins * resolution
        levels = self._find_narrow(cell_tune)
        self._narrow.drop_pairs(first_harmonic, cell_tune)

        cells = len(levels)
        half = _half_window(_SMOOTHING_TUNE, cell_tune, cells)
        smooth = running_line(levels, half)
        sigma = self._quiet.sigma() / math.sqrt(2 * half + 1)
        floor = np.empty(cells)
        fit_shape(smooth, _half_window(_FLOOR_TUNE, cell_tune, cells), sigma, floor)
        heights = np.empty(cells)
        for cell in range(cells):
            # Left in, the quiet spectrum's noise would be a fixed pattern in every frame.
            heights[cell] = shrunk(smooth[cell] - floor[cell], _DETAIL_SIGMAS * sigma)
            self._hump_height[cell] = math.exp(heights[cell])
        humps = self._humps
        humps.find(heights, _HUMP_HEIGHT, 0.0, 0)
        for cell in range(cells):
            levels[cell] = floor[cell] + heights[cell]
        is_paired = humps.are_paired(first_harmonic, cell_tune)
        for index in range(humps.count):
            if is_paired[index]:
                for cell in range(humps.first[index], humps.stop[index]):
                    levels[cell] = floor[cell]
        humps.drop_pairs(first_harmonic, cell_tune)
        return self._divide_by(levels)

    @kernel
    def _find_narrow(self, cell_tune: float) -> Doubles:
        """Renew the narrow features. Gives the quiet spectrum's levels without them."""
        cells = len(self._quiet.power)
        levels = np.empty(cells)
        for cell in range(cells):
            levels[cell] = math.log(self._quiet.power[cell] + 1e-36)
        around = median_to_the_ends(levels, _half_window(_NARROW_TUNE, cell_tune, cells))
        heights = np.empty(cells)
        for cell in range(cells):
            heights[cell] = levels[cell] - around[cell]
        narrow = self._narrow
        least = _NARROW_HEIGHT + _NARROW_SIGMAS * self._quiet.sigma()
        narrow.find(heights, least, _EDGE_HEIGHT, round(_GROUP_TUNE / cell_tune))
        for index in range(narrow.count):
            for cell in range(narrow.first[index], narrow.stop[index]):
                levels[cell] = around[cell]
                self._floor[cell] = math.exp(around[cell])
        return levels

    @kernel
    def _divide_by(self, levels: Doubles) -> bool:
        """Make these levels the divisor. Gives whether a stretch of it has changed much."""
        middle = median(levels)
        gain = self._gain
        changed_bins = 0
        for k in range(len(gain)):
            cell = min(k // self._quiet.cell_bins, len(levels) - 1)
            new_gain = fast_exp(f32(middle - levels[cell]))
            changed_bins += not 1 / _CHANGED_GAIN < new_gain / gain[k] < _CHANGED_GAIN
            gain[k] = new_gain
        return changed_bins > _CHANGED_SHARE * len(gain)


@kernel
def _half_window(tune: float, cell_tune: float, cells: int) -> int:
    """In cells. With fewer than four, a median would follow the noise."""
    return min(max(round(tune / cell_tune), 4), _MOST_HALF_WINDOW, cells // 2)
