"""A comb of mains harmonics, where a line may be the tune and so is not taken out as a tone.

The beam amplifies the harmonics near its tune, so the strongest line is one of them. Once the comb
has shown, every tooth is fitted at its known frequency and subtracted, which costs a sideband one
sample for each. A frame that parts the teeth lasts 50 ms or more, so numpy is quick enough.
Frequencies are in spectrum bins from 0 Hz, unless they are named in Hz.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy  # it imports ndimage, which is slow, only where that is used
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from preprocessing.arrays import Complexes, Doubles, Floats
from preprocessing.interference.sinusoid import FIT_BINS, best_fit, steady_response, window_response
from preprocessing.settings import Acquisition

_MAINS_HZ = (50.0, 60.0)
_TOLERANCE_HZ = 0.2  # of a public grid in normal operation
_USUAL_TOLERANCE_HZ = 0.06  # it stays within this for most of the time
_HIGHEST_HZ = 5e4  # of the band; in a wider one the harmonics lie under the searched tunes
_FEWEST_SPACING_BINS = 2.2  # nearer teeth merge

# Finding the comb.
_OVERSAMPLING = 8
_MEMORY_S = 3.0  # of the mean spectrum; in a longer time the mains wander too far
_MOST_FRAMES = 16  # of the same
_TOOTH_EVIDENCE = 4.5  # log likelihood of a tooth over its higher gap; noise gives it once in 1,000
_ON_TOP = 0.8  # of the highest power within a bin; a tooth with less is on another line's flank
_FEWEST_TEETH = 5  # anywhere
_FEWEST_NEAR_TEETH = 3  # among five harmonics in a row, which may be the odd ones alone
_FAINT_TOOTH = 30.0  # times its gaps. Beside so faint a one, a third may not have shown yet

# A new line on a harmonic may be the only tooth that has clearly shown so far.
_LINE_HEIGHT = 8.0  # times the floor; noise reaches it in one bin of 3,000
_LONE_HEIGHT = 300.0  # times the floor; beside a higher tooth, its neighbours would show at once
_HINT = 3.0  # times the median power around, at a neighbouring harmonic
_DOUBTED_FRAMES = 4

# Taking it out.
_PLACE_SIGMA = 0.6  # bins, of a peak's place, times the root of its height
_OFF_COMB_BINS = 0.1  # a line is no tooth if it is further from one than this, and the next
_OFF_COMB_SIGMAS = 4.0
_SKIRT_BINS = 64  # a tooth is subtracted this far out
_PASSES = 4  # of the fit; each takes up what the teeth's skirts gave each other in the last
_LEAST_KEPT = 0.15  # of a bin's noise; with less left, the bin is hidden
_WANDER_SHARE = 0.05  # of the spacing: hidden on each side, since the mains wander in a long frame


def mains_frequencies_hz(bin_hz: float, highest_hz: float, steps_per_bin: int) -> Doubles:
    """Those that a grid may have, so dense that a harmonic at `highest_hz` moves in such steps."""
    step_hz = bin_hz / steps_per_bin / max(highest_hz / _MAINS_HZ[0], 1)
    offsets_hz = np.arange(-_TOLERANCE_HZ, _TOLERANCE_HZ, step_hz)
    return np.add.outer(_MAINS_HZ, offsets_hz).ravel()


class _Line(NamedTuple):
    """The highest peak of a frame."""

    centre: float
    sigma: float
    height: float
    """Over the floor."""


class _Comb(NamedTuple):
    spacing: float
    orders: NDArray[np.int64]
    """Of the harmonics that have shown."""


class MainsComb:
    """Finds the comb in the mean of the last frames, and takes it out of each."""

    def __init__(self, frequencies_hz: Doubles, taper: float, acquisition: Acquisition) -> None:
        self._bin_hz = frequencies_hz[1] - frequencies_hz[0]
        self._first = round(frequencies_hz[0] / self._bin_hz)
        self._count = len(frequencies_hz)
        self._response = window_response(taper)
        self._memory = min(max(_MEMORY_S / acquisition.period_s, 1), _MOST_FRAMES)
        self._lowest_line = self._first + FIT_BINS
        if acquisition.turn_by_turn:  # orbit motion fills the masked tunes
            masked = math.ceil(acquisition.low_tune_mask * acquisition.frame_length)
            self._lowest_line = max(self._lowest_line, min(masked, self._count // 2))
        self._spacings = mains_frequencies_hz(self._bin_hz, frequencies_hz[-1], 4) / self._bin_hz
        self.reset()

    @staticmethod
    def may_show(frequencies_hz: Doubles, acquisition: Acquisition) -> bool:
        """Whether such frames can part the teeth, and no other stage would take them out."""
        spacing = _MAINS_HZ[0] / (frequencies_hz[1] - frequencies_hz[0])
        has_teeth = _FEWEST_SPACING_BINS < spacing < len(frequencies_hz) / 8
        is_low = frequencies_hz[-1] < _HIGHEST_HZ and not acquisition.is_iq
        return bool(acquisition.keeps_lines and has_teeth and is_low)

    def reset(self) -> None:
        """Forget all frames."""
        self._mean = np.zeros(_OVERSAMPLING * self._count)
        self._frames = 0
        self._line_frames = 0

    def remove(self, bins: Complexes, kept: Floats) -> None:
        """Take the comb out of one frame's `bins`, if there is one.

        `kept` gets the share of each bin's samples that is left. The noise keeps its mean power.
        """
        kept.fill(1)
        power = _fine_power(bins)
        self._frames += 1
        self._mean += (power - self._mean) / min(self._frames, self._memory)
        line = self._highest_line(bins)
        step = 1 if line.height > _LINE_HEIGHT else -1
        self._line_frames = min(max(self._line_frames + step, 0), 2 * _DOUBTED_FRAMES)
        if comb := self._find_comb():
            spacing, is_tooth = self._fit_spacing(power, comb, line)
            self._subtract(bins, kept, spacing, None if is_tooth else line)
        elif spacing := self._spacing_if_doubted(line):
            self._subtract(bins, kept, spacing, None)

    def _highest_line(self, bins: Complexes) -> _Line:
        power = (np.abs(bins) ** 2).astype(np.float32)
        first = self._lowest_line - self._first
        peak = first + int(power[first:-FIT_BINS].argmax())
        power /= np.median(power) / math.log(2) + 1e-30
        fit = best_fit(bins, power, self._response, peak)
        # All that the fit leaves may lie right under the line, as a narrow sideband does.
        height_over_rest = fit.strength / (2 * FIT_BINS * fit.background) + 1e-9
        sigma = _PLACE_SIGMA / math.sqrt(height_over_rest)
        return _Line(centre=self._first + fit.centre, sigma=sigma, height=fit.strength)

    def _orders(self, spacing: float, margin: float) -> NDArray[np.int64]:
        """Of the harmonics that lie `margin` bins or more inside the band."""
        lowest = math.ceil((self._first + margin) / spacing)
        return np.arange(lowest, math.floor((self._first + self._count - 1 - margin) / spacing) + 1)

    def _at(self, power: Doubles, places: Doubles) -> Doubles:
        index = np.rint((places - self._first) * _OVERSAMPLING).astype(int)
        return power.take(index, mode="clip")

    def _gaps(self, power: Doubles, spacing: float) -> Doubles:
        """At each place: the higher of the two mean powers midway to the next teeth."""
        shift = round(spacing / 2 * _OVERSAMPLING)
        half = round(max(spacing / 2 - 2, 0) * _OVERSAMPLING)  # clear of the teeth's main lobes
        padded = np.pad(power, shift + half, mode="reflect")
        means = scipy.ndimage.uniform_filter1d(padded, 2 * half + 1)[half : len(padded) - half]
        return np.maximum(
            np.maximum(means[: -2 * shift], means[2 * shift :]), 1e-12 * power.max() + 1e-300
        )

    def _find_comb(self) -> _Comb | None:
        """The spacing whose teeth stand highest in the mean spectrum, of those that make a comb."""
        frames = min(self._frames, self._memory)
        tops = scipy.ndimage.maximum_filter1d(self._mean, 2 * _OVERSAMPLING + 1)
        is_on_top = self._mean > _ON_TOP * tops
        best = None
        best_score = 0.0
        for spacings in np.split(self._spacings, len(_MAINS_HZ)):
            nominal = spacings.mean()
            gaps = np.maximum(self._gaps(self._mean, nominal), np.median(self._mean))
            contrast = np.maximum(is_on_top * self._mean / gaps, 1)
            orders = self._orders(nominal, nominal / 2)
            teeth = self._at(contrast, np.outer(spacings, orders))
            is_seen = frames * (teeth - 1 - np.log(teeth)) > _TOOTH_EVIDENCE
            scores = _is_comb(is_seen, teeth < _FAINT_TOOTH) * (is_seen * np.log(teeth)).sum(axis=1)
            index = scores.argmax()
            if scores[index] > best_score:
                best = _Comb(spacings[index], orders[is_seen[index]])
                best_score = scores[index]
        return best

    def _fit_spacing(self, power: Doubles, comb: _Comb, line: _Line) -> tuple[float, bool]:
        """This frame's spacing, and whether its highest line is a tooth."""
        line_order = max(round(line.centre / comb.spacing), 1)
        orders = comb.orders[comb.orders != line_order]
        offsets = np.arange(-_OVERSAMPLING, _OVERSAMPLING + 1) / _OVERSAMPLING
        places = np.add.outer(orders * comb.spacing, offsets)
        tops = places[np.arange(len(orders)), self._at(power, places).argmax(axis=1)]
        tops = np.rint(tops * _OVERSAMPLING) / _OVERSAMPLING
        left, top, right = (
            np.sqrt(self._at(power, tops + step / _OVERSAMPLING)) for step in (-1, 0, 1)
        )
        vertex = (right - left) / np.maximum(2 * (2 * top - left - right), 1e-300)
        centres = tops + np.clip(vertex, -1, 1) / _OVERSAMPLING
        heights = top**2 / self._at(self._gaps(power, comb.spacing), tops)

        # Weighted least squares, in which tooth n measures the spacing as its centre ÷ n.
        weights = heights * (orders / _PLACE_SIGMA) ** 2 + 1e-9
        spacing = np.average(centres / orders, weights=weights)
        sigma = math.hypot(line.sigma, line_order / math.sqrt(weights.sum()))
        miss = abs(line.centre - line_order * spacing)
        if miss > min(_OFF_COMB_BINS + _OFF_COMB_SIGMAS * sigma, 1):
            return spacing, False
        line_weight = (line_order / line.sigma) ** 2
        share = line_weight / (line_weight + weights.sum())
        return spacing + share * (line.centre / line_order - spacing), True

    def _spacing_if_doubted(self, line: _Line) -> float:
        """That of a comb through a weak, new line on a mains harmonic; 0 for any other line."""
        if self._line_frames > _DOUBTED_FRAMES or not _LINE_HEIGHT < line.height < _LONE_HEIGHT:
            return 0.0
        for mains_hz in _MAINS_HZ:
            order = max(round(line.centre * self._bin_hz / mains_hz), 1)
            miss = abs(line.centre - order * mains_hz / self._bin_hz)
            is_harmonic = miss < order * _USUAL_TOLERANCE_HZ / self._bin_hz + min(line.sigma, 0.5)
            spacing = line.centre / order
            if is_harmonic and self._has_neighbour(line, spacing):
                return spacing
        return 0.0

    def _has_neighbour(self, line: _Line, spacing: float) -> bool:
        """Whether the mean spectrum hints at a tooth next to a line."""
        neighbours = line.centre + np.array([-spacing, spacing])
        around = self._at(self._mean, line.centre + spacing * np.linspace(-3, 3, 49))
        return bool(self._at(self._mean, neighbours).max() > _HINT * np.median(around))

    def _subtract(self, bins: Complexes, kept: Floats, spacing: float, other: _Line | None) -> None:
        """Fit all teeth together. An `other` line is fitted with them, and stays as it is."""
        centres = self._orders(spacing, 0) * spacing
        has_other = other is not None and other.sigma < _OFF_COMB_BINS
        if other is not None and has_other:
            centres = np.append(centres[np.abs(centres - other.centre) > 1], other.centre)
        centres = centres - self._first
        teeth = slice(len(centres) - has_other)

        # Each row of these is one sinusoid of unit energy, and the bins that it reaches.
        near = np.add.outer(np.rint(centres).astype(int), np.arange(-_SKIRT_BINS, _SKIRT_BINS + 1))
        distances = near - centres[:, None]
        shapes = steady_response(self._response, distances) * ((near >= 0) & (near < len(bins)))
        shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
        near = near.clip(0, len(bins) - 1)

        rest = bins.astype(complex)
        amplitudes = np.zeros(len(centres), complex)
        for _ in range(_PASSES):
            change = (rest[near] * shapes).sum(axis=1)
            np.subtract.at(rest, near, change[:, None] * shapes)
            amplitudes += change

        left = 1 - np.bincount(near[teeth].ravel(), shapes[teeth].ravel() ** 2, len(bins))
        rest /= np.sqrt(np.maximum(left, _LEAST_KEPT))
        if has_other:
            np.add.at(rest, near[-1], amplitudes[-1] * shapes[-1])
        bins[:] = rest
        kept[:] = np.where(left < _LEAST_KEPT, 0, left)
        if _WANDER_SHARE * spacing > 1:
            kept[near[teeth][np.abs(distances[teeth]) < _WANDER_SHARE * spacing]] = 0


def _is_comb(is_seen: NDArray[np.bool_], is_faint: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """For each row of spacings × harmonics: whether its teeth are more than a few stray lines."""
    near_teeth = sliding_window_view(is_seen, 5, axis=1).sum(axis=2).max(axis=1)
    is_pair = is_seen[:, 1:] & is_seen[:, :-1] & (is_faint[:, 1:] | is_faint[:, :-1])
    has_many = is_seen.sum(axis=1) >= _FEWEST_TEETH
    return np.asarray(has_many | (near_teeth >= _FEWEST_NEAR_TEETH) | is_pair.any(axis=1))


def _fine_power(bins: Complexes) -> Doubles:
    """Oversampled, and under a Hann window, whose skirts cannot pass for teeth."""
    count = scipy.fft.next_fast_len(len(bins))
    times = scipy.fft.fftfreq(count)
    signal = scipy.fft.ifft(bins.astype(complex), count) * np.cos(np.pi * times) ** 2
    padded = np.zeros(_OVERSAMPLING * count, complex)
    padded[np.rint(times * count).astype(int)] = signal
    return np.abs(scipy.fft.fft(padded)[: _OVERSAMPLING * len(bins)]) ** 2
