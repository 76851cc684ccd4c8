"""Check a frame that holds spectra, and turn it into powers."""

import math
import zlib

import numpy as np
from numpy.typing import ArrayLike, NDArray

from preprocessing.arrays import Doubles, FloatRows, Integers
from preprocessing.errors import BadFrame
from preprocessing.given_spectra.scatter import Scatter
from preprocessing.sample_faults import piles_up_at_top
from preprocessing.settings import Acquisition

_NAMES = {1: ["the spectrum"], 2: ["the x spectrum", "the y spectrum"]}
_MOST_NEGATIVE = 0.01  # of the bins; so few may be an instrument's marks for "no value"
_MOST_EQUAL = 0.8  # of neighbouring bins; with more, the unit's steps are coarser than the noise
_HIGHEST_POWER = 1e20  # times the median; sums of it stay inside float32
_LOWEST_DB = -250.0  # from the median; what lies lower, such as −999, marks a bin without a value
_FILLING_BINS = 16  # in each of the blocks whose medians stand in for missing bins
_WIDE_LOBE_BINS = 2.5  # Hann's is 1.9
_PEDESTAL_PER_BIN = 0.5  # of the noise's median, for each bin of the lobe
_PEDESTAL_LOBES = 32  # in each of the blocks whose medians give its height


