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
    return comb.sidebands > 2 or comb.sidebands == comb.bumps == 2


def _explains(comb: Comb, rival: Comb) -> bool:
    """Whether `comb` is plainly the better reading of the two."""
    coarse, fine = (comb, rival) if comb.spacing > rival.spacing else (rival, comb)
    multiple = round(coarse.spacing / fine.spacing)
    if abs(coarse.spacing - multiple * fine.spacing) > 5 * (coarse.sigma + multiple * fine.sigma):
        return comb.missing_below == 0 < rival.missing_below
    if fine.teeth > coarse.teeth:  # the coarse comb is part of the fine one
        return comb is fine and fine.teeth - coarse.teeth > 2 * fine.missing_below
    return comb is coarse and fine.missing_below > coarse.missing_below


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
        combs = [c for c in combs if c is followed or self._stands_alone(c, peaks, is_mixed)]
        if not combs:
            if not len(peaks):
                raise NoSignal("no revolution harmonic found")
            strongest_hz = peaks[peaks[:, ENERGY].argmax(), CENTRE] * self._bin_hz
            raise NoSignal(
                f"no revolution harmonics found: the line at {strongest_hz:.7g} Hz could be any "
                "harmonic or none; set f_rev or a narrow f_rev_range"
            )

        def rank(comb: Comb) -> tuple[bool, bool, bool]:
            is_trusted = comb is followed and self._lock is not None and self._lock.is_confirmed
            return _has_sidebands(comb) or is_trusted, is_trusted, comb.teeth > 1

        top = max(map(rank, combs))
        combs = [comb for comb in combs if rank(comb) == top]
        if top[0]:
            most = max(comb.sidebands for comb in combs)
            combs = [comb for comb in combs if comb.sidebands == most]
        for comb in combs:
            if all(rival is comb or _explains(comb, rival) for rival in combs):
                return comb
        one, other = (comb.spacing * self._bin_hz for comb in combs[:2])
        raise NoSignal(
            f"f_rev is ambiguous: {one:.7g} and {other:.7g} Hz both fit the harmonics; "
            "narrow f_rev_range or notch the interference"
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

    def _stands_alone(self, comb: Comb, peaks: Doubles, is_mixed: bool) -> bool:
        """Whether this frame is evidence enough. `is_mixed`: sidebands are among the peaks."""
        if comb.bumps > 2 and comb.sidebands < 2:
            return False  # the sidebands contradict it
        may_be_sideband = is_mixed and peaks[comb.anchor, WIDTH] > BROAD_BINS
        if comb.teeth > 1:
            if may_be_sideband and comb.holes:
                return False  # at a tune such as 1/3, sidebands make a comb with holes
            is_sparse = comb.missing_below > 0 and comb.missing > comb.teeth
            return _has_sidebands(comb) or (comb.chance < _LARGEST_CHANCE and not is_sparse)
        if comb.sidebands > 2:
            return True
        energies = peaks[:, ENERGY]
        is_dominant = energies[comb.anchor] > 0.8 * energies.sum()
        is_in_range = comb.missing == 0 and self._spacings[1] < math.inf
        return is_in_range and bool(is_dominant or not may_be_sideband)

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
