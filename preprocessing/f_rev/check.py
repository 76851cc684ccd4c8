"""A given revolution frequency, held against the harmonics in the band. Lengths are in bins."""

import math
from typing import NamedTuple

import numpy as np

from preprocessing.arrays import Complexes, Doubles
from preprocessing.f_rev.comb_choice import best_combs, distinct
from preprocessing.f_rev.combs import LARGEST_STEP, find_combs
from preprocessing.f_rev.peaks import CENTRE, find_peaks
from preprocessing.f_rev.revolution import FINEST_SPACING_BINS
from preprocessing.periodogram import Periodogram
from preprocessing.settings import Acquisition

LARGEST_F_REV_ERROR = 2e-3
"""Relative. Further off, a peak is too likely to be something else."""
_SIGMAS = 4.0  # an error is significant from here, and two harmonics agree within it
_HARMLESS_TUNE = 5e-4  # a stray tone that is taken for a harmonic can do no more harm than this
_TONE_BINS = 0.7  # RMS. A wider peak is a coasting beam's harmonic, or is swept by a ramp
_SKEW = 0.25  # of its scatter: how far a real harmonic's peak may lie from its mean
_MEMORY_FRAMES = 32
_FOLLOWED_FRAMES = 3  # a harmonic that was in its place so often is followed when it leaves
_FADED = 0.2  # of its energy, under which it is no longer followed
_IDLE_FRAMES = 16  # between searches while a tracked beam shows no harmonic


class _Harmonic(NamedTuple):
    """A peak, as the harmonic that it is nearest to."""

    energy: float
    order: int
    error: float
    """Of f_rev, relative, like its sigma."""
    sigma: float
    is_tone: bool


class _MeanError:
    """The mean of the errors that the frames give, since it last moved."""

    def __init__(self) -> None:
        self.value = self.variance = self._scatter = self._last = 0.0
        self._frames = self._averaged = 0

    @property
    def is_significant(self) -> bool:
        return self.value**2 > _SIGMAS**2 * (self.variance + self._scatter * _SKEW**2)

    def add(self, error: float, variance: float) -> None:
        # A coasting beam's harmonic can look like a tone in one frame, but not in the same place.
        if self._frames:
            largest = _SIGMAS * max(variance, self._scatter) if self._frames > 1 else math.inf
            step = min((error - self._last) ** 2 / 2, largest)
            self._scatter += (step - self._scatter) / min(self._frames, _MEMORY_FRAMES)
        variance, self._last, self._frames = max(variance, self._scatter), error, self._frames + 1
        has_moved = (error - self.value) ** 2 > _SIGMAS**2 * (variance + self.variance)
        self._averaged = 1 if has_moved else min(self._averaged + 1, _MEMORY_FRAMES)
        self.value += (error - self.value) / self._averaged
        self.variance = variance / self._averaged


def _is_multiple(coarse: float, fine: float) -> bool:
    return abs(coarse / fine / max(round(coarse / fine), 1) - 1) < LARGEST_F_REV_ERROR


