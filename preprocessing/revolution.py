"""The revolution frequency from its harmonics. A wrong one gives a wrong tune: never guess."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from preprocessing.combs import BROAD_BINS, LARGEST_STEP, Comb, find_combs
from preprocessing.errors import NoSignal
from preprocessing.peaks import CENTRE, ENERGY, WIDTH, find_peaks
from preprocessing.periodogram import Periodogram
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Complexes, Doubles

_FINEST_SPACING_BINS = 40.0
_EDGE_BINS = 8
_LARGEST_CHANCE = 0.03
_LARGEST_TUNE_ERROR = 1e-3
_MEMORY_FRAMES = 16
_COAST_FRAMES = 5


class _Lock(NamedTuple):
    """The comb being followed, in bins."""

    spacing: float
    step: float
    sigma: float
    frames: int
    """Since the line through the spacings last broke."""
    energy: float
    is_confirmed: bool
    """Sidebands have been seen to agree with it."""


def _has_sidebands(comb: Comb) -> bool:
    return comb.sideband_chance < _LARGEST_CHANCE


def _is_multiple(coarse: Comb, fine: Comb) -> bool:
    multiple = round(coarse.spacing / fine.spacing)
    miss = abs(coarse.spacing - multiple * fine.spacing)
    return multiple > 1 and miss < 5 * (coarse.sigma + multiple * fine.sigma)


def _has_all_sidebands(coarse: Comb, fine: Comb) -> bool:
    """Were the fine comb's extra teeth harmonics, they would have sidebands of their own."""
    return coarse.missing_below == 0 and coarse.sidebands >= max(fine.sidebands, 4)


def _absorbs(fine: Comb, coarse: Comb) -> bool:
    """Whether `coarse` is merely every second, third, ... tooth of `fine`."""
    teeth_per_absence = 4 if _has_all_sidebands(coarse, fine) else 2
    extra_teeth = fine.teeth - coarse.teeth
    return extra_teeth > teeth_per_absence * fine.missing_below and _is_multiple(coarse, fine)


def _beats(comb: Comb, rival: Comb) -> bool:
    """Whether `comb` is plainly the better reading, where neither absorbs the other."""
    if _is_multiple(comb, rival):
        if rival.teeth > comb.teeth:
            return _has_all_sidebands(comb, rival)
        return comb.missing_below < rival.missing_below
    return not _is_multiple(rival, comb) and comb.missing_below == 0 < rival.missing_below


def _distinct(combs: list[Comb]) -> list[Comb]:
    """One comb for each spacing: the same one grows from each of its teeth."""
    kept: list[Comb] = []
    for comb in sorted(combs, key=lambda comb: (-comb.teeth, comb.sigma)):
        if all(abs(comb.spacing - k.spacing) > 5 * (comb.sigma + k.sigma) for k in kept):
            kept.append(comb)
    return kept