class SpectrumReader:
    """Refuses spectra that cannot be measured, naming the cause."""

    def __init__(self, acquisition: Acquisition) -> None:
        self._unit = acquisition.spectra
        self._names = _NAMES[acquisition.channels]
        self._length = acquisition.frame_length
        self._clip_level = acquisition.clip_level or math.inf
        self._first_bin = int(acquisition.turn_by_turn)  # the tune 0 is the orbit
        shape = acquisition.channels, self._length - self._first_bin
        self.power: FloatRows = np.ones(shape, np.float32)
        """Channels × bins of the last frame, ÷ each channel's median. Missing bins are filled."""
        self.is_missing = np.zeros(shape, bool)
        self.keys = np.zeros(acquisition.channels, np.int64)
        """A hash of each channel's values."""
        self._given_averages = acquisition.spectrum_averages
        self.reset()

    def reset(self) -> None:
        """Forget how the noise scatters."""
        self.scatters = [Scatter(len(row), self._given_averages) for row in self.power]
        self._was_hidden = np.zeros(self.power.shape, bool)

    def note_hidden(self, channel: int, is_hidden: NDArray[np.bool_]) -> None:
        """Leave these bins out of the next frame's scatter: a tone's skirt has too little."""
        self._was_hidden[channel] = is_hidden

    def read(self, frame: ArrayLike) -> FloatRows:
        """Renew the fields, and give `power`. Raises BadFrame."""
        for index, row in enumerate(self._as_rows(np.asarray(frame))):
            values = row[self._first_bin :].astype(np.float64)
            is_missing = self._missing_bins(values, is_whole_numbers=row.dtype.kind != "f")
            present = values[~is_missing]
            if fault := self._fault_of(values, present):
                raise BadFrame(f"{self._names[index]} {fault}")
            self.power[index] = _filled(self._as_power(values, _middle(present)), is_missing)
            self.is_missing[index] = is_missing
            self.keys[index] = zlib.crc32(values.tobytes()) + 1  # 0 stands for no frame
        for index, scatter in enumerate(self.scatters):
            is_present = ~self.is_missing[index]
            was_hidden = self._was_hidden[index][is_present]
            scatter.add(self.power[index][is_present], was_hidden, self.keys[index])
        return self.power

    def for_harmonics(self) -> FloatRows:
        """`power`, for a search that takes noise to change from one bin to the next but one.

        Where the window's lobe is wider, a pedestal keeps the noise's lumps from passing for peaks.
        """
        lobe_bins = max(scatter.lobe_bins / scatter.averages for scatter in self.scatters)
        if lobe_bins < _WIDE_LOBE_BINS:
            return self.power
        bins = np.arange(self.power.shape[1])
        block_bins = min(round(_PEDESTAL_LOBES * lobe_bins), len(bins))
        levels = [_local_level(row, bins, block_bins, bins) for row in self.power]
        return self.power + _PEDESTAL_PER_BIN * lobe_bins * np.array(levels, np.float32)

    def _as_rows(self, frame: NDArray) -> NDArray:
        channels = len(self._names)
        if frame.dtype.kind == "c" and self._unit == "amplitude":
            frame = np.abs(frame)
        if frame.dtype.kind not in "iuf":
            raise BadFrame(f"the spectrum holds {frame.dtype.name} values, not real numbers")
        if frame.size != channels * self._length:
            raise BadFrame(f"wrong length: {frame.size} values, expected {channels * self._length}")
        if frame.ndim > 1 and channels > 1 and frame.shape[0] != channels:
            raise BadFrame(f"wrong shape: {frame.shape}, expected channels × bins")
        return frame.reshape(channels, self._length)

    def _missing_bins(self, values: Doubles, is_whole_numbers: bool) -> NDArray[np.bool_]:
        """Noise is rounded to 0 in counts. Any other 0 is a blanked bin."""
        is_missing = ~np.isfinite(values)
        if is_missing.all():
            return is_missing
        if self._unit == "db":
            return is_missing | (values < _middle(values[~is_missing]) + _LOWEST_DB)
        return is_missing | (values < 0 if is_whole_numbers else values <= 0)

    def _fault_of(self, values: Doubles, present: Doubles) -> str:
        """The end of a sentence about the spectrum; empty if it is sound."""
        if self._unit != "db" and np.count_nonzero(values < 0) > _MOST_NEGATIVE * len(values):
            return (
                f"has negative values, unlike any {self._unit}: is it in dB, or are they samples?"
            )
        if len(present) < len(values) / 2:
            return "has no value in over half of its bins"
        top = present.max()
        if present.min() == top:
            return f"is flat: every bin is {top:g}"
        if top >= self._clip_level:
            return f"is clipped: it reaches clip_level {self._clip_level:g}"
        if np.count_nonzero(present[1:] == present[:-1]) > _MOST_EQUAL * len(present):
            return "shows no noise: most bins equal their neighbour; is it cut off, or rounded?"
        if self._unit != "db" and np.count_nonzero(present == 0) > len(present) // 2:
            return "is 0 in over half of its bins: raise the gain"
        at_top = np.count_nonzero(present == top)
        if at_top > 1 and piles_up_at_top(present):
            return f"is clipped: {at_top} bins are {top:g}"
        return ""

    def _as_power(self, values: Doubles, middle: float) -> Doubles:
        with np.errstate(over="ignore"):
            if self._unit == "db":
                power = np.exp((values - middle) * (math.log(10) / 10))
            elif self._unit == "amplitude":
                power = (values / middle) ** 2
            else:
                power = values / middle
        return np.clip(power, 0, _HIGHEST_POWER)


def _middle(values: Doubles) -> float:
    """A median, in a third of numpy's time."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def _filled(power: Doubles, is_missing: NDArray[np.bool_]) -> Doubles:
    """Missing bins get the level around them, so that they put no step into the floor."""
    if is_missing.any():
        present = np.flatnonzero(~is_missing)
        power[is_missing] = _local_level(power, present, _FILLING_BINS, np.flatnonzero(is_missing))
    return power


def _local_level(power: NDArray, used: Integers, block_bins: int, wanted: Integers) -> Doubles:
    """At the `wanted` bins, straight lines between the medians of blocks of the `used` ones."""
    blocks = used[: len(used) // block_bins * block_bins].reshape(-1, block_bins)
    return np.interp(wanted, blocks.mean(axis=1), np.median(power[blocks], axis=1))
