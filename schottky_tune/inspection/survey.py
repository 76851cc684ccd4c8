"""One pass over a recording, for its level, its faults and its spectrum in time."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from preprocessing.arrays import Doubles
from preprocessing.sample_faults import fault_of
from preprocessing.settings import Acquisition
from schottky_tune.recordings import Frame, Recording

_MOST_ROWS = 256
_MOST_VALUES = 1 << 24  # in the waterfall: 64 MB
_FEWEST_SEGMENTS = 8  # so that the mean spectrum is smooth
_SHORTEST_SEGMENT = 256  # samples
_LONGEST_SEGMENT = 1 << 18
_USUAL_SEGMENT = 1 << 14
_SEGMENT_S = 8e-3  # many turns of a slow ring, and little of a fast one's ramp
_MOST_TURNS = 4096  # in a segment of turn-by-turn data
_STEADY_CHANGE = 0.5  # of a bin's power, from one segment to the next; that of noise is 1
_CHANNEL_NAMES = {1: ["signal"], 2: ["x", "y"], 4: list("abcd")}


def power_of_two_below(number: float) -> int:
    """The largest that is not above the number; at least 1."""
    return 1 << max(int(number).bit_length() - 1, 0)


class Survey:
    """Each row stands for an equal run of segments."""

    def __init__(self, recording: Recording) -> None:
        acquisition = recording.settings.acquisition
        self.acquisition = acquisition
        self._is_one_run = recording.is_one_run
        self.segment_length = _segment_length(recording)
        self._segments = recording.count * (acquisition.frame_length // self.segment_length)
        if self._is_one_run:
            self._segments = recording.count * acquisition.frame_length // self.segment_length
        self._window = np.hanning(self.segment_length + 1)[:-1].astype(np.float32)
        self.frequencies_hz = _frequencies_hz(acquisition, self.segment_length)
        """As sampled: real samples are taken to be in the first Nyquist zone."""
        bins = len(self.frequencies_hz)
        self.rows = min(self._segments, _MOST_ROWS, max(_MOST_VALUES // bins, 1))
        self.channel_names = _CHANNEL_NAMES[acquisition.channels]
        self.power = np.zeros((self.rows, bins), np.float32)
        """Rows × bins: the sum over each row's sound segments, in an arbitrary unit."""
        self.counts = np.zeros(self.rows, int)
        self.edges_s = np.zeros(self.rows + 1)
        self.f_revs_hz = np.full(self.rows, np.nan)
        """What the file states for each row's last frame."""
        self.peak = np.zeros((self.rows, acquisition.channels))
        """Rows × channels: the largest magnitude of a value."""
        self._variance = np.zeros_like(self.peak)
        self.frames = 0
        self.sample_type = np.dtype(float)
        self.faults: Counter[str] = Counter()
        """Frames by the kind of their fault, such as `is clipped`."""
        self.first_faults: dict[str, str] = {}
        self._scale = math.nan
        self._last_power: NDArray[Any] | None = None
        self._change = np.zeros(bins)

    @property
    def bin_hz(self) -> float:
        """The spacing of the frequencies."""
        return float(self.frequencies_hz[1] - self.frequencies_hz[0])

    @property
    def rms(self) -> Doubles:
        """Rows × channels, without the offset; NaN for a row without a sound segment."""
        return np.asarray(
            np.sqrt(self._variance / np.where(self.counts, self.counts, np.nan)[:, None])
        )

    def mean_power(self, rows: range) -> Doubles:
        """The mean spectrum of these rows."""
        part = slice(rows.start, rows.stop)
        return np.asarray(
            self.power[part].sum(axis=0, dtype=float) / max(self.counts[part].sum(), 1)
        )

    def is_steady(self, frequency_hz: float) -> bool:
        """Whether the power there keeps from one segment to the next, as a tone's does."""
        at = round((frequency_hz - self.frequencies_hz[0]) / self.bin_hz)
        is_averaged = self.acquisition.spectra is not None  # so that noise is steady too
        is_known = self.counts.sum() > 2 and not is_averaged
        return bool(is_known and self._change[at] < _STEADY_CHANGE * self.power[:, at].sum())

    def read(self, frames: Iterable[Frame]) -> None:
        """Take in all frames of the recording."""
        with np.errstate(all="ignore"):  # a value that is not finite is reported as a fault
            for index, (segment, end_s, frame) in enumerate(self._cut(frames)):
                row = index * self.rows // self._segments
                self.edges_s[row + 1] = end_s
                self.f_revs_hz[row] = frame.f_rev_hz or math.nan
                if index == 0:
                    self.edges_s[0] = end_s - self._segment_s
                self._add(row, segment)

    @property
    def _segment_s(self) -> float:
        acquisition = self.acquisition
        return acquisition.duration_s * self.segment_length / acquisition.frame_length

    def _cut(self, frames: Iterable[Frame]) -> Iterator[tuple[NDArray[Any], float, Frame]]:
        """Channels × samples of each segment, the time of its end, and the frame of that."""
        length = self.segment_length
        waiting: list[NDArray[Any]] = []
        for frame in frames:
            samples = self._as_channels(frame.samples)
            self._check(samples, frame)
            waiting = [*waiting, samples] if self._is_one_run else [samples]
            count = sum(part.shape[1] for part in waiting)
            if count < length:
                continue
            run = np.hstack(waiting)
            frame_end_s = frame.time_s + self.acquisition.duration_s / 2
            for stop in range(length, count + 1, length):
                end_s = frame_end_s - (count - stop) / length * self._segment_s
                yield run[:, stop - length : stop], end_s, frame
            waiting = [run[:, count - count % length :]]

    def _as_channels(self, samples: NDArray[Any]) -> NDArray[Any]:
        self.sample_type = samples.dtype
        channels = np.atleast_2d(samples)
        if not self.acquisition.is_iq:
            return channels.real.astype(float)
        if np.iscomplexobj(channels):
            return channels.astype(complex)
        return channels.astype(float).view(complex)

    def _check(self, channels: NDArray[Any], frame: Frame) -> None:
        """As the chain does."""
        self.frames += 1
        if self.acquisition.spectra:
            return
        clip_level = self.acquisition.clip_level or math.inf
        for name, channel in zip(self.channel_names, channels, strict=True):
            for part in (channel.real, channel.imag) if self.acquisition.is_iq else (channel,):
                if fault := fault_of(part, self.sample_type, clip_level):
                    kind = fault.partition(":")[0].partition(" at ")[0]
                    self.faults[kind] += 1
                    where = f", channel {name}" * (len(channels) > 1)
                    detail = fault.removeprefix(kind).strip(": ")
                    first = f"first in frame {self.frames - 1}{where}: {detail}"
                    self.first_faults.setdefault(kind, first)
                    return

    def _add(self, row: int, segment: NDArray[Any]) -> None:
        power = self._given_power(segment) if self.acquisition.spectra else self._power(segment)
        if not (np.isfinite(power).all() and power.any()):
            return
        self.power[row] += power
        self.counts[row] += 1
        values = np.abs(segment.view(float))
        self.peak[row] = np.fmax(self.peak[row], np.fmax.reduce(values, axis=1))
        self._variance[row] += segment.var(axis=1)
        if self._last_power is not None:
            self._change += np.abs(power - self._last_power)
        self._last_power = power

    def _power(self, segment: NDArray[Any]) -> NDArray[Any]:
        signals = self._signals(segment - segment.mean(axis=1, keepdims=True))
        signals = self._scaled(signals)
        if self.acquisition.is_iq:
            tapered = signals.astype(np.complex64) * self._window
            bins = scipy.fft.fftshift(scipy.fft.fft(tapered), axes=1)
        else:
            bins = scipy.fft.rfft(signals.astype(np.float32) * self._window)
        return np.asarray((bins.real**2 + bins.imag**2).mean(axis=0))

    def _given_power(self, spectra: NDArray[Any]) -> NDArray[Any]:
        levels = self._signals(spectra)
        if self.acquisition.spectra == "db":
            levels = 10 ** (levels / 10)
        elif self.acquisition.spectra == "amplitude":
            levels = levels**2
        power = levels.mean(axis=0)
        is_hidden = ~(np.isfinite(power) & (power >= 0))
        if is_hidden.mean() > 0.5:
            return np.zeros_like(power)
        power[is_hidden] = np.median(power[~is_hidden])
        return self._scaled(power)

    def _scaled(self, values: NDArray[Any]) -> NDArray[Any]:
        """By the first sound segment's peak, so that any unit fits float32."""
        if not 0 < self._scale < math.inf:
            self._scale = float(np.abs(values).max())
        return values / self._scale

    def _signals(self, channels: NDArray[Any]) -> NDArray[Any]:
        """The measured planes, and the sum of four electrodes, which has the harmonics."""
        plane = self.acquisition.plane
        rows = {"x": [0], "y": [1], "both": [0, 1]}[plane]
        if len(channels) == 4:
            a, b, c, d = channels
            return np.array([a + d - b - c, a + b - c - d, a + b + c + d])[[*rows, 2]]
        return channels[rows] if len(channels) == 2 else channels


def _segment_length(recording: Recording) -> int:
    acquisition = recording.settings.acquisition
    if acquisition.spectra:
        return acquisition.frame_length
    if not recording.is_one_run:
        return min(acquisition.frame_length, _LONGEST_SEGMENT)
    samples = recording.count * acquisition.frame_length
    longest = min(max(_SEGMENT_S * acquisition.rate_hz, _USUAL_SEGMENT), _LONGEST_SEGMENT)
    if acquisition.turn_by_turn:
        longest = _MOST_TURNS
    length = power_of_two_below(min(samples / _FEWEST_SEGMENTS, longest))
    return min(max(length, _SHORTEST_SEGMENT), samples)


def _frequencies_hz(acquisition: Acquisition, length: int) -> Doubles:
    if acquisition.spectra:
        return np.asarray(acquisition.band_hz[0] + acquisition.bin_hz * np.arange(length))
    if acquisition.center_frequency is None:
        return np.fft.rfftfreq(length, 1 / acquisition.rate_hz).astype(float)
    offsets_hz = np.fft.fftshift(np.fft.fftfreq(length, 1 / acquisition.rate_hz))
    return np.asarray(acquisition.center_frequency + offsets_hz, float)