class FRevCheck:
    """Corrects a small error that the harmonics prove, and doubts an f_rev that they dispute."""

    def __init__(self, acquisition: Acquisition, periodogram: Periodogram) -> None:
        self._bin_hz, self._mask = periodogram.bin_hz, acquisition.low_tune_mask
        self._band = tuple((periodogram.frequencies_hz[[0, -1]] / self._bin_hz).tolist())
        self._notch_reach = acquisition.notch_reach_hz / self._bin_hz
        self.configure(acquisition)
        self.reset()

    def configure(self, acquisition: Acquisition) -> None:
        self._notches = np.array(acquisition.notches) / self._bin_hz

    def reset(self) -> None:
        self._mean, self._energy, self._agreed = _MeanError(), 0.0, 0
        self._searches = self.idle_frames = 0
        """How many frames of a tracked beam need no look."""
        self._other_spacing = self._spacing_before = math.nan
        self._centres_before: list[float] = []
        self.error = self.sigma = 0.0
        """The relative correction, and its standard deviation."""
        self.doubt = ""
        """What speaks against the corrected f_rev, in words."""
        self.is_lone_tone = False
        """Whether that is only one tone, which may be interference."""

    def look(self, bins: Complexes, f_rev_hz: float) -> None:
        spacing, peaks = f_rev_hz / self._bin_hz, self._peaks(bins)
        harmonics = self._as_harmonics(peaks, spacing)
        near = [
            h for h in harmonics if abs(h.error) < min(LARGEST_F_REV_ERROR, self._mask / h.order)
        ]
        if not near and self._agreed > _FOLLOWED_FRAMES:  # the given f_rev has missed a ramp
            strong = (h for h in harmonics if h.energy > _FADED * self._energy)
            near = [h for h in strong if abs(h.error - self._mean.value) < LARGEST_STEP]
        self.doubt, self.is_lone_tone, self.error, self.sigma = "", False, 0.0, 0.0
        is_proved = bool(near) and self._measure(near, f_rev_hz)
        if not near:
            self._mean, self._agreed = _MeanError(), 0
        if self._searches % _IDLE_FRAMES == 0 or not is_proved or self._other_spacing > 0:
            self._other_spacing = self._other_comb(peaks, spacing * (1 + self.error), is_proved)
        if self._other_spacing > 0:
            apart = f"the harmonics are {self._other_spacing * self._bin_hz / 1e6:.4g} MHz apart"
            self.doubt, self.is_lone_tone = apart, False
        elif not near and any(map(self._is_half_harmonic, harmonics)):
            self.doubt = "a line lies midway between two harmonics: is f_rev twice the true one?"
        self._searches += 1
        self.idle_frames = 0 if near or self.doubt else _IDLE_FRAMES

    def _peaks(self, bins: Complexes) -> Doubles:
        peaks = find_peaks(bins, self._band[0])
        if len(self._notches):
            peaks = peaks[abs(peaks[:, [CENTRE]] - self._notches).min(axis=1) > self._notch_reach]
        return peaks

    def _as_harmonics(self, peaks: Doubles, spacing: float) -> list[_Harmonic]:
        """Without those that have stood still while f_rev has ramped: they are interference."""
        ramp, before, harmonics = abs(spacing / self._spacing_before - 1), self._centres_before, []
        self._centres_before, self._spacing_before = [], spacing
        for centre, sigma, width, energy in peaks.tolist():
            self._centres_before.append(centre)
            should_move = centre * ramp > _SIGMAS * _TONE_BINS
            if not (should_move and any(abs(centre - old) < _TONE_BINS for old in before)):
                order = max(round(centre / (spacing * (1 + self._mean.value))), 1)
                error = centre / (order * spacing) - 1
                harmonics.append(
                    _Harmonic(energy, order, error, sigma / centre, width < _TONE_BINS)
                )
        return harmonics

    def _measure(self, near: list[_Harmonic], f_rev_hz: float) -> bool:
        """Gives whether these are harmonics beyond doubt. One that confirms f_rev outweighs all."""
        best = max([h for h in near if abs(h.error) < _SIGMAS * h.sigma] or near)
        alike = [h for h in near if abs(h.error - best.error) < _SIGMAS * (h.sigma + best.sigma)]
        variance, mean = 1 / sum(h.sigma**-2 for h in alike), self._mean
        mean.add(variance * sum(h.error / h.sigma**2 for h in alike), variance)
        is_harmless, is_wrong = abs(mean.value) * best.order < _HARMLESS_TUNE, mean.is_significant
        self._energy, self._agreed = best.energy, self._agreed + is_harmless
        self.is_lone_tone = is_wrong and best.is_tone and len(alike) == 1 and not is_harmless
        if self.is_lone_tone or abs(mean.value) > LARGEST_F_REV_ERROR:
            self.doubt = (
                f"a line beside harmonic {best.order} says that f_rev is "
                f"{f_rev_hz * (1 + mean.value) / 1e6:.5g} MHz; if it is interference, notch it"
            )
        elif is_wrong:
            self.error, self.sigma = mean.value, math.sqrt(mean.variance)
        return len(alike) > 1 or not is_wrong

    @staticmethod
    def _is_half_harmonic(peak: _Harmonic) -> bool:
        """Twice f_rev folds a pair of sidebands onto one tune too, but not their harmonic."""
        return peak.is_tone and abs(abs(peak.error) - 0.5 / peak.order) < _SIGMAS * peak.sigma

    def _other_comb(self, peaks: Doubles, spacing: float, is_proved: bool) -> float:
        """The spacing of a comb that f_rev cannot have made, or NaN."""
        if len(peaks) < 2:
            return math.nan
        spacings = (FINEST_SPACING_BINS, math.inf)
        found = find_combs(peaks, peaks, self._band, self._band, spacings, math.nan)
        for comb in best_combs(distinct(found), None, is_mixed=True, has_range=False)[:1]:
            # A ring with several bunches shows only every second or third harmonic. And beside
            # harmonics that fit, a comb is a clock's unless it takes them in.
            if not _is_multiple(comb.spacing, spacing):
                return (
                    comb.spacing
                    if not is_proved or _is_multiple(spacing, comb.spacing)
                    else math.nan
                )
        return math.nan
