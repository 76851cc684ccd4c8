"""A given revolution frequency, held against the harmonics in the band."""

import math

import numpy as np

from preprocessing.f_rev.comb_choice import best_combs, distinct
from preprocessing.f_rev.combs import LARGEST_STEP, find_combs
from preprocessing.f_rev.peaks import CENTRE, ENERGY, SIGMA, WIDTH, find_peaks
from preprocessing.f_rev.revolution import FINEST_SPACING_BINS
from preprocessing.periodogram import Periodogram
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Complexes, Doubles

_LARGEST_ERROR = 2e-3
"""Relative. Further off, one peak is too likely to be something else."""
_SIGMAS = 4.0  # an error is significant from here, and two harmonics agree within it
_HARMLESS_TUNE = 5e-4  # a stray tone that is taken for a harmonic can do no more harm than this
_TONE_BINS = 0.7  # RMS. A wider peak is a coasting beam's harmonic, or is swept by a ramp
_SKEW = 0.25  # of its scatter: how far a real harmonic's peak may lie from its mean
_MEMORY_FRAMES = 32
_FOLLOWED_FRAMES, _FADED = (
    3,
    0.2,
)  # a harmonic in its place so often is followed until it fades so far
_IDLE_FRAMES = 16  # between searches while a tracked beam shows no harmonic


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
        self._mean = self._variance = self._energy = self._last = self._scatter = 0.0
        self._measured = self._agreed = self._averaged = self._idle = self._searches = 0
        self._other_comb_hz = self._spacing_before = math.nan
        self._peaks_before = np.empty((0, 4))
        self.error = self.sigma = 0.0
        """The relative correction, and its standard deviation."""
        self.doubt = ""
        """What speaks against the corrected f_rev, in words."""
        self.is_lone_tone = False
        """Whether that is only one tone, which may be interference."""

    def look(self, bins: Complexes, f_rev_hz: float, is_tracking: bool) -> None:
        if self._idle and is_tracking:
            self._idle -= 1
            return
        spacing, peaks = f_rev_hz / self._bin_hz, self._peaks(bins)
        peaks, self._peaks_before, self._spacing_before = (
            self._moving(peaks, spacing),
            peaks,
            spacing,
        )
        orders = np.maximum(np.rint(peaks[:, CENTRE] / (spacing * (1 + self._mean))), 1)
        errors = peaks[:, CENTRE] / (orders * spacing) - 1
        is_near = abs(errors) < np.minimum(_LARGEST_ERROR, self._mask / orders)
        if self._agreed > _FOLLOWED_FRAMES and not is_near.any():
            # A harmonic that walks away shows a ramp which the given f_rev has missed.
            is_near = abs(errors - self._mean) < LARGEST_STEP
            is_near &= peaks[:, ENERGY] > _FADED * self._energy
        self.doubt, self.is_lone_tone = "", False
        if is_near.any():
            self._measure(peaks[is_near], orders[is_near], errors[is_near], f_rev_hz)
        else:
            self._measured = self._agreed = 0
            self._mean = self.error = self.sigma = 0.0
        # Harmonics that were seen a frame ago have gone with the beam, or have moved.
        if self._searches % _IDLE_FRAMES == 0 or not is_near.any() or self._other_comb_hz > 0:
            self._other_comb_hz = self._other_comb(
                peaks, spacing * (1 + self.error), bool(is_near.any())
            )
        if self._other_comb_hz > 0:
            self.doubt = f"the harmonics are {self._other_comb_hz / 1e6:.4g} MHz apart"
            self.is_lone_tone = False
        elif not is_near.any() and self._has_half_harmonic(peaks, spacing):
            self.doubt = "a line lies midway between two harmonics: is f_rev twice the true one?"
        self._searches += 1
        self._idle = 0 if is_near.any() or self.doubt else _IDLE_FRAMES

    def _peaks(self, bins: Complexes) -> Doubles:
        peaks = find_peaks(bins)
        peaks[:, CENTRE] += self._band[0]
        if len(self._notches):
            peaks = peaks[abs(peaks[:, [CENTRE]] - self._notches).min(axis=1) > self._notch_reach]
        return peaks

    def _moving(self, peaks: Doubles, spacing: float) -> Doubles:
        """Without those that have stood still while f_rev has ramped: they are interference."""
        before = self._peaks_before
        if not len(before) or spacing == self._spacing_before:
            return peaks
        moved = abs(peaks[:, [CENTRE]] - before[:, CENTRE]).min(axis=1)
        expected = peaks[:, CENTRE] * abs(spacing / self._spacing_before - 1)
        return peaks[(moved > _TONE_BINS) | (expected < _SIGMAS * _TONE_BINS)]

    def _measure(self, peaks: Doubles, orders: Doubles, errors: Doubles, f_rev_hz: float) -> None:
        """From the peaks that lie near a harmonic. One that confirms f_rev outweighs the rest."""
        sigmas = peaks[:, SIGMA] / peaks[:, CENTRE]
        # A harmonic's satellites or speckle may each be a peak: they scatter about its place.
        for order in set(orders.tolist()) if len(orders) > 1 else ():
            own = orders == order
            shares = peaks[own, ENERGY] / peaks[own, ENERGY].sum()
            sigmas[own] = np.hypot(
                sigmas[own], math.sqrt(shares @ (errors[own] - shares @ errors[own]) ** 2)
            )
        is_exact = abs(errors) < _SIGMAS * sigmas
        best = np.argmax(peaks[:, ENERGY] * (is_exact if is_exact.any() else 1))
        agree = abs(errors - errors[best]) < _SIGMAS * np.hypot(sigmas, sigmas[best])
        weights = agree / sigmas**2
        error, variance = float(weights @ errors / weights.sum()), float(1 / weights.sum())
        # A coasting beam's harmonic can look like a tone in one frame, but not in the same place.
        variance = max(variance, self._scatter)
        if self._measured:
            step = (error - self._last) ** 2 / 2
            largest = math.inf if self._measured == 1 else _SIGMAS * variance
            self._scatter += (min(step, largest) - self._scatter) / min(
                self._measured, _MEMORY_FRAMES
            )
            variance = max(variance, self._scatter)
        self._last = error
        has_moved = (error - self._mean) ** 2 > _SIGMAS**2 * (variance + self._variance)
        if has_moved or not self._measured:
            self._averaged = 0
        self._measured, self._energy = self._measured + 1, peaks[best, ENERGY]
        self._averaged = min(self._averaged + 1, _MEMORY_FRAMES)
        self._mean += (error - self._mean) / self._averaged
        self._variance = variance / self._averaged
        is_significant = self._mean**2 > _SIGMAS**2 * (self._variance + self._scatter * _SKEW**2)
        self._agreed += abs(self._mean) * orders[best] < _HARMLESS_TUNE
        self.is_lone_tone = bool(
            is_significant
            and agree.sum() == 1
            and peaks[best, WIDTH] < _TONE_BINS
            and abs(self._mean) * orders[best] > _HARMLESS_TUNE
        )
        if self.is_lone_tone or abs(self._mean) > _LARGEST_ERROR:
            self.doubt = (
                f"a line beside harmonic {orders[best]:.0f} says that f_rev is "
                f"{f_rev_hz * (1 + self._mean) / 1e6:.5g} MHz; if it is interference, notch it"
            )
        is_used = is_significant and not self.doubt
        self.error, self.sigma = (self._mean, math.sqrt(self._variance)) if is_used else (0.0, 0.0)

    @staticmethod
    def _has_half_harmonic(peaks: Doubles, spacing: float) -> bool:
        """Twice f_rev folds a pair of sidebands onto one tune too, but not their harmonic."""
        tones = peaks[peaks[:, WIDTH] < _TONE_BINS]
        return bool(
            (abs(tones[:, CENTRE] % spacing - spacing / 2) < _SIGMAS * tones[:, SIGMA]).any()
        )

    def _other_comb(self, peaks: Doubles, spacing: float, has_harmonics: bool) -> float:
        """The spacing in Hz of a comb that f_rev cannot have made, or NaN."""
        peaks = peaks[peaks[:, CENTRE] > FINEST_SPACING_BINS]
        if len(peaks) < 2:
            return math.nan
        spacings = (FINEST_SPACING_BINS, math.inf)
        found = find_combs(peaks, peaks, self._band, self._band, spacings, math.nan)
        for comb in best_combs(distinct(found), None, is_mixed=True, has_range=False)[:1]:
            # A ring with several bunches shows only every second or third harmonic.
            coarser, finer = comb.spacing / spacing, spacing / comb.spacing
            if abs(coarser / max(round(coarser), 1) - 1) < _LARGEST_ERROR:
                break
            # Beside harmonics that fit, a comb is a clock's unless it takes them in.
            if not has_harmonics or abs(finer / max(round(finer), 1) - 1) < _LARGEST_ERROR:
                return comb.spacing * self._bin_hz
        return math.nan