class RevolutionFinder:
    """Searches the band's whole Nyquist zone in every frame, and follows what it finds."""

    def __init__(self, acquisition: Acquisition, band: Periodogram) -> None:
        self._acquisition, self._band_hz = acquisition, band.frequencies_hz
        self._bin_hz = bin_hz = band.bin_hz
        low, high = (edge / bin_hz for edge in acquisition.band_hz)
        self._band = (max(low, 0.0) + _EDGE_BINS, high - _EDGE_BINS)
        low, high = (edge / bin_hz for edge in acquisition.f_rev_range or (0, math.inf))
        self._spacings = (max(low, _FINEST_SPACING_BINS), max(high, _FINEST_SPACING_BINS))
        self._notches = np.array(acquisition.notches) / bin_hz
        self._notch_reach = (acquisition.notch_width or 8 * bin_hz) / bin_hz / 2
        self.reset()

    @cached_property
    def periodogram(self) -> Periodogram:
        """Of the whole zone: a harmonic may lie at the band's edge, or just outside."""
        acquisition, zone_hz = self._acquisition, None
        if not acquisition.is_iq:
            half_rate = acquisition.rate_hz / 2
            start_hz = self._band_hz[0] // half_rate * half_rate
            zone_hz = (start_hz, start_hz + half_rate)
        return Periodogram(acquisition.model_copy(update={"band": zone_hz}))

    @cached_property
    def band_slice(self) -> slice:
        """Where the band's bins lie among the zone's."""
        first = round(self._band_hz[0] / self._bin_hz - self._zone[0])
        return slice(first, first + len(self._band_hz))

    @cached_property
    def _zone(self) -> tuple[float, float]:
        first, last = (self.periodogram.frequencies_hz[[0, -1]] / self._bin_hz).tolist()
        return first, last

    def reset(self) -> None:
        self._lock: _Lock | None = None
        self._unseen_periods = 0

    def advance(self, periods: int) -> None:
        self._unseen_periods += periods

    def find(self, common: Complexes, transverse: Complexes | None) -> float:
        """The revolution frequency at mid-frame in Hz; raises NoSignal.

        `common` is the zone's sum signal, or its only signal. `transverse` is the band's
        difference signal, where there is one.
        """
        if self._unseen_periods > _COAST_FRAMES:
            self._lock = None
        peaks = self._peaks(common, self._zone[0])
        if transverse is None:
            centres = peaks[:, CENTRE]
            bumps = peaks[(centres > self._band[0]) & (centres < self._band[1])]
        else:
            bumps = self._peaks(transverse, self._band_hz[0] / self._bin_hz)
        comb = self._choose(peaks, bumps, is_mixed=transverse is None)
        lock = self._lock = self._follow(comb, float(peaks[comb.anchor, ENERGY]))
        self._unseen_periods = 0
        sigma = lock.sigma * min(2 / math.sqrt(lock.frames), 1)
        if sigma * self._band[1] / lock.spacing**2 > _LARGEST_TUNE_ERROR:
            raise NoSignal("revolution harmonics too broad or weak to fix f_rev")
        return lock.spacing * self._bin_hz

    def _peaks(self, bins: Complexes, first_bin: float) -> Doubles:
        peaks = find_peaks(bins)
        peaks[:, CENTRE] += first_bin
        if self._zone[0] < _FINEST_SPACING_BINS:
            peaks = peaks[peaks[:, CENTRE] > _FINEST_SPACING_BINS]
        if len(self._notches):
            peaks = peaks[abs(peaks[:, [CENTRE]] - self._notches).min(axis=1) > self._notch_reach]
        return peaks

    def _expected_spacing(self) -> float:
        lock = self._lock
        return lock.spacing + lock.step * self._unseen_periods if lock else math.nan

    def _choose(self, peaks: Doubles, bumps: Doubles, is_mixed: bool) -> Comb:
        expected = self._expected_spacing()
        combs = _distinct(
            find_combs(peaks, bumps, self._zone, self._band, self._spacings, expected)
        )
        followed = min(
            (comb for comb in combs if self._continues(comb, peaks)),
            key=lambda comb: (-comb.teeth, abs(comb.spacing - expected)),
            default=None,
        )
        combs = [c for c in combs if self._is_credible(c, peaks, is_mixed, c is followed)]
        combs = [comb for comb in combs if not any(_absorbs(fine, comb) for fine in combs)]
        if not combs:
            if not len(peaks):
                raise NoSignal("no revolution harmonic found")
            strongest_hz = peaks[peaks[:, ENERGY].argmax(), CENTRE] * self._bin_hz
            raise NoSignal(
                f"no revolution harmonics found: the line at {strongest_hz:.7g} Hz could be any "
                "harmonic or none; set f_rev or a narrow f_rev_range"
            )

        if followed is not None and followed in combs and self._is_trusted(followed, combs):
            return followed
        best = max((_has_sidebands(comb) * comb.sidebands, comb.teeth > 1) for comb in combs)
        combs = [c for c in combs if (_has_sidebands(c) * c.sidebands, c.teeth > 1) == best]
        for comb in combs:
            if all(rival is comb or _beats(comb, rival) for rival in combs):
                return comb
        one, other = (comb.spacing * self._bin_hz for comb in combs[:2])
        raise NoSignal(
            f"f_rev is ambiguous: {one:.7g} and {other:.7g} Hz both fit the harmonics; "
            "narrow f_rev_range or notch the interference"
        )

    def _is_trusted(self, followed: Comb, combs: list[Comb]) -> bool:
        """A confirmed comb yields only to one with more teeth and more sidebands."""
        return (self._lock is not None and self._lock.is_confirmed) and not any(
            comb.teeth > followed.teeth and comb.sidebands > max(followed.sidebands, 2)
            for comb in combs
        )

    def _continues(self, comb: Comb, peaks: Doubles) -> bool:
        if (lock := self._lock) is None:
            return False
        miss = abs(comb.spacing - self._expected_spacing())
        if comb.teeth > 1:
            return miss < LARGEST_STEP * lock.spacing
        # One line alone must be just where it is expected, or near and much as strong as before.
        if miss < 5 * (comb.sigma + lock.sigma) + 0.1 * abs(lock.step):
            return True
        is_similar = 0.5 < peaks[comb.anchor, ENERGY] / lock.energy < 2
        return bool(is_similar and miss < LARGEST_STEP / 2 * lock.spacing)

    def _is_credible(self, comb: Comb, peaks: Doubles, is_mixed: bool, is_followed: bool) -> bool:
        """`is_mixed`: there is one signal only, so sidebands are among the peaks."""
        if is_followed and self._lock is not None and self._lock.is_confirmed:
            return True
        if comb.bumps > max(2, comb.teeth // 4) and comb.sidebands < min(3, (comb.bumps + 1) / 2):
            return False  # the sidebands contradict it
        if is_followed:
            return True
        may_be_sideband = is_mixed and peaks[comb.anchor, WIDTH] > BROAD_BINS
        if may_be_sideband:
            # Sidebands can pose as harmonics: at a tune of 1/3 they make combs with gaps.
            is_dominant = peaks[comb.anchor, ENERGY] > 4 * comb.bump_energy
            if comb.holes or not (is_dominant or (comb.teeth > 1 and not comb.missing)):
                return False
        if comb.teeth > 1 or comb.sidebands > 2:
            return comb.chance < _LARGEST_CHANCE
        if may_be_sideband and peaks[comb.anchor, ENERGY] < peaks[:, ENERGY].max():
            return False
        return comb.missing == 0 and self._spacings[1] < math.inf

    def _follow(self, comb: Comb, energy: float) -> _Lock:
        """A least-squares line through the recent spacings, begun anew wherever it breaks."""
        lock, periods = self._lock, self._unseen_periods
        expected = self._expected_spacing()
        miss = comb.spacing - expected
        if lock is None or abs(miss) > LARGEST_STEP * lock.spacing:
            return _Lock(comb.spacing, 0.0, comb.sigma, 1, energy, _has_sidebands(comb))
        n = 2 if abs(miss) > 4 * comb.sigma else min(lock.frames + 1, _MEMORY_FRAMES)
        return _Lock(
            expected + miss * 2 * (2 * n - 1) / (n * (n + 1)),
            lock.step + miss * 6 / (n * (n + 1)) / periods,
            comb.sigma,
            n,
            energy,
            lock.is_confirmed or _has_sidebands(comb),
        )


class RampRate:
    """How fast the revolution frequency moves, from its values in successive frames."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._f_rev_hz = self._step_hz = math.nan
        self._periods = 0

    def advance(self, periods: int) -> None:
        self._periods += periods

    def step_hz(self, f_rev_hz: float) -> float:
        """Hz per frame period. A lone jump is no ramp, so the smaller of two steps counts."""
        step_hz, before_hz = (f_rev_hz - self._f_rev_hz) / self._periods, self._step_hz
        self._f_rev_hz, self._step_hz, self._periods = f_rev_hz, step_hz, 0
        return min(abs(step_hz), abs(before_hz)) if step_hz * before_hz > 0 else 0.0
