"""The frames of several cycles at one point, summed into one spectrum that is worth them all."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from estimators.stacks.spectra import (
    F_REV_HZ,
    FIRST_HARMONIC,
    HIDDEN,
    RESOLUTION,
    SMEAR,
    TUNE_SIGMA,
    WEIGHT,
    CodeRows,
    Codes,
    CycleSpectra,
    Frames,
    power_of,
)
from preprocessing.arrays import DoubleRows, Floats
from preprocessing.folding import bin_side, empty_sides, fold, side_bins, side_span
from preprocessing.kernels.jit import f32, kernel
from preprocessing.kernels.lanes import aligned_zeros
from preprocessing.settings import Acquisition
from preprocessing.spectrum import MAX_SIDES, Spectrum

_SAME_AXIS_BINS = 0.02  # frames whose bins are no further apart are added bin to bin
_LINE_SIGMAS = 4.5  # noise has so much in one bin of 300,000
_LEAST_LINE = 0.03  # of the floor; a weaker line is lost in the noise of 100 cycles
_SHOULDER_BINS = 3  # to either side of a line; their median is not yet raised by it
_HIGHEST_SHOULDER = 0.35  # of a line's excess. A sideband over 1.4 bins RMS has more
_SCATTER_LAG = 3  # bins, at which the noise is independent and a sideband has hardly changed
_MOST_SCATTER = 1.5  # ÷ the variance that the weights promise; 100 bins reach it once in 100


def standing_lines(cycles: Sequence[CycleSpectra]) -> np.ndarray:
    """The bins of lines that stand still in Hz. One frame may not show them, but a stack does."""
    excess, samples = np.sum([cycle.without_beam for cycle in cycles if cycle.bins], axis=0)
    samples = np.maximum(samples, 1)
    heights = excess / samples
    padded = np.pad(heights, _SHOULDER_BINS)
    shoulders = np.median(sliding_window_view(padded, 2 * _SHOULDER_BINS + 1), axis=1)
    least = np.maximum(_LINE_SIGMAS * (1 + shoulders) / np.sqrt(samples), _LEAST_LINE)
    is_line = (heights - shoulders > least) & (shoulders < _HIGHEST_SHOULDER * heights)
    return np.convolve(is_line, np.ones(3), "same") > 0  # a line between two bins lies in both


class SummedSpectrum:
    """Each frame is moved onto the newest one's axis of frequency ÷ f_rev, and then added."""

    def __init__(self, acquisition: Acquisition, cycles: Sequence[CycleSpectra]) -> None:
        self.frames = Frames(cycles)
        self.is_shown: Floats = (~standing_lines(cycles)).astype(np.float32)
        """(bins,): 0 at a standing line, else 1."""
        self.tune_sigma = 0.0
        """What the uncertainty of f_rev adds to that of the tune."""
        self._searched = acquisition.searched_tunes
        self._side_bins = side_bins(acquisition.grid_bins)
        bins = len(self.is_shown)
        self._spectrum = Spectrum(
            x=aligned_zeros(acquisition.grid_bins),
            w=aligned_zeros(acquisition.grid_bins),
            sides=empty_sides(0, self._side_bins),
            f_rev_hz=0.0,
            resolution=0.0,
        )
        self._spectrum.power = self._spectrum.power_with_lines = aligned_zeros(bins)
        self._spectrum.weight = aligned_zeros(bins)
        self._spectrum.has_reference = all(cycle.has_reference for cycle in cycles if cycle.bins)

    def at(self, point: int, f_rev_error: float) -> Spectrum | None:
        """It is valid until the next call. `f_rev_error` is the model's relative correction."""
        self.frames.go_to(point)
        spectrum = self._spectrum
        self.tune_sigma = _sum(self.frames.codes, self.frames.facts, self.is_shown, spectrum)
        if self.tune_sigma < 0:
            return None
        spectrum.f_rev_hz *= 1 + f_rev_error
        spectrum.first_harmonic /= 1 + f_rev_error
        spectrum.resolution /= 1 + f_rev_error
        first, stop = side_span(spectrum)
        if min(stop - first, MAX_SIDES) != len(spectrum.sides.x):
            spectrum.sides = empty_sides(stop - first, self._side_bins)
        fold(spectrum, self._searched)
        return spectrum


@kernel
def _decode(codes: Codes, weight: float, is_shown: Floats, power: Floats, weights: Floats) -> None:
    for k in range(len(codes)):
        power[k] = power_of(codes[k])
        weights[k] = f32(weight) * is_shown[k] * f32(codes[k] != HIDDEN)


@kernel
def _sum(codes: CodeRows, facts: DoubleRows, is_shown: Floats, spectrum: Spectrum) -> float:
    """Fill in the spectrum's power, weight and axis. Gives TUNE_SIGMA, or −1 without any frame."""
    bins = len(is_shown)
    power = np.empty(bins, np.float32)
    weight = np.empty(bins, np.float32)
    # One more bin at each end gathers what lies beyond the newest frame's band.
    x = np.zeros(bins + 2, np.float32)
    w = np.zeros(bins + 2, np.float32)
    inner_x = x[1:]
    inner_w = w[1:]
    tune_sigma = -1.0
    for cycle in range(len(codes)):
        if not facts[cycle, WEIGHT]:
            continue
        if tune_sigma < 0:
            spectrum.first_harmonic = facts[cycle, FIRST_HARMONIC]
            spectrum.resolution = facts[cycle, RESOLUTION]
            spectrum.f_rev_hz = facts[cycle, F_REV_HZ]
            spectrum.smear = facts[cycle, SMEAR]
            tune_sigma = facts[cycle, TUNE_SIGMA]
        start = (facts[cycle, FIRST_HARMONIC] - spectrum.first_harmonic) / spectrum.resolution
        step = facts[cycle, RESOLUTION] / spectrum.resolution
        _decode(codes[cycle], facts[cycle, WEIGHT], is_shown, power, weight)
        if abs(start) + abs(step - 1) * bins < _SAME_AXIS_BINS:
            for k in range(bins):
                inner_x[k] += weight[k] * power[k]
                inner_w[k] += weight[k]
        elif -step * bins < start < bins:
            bin_side(power, weight, start + 1, step, x, w)

    for k in range(bins):
        spectrum.power[k] = (inner_x[k] + f32(1e-6)) / (inner_w[k] + f32(1e-6))
        spectrum.weight[k] = inner_w[k]
    _discount_common_noise(spectrum.power, spectrum.weight)
    return tune_sigma


@kernel
def _discount_common_noise(power: Floats, weight: Floats) -> None:
    """Cycles with the same noise, as from a buffer that is sent again, are worth only one.

    For powers a and b of n independent samples each, ((a − b) ÷ (a + b))² averages 1 ÷ (2 n + 1).
    """
    scatter = f32(0)
    promised = f32(1e-9)
    further = power[_SCATTER_LAG:]
    further_weight = weight[_SCATTER_LAG:]
    for k in range(len(further)):
        samples = min(weight[k], further_weight[k])
        counts = f32(samples > 0)
        scatter += counts * ((power[k] - further[k]) / (power[k] + further[k])) ** 2
        promised += counts / (f32(2) * samples + f32(1))
    if scatter > f32(_MOST_SCATTER) * promised:
        # With one sample the mean is a third, where the share that holds for many would say half.
        share = promised / scatter / f32(_MOST_SCATTER)
        for k in range(len(weight)):
            weight[k] *= share
