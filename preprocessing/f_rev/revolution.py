"""The revolution frequency from its harmonics. A wrong one gives a wrong tune: never guess."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from preprocessing.arrays import Complexes, Doubles
from preprocessing.errors import NoSignal
from preprocessing.f_rev.comb_choice import (
    best_combs,
    distinct,
    has_one_tune,
    has_sidebands,
    is_contradicted,
    is_outdone,
)
from preprocessing.f_rev.combs import LARGEST_STEP, SAME_SIGMAS, Comb, find_combs
from preprocessing.f_rev.numbering import (
    Division,
    SidebandVote,
    admitted_orders,
    divide_by_tones,
    has_only_even_teeth,
    tones_of,
)
from preprocessing.f_rev.peaks import CENTRE, ENERGY, SIGMA, WIDTH, find_peaks, without_notched
from preprocessing.periodogram import Periodogram, Widened
from preprocessing.settings import Acquisition

FINEST_SPACING_BINS = 40.0
"""Harmonics that lie closer leave no room for a sideband and a floor between them."""
_EDGE_BINS = 8  # a harmonic that near the band's end may be missed, and so is not missing
_LARGEST_TUNE_ERROR = 1e-3  # from the sigma of f_rev
_DECISIVE_HARMONICS = 16  # the lowest of a wide band; an error moves their two sides opposite ways
_NUMBERED_TONES = 3  # the strongest, of which one may be the RF harmonic
_BUMP_BINS = 1.0  # a peak of a smaller RMS width is no sideband
_MEMORY_FRAMES = 16  # of the line through the spacings
_COAST_FRAMES = 5  # periods without a comb, after which the lock is lost
_RAMP_CHANGE = 0.1  # of a ramp's step, from one frame to the next
_BREAK_SIGMAS = 3  # a spacing so far from the line begins a new one
_SIMILAR_ENERGY = 2  # the largest ratio of one line's energies in successive frames


class _Lock(NamedTuple):
    """The comb being followed, in bins."""

    spacing: float
    step: float
    """Of the spacing, in one frame period."""
    sigma: float
    """Of one frame's spacing."""
    frames: int
    """Since the line through the spacings last broke."""
    energy: float
    is_confirmed: bool
    """Sidebands have been seen to agree with it."""


class _Choice(NamedTuple):
    """The comb of one frame."""

    comb: Comb
    is_confirmed: bool
    """Sidebands agree with it, and with no fraction of it."""


class _SeenDivision(NamedTuple):
    """A weak line between the teeth does not show in every frame, so it is remembered."""

    division: Division
    spacing: float
    period: int


class _Evidence(NamedTuple):
    """What one frame shows."""

    peaks: Doubles
    """Of the sum signal, or the only one."""
    bumps: Doubles
    """The peaks of the transverse signal."""
    bins: Complexes
    """That signal's band."""
    period: int


def _without_leaks(peaks: Doubles, bumps: Doubles) -> Doubles:
    """Unequal gains leak the difference signal into the sum, where it is the weaker."""
    is_near = abs(peaks[:, [CENTRE]] - bumps[:, CENTRE]) < 2 + 2 * bumps[:, WIDTH]
    is_weaker = peaks[:, [ENERGY]] < bumps[:, ENERGY]
    is_leak = (is_near & is_weaker).any(axis=1)
    return peaks[~is_leak]


class RevolutionFinder:
    """Searches the band's whole Nyquist zone in every frame, and follows what it finds."""

    def __init__(self, acquisition: Acquisition, band: Periodogram) -> None:
        self._acquisition = acquisition
        self._band_periodogram = band
        self._bin_hz = band.bin_hz
        low, high = (edge / band.bin_hz for edge in acquisition.band_hz)
        self._band = (max(low, 0.0) + _EDGE_BINS, high - _EDGE_BINS)
        finest, coarsest = (edge / band.bin_hz for edge in acquisition.f_rev_range or (0, math.inf))
        self._spacings = (max(finest, FINEST_SPACING_BINS), max(coarsest, FINEST_SPACING_BINS))
        self._has_range = coarsest < math.inf
        self._notch_reach = acquisition.notch_reach_hz / band.bin_hz
        self._vote = SidebandVote(band.bin_span[0], self._spacings)
        self.configure(acquisition)
        self.reset()

    def configure(self, acquisition: Acquisition) -> None:
        """Take up other notches."""
        self._notches = np.array(acquisition.notches) / self._bin_hz

    @cached_property
    def widened(self) -> Widened:
        """To the whole zone: a harmonic may lie at the band's edge, or just outside."""
        return Widened(self._acquisition, self._band_periodogram, math.inf)

    @cached_property
    def _zone(self) -> tuple[float, float]:
        return self.widened.periodogram.bin_span

    def reset(self) -> None:
        """Forget the comb that was followed."""
        self._lock: _Lock | None = None
        self._vote.reset()
        self._last_division = _SeenDivision(Division(), math.nan, 0)
        self._found_period = 0
        self._unseen_periods = 0

    def find(self, common: Complexes, transverse: Complexes | None, period: int) -> float:
        """The revolution frequency at mid-frame in Hz; raises NoSignal.

        `common` is the zone's sum signal, or its only signal. `transverse` is the band's
        difference signal, where there is one. `period` counts the frame periods.
        """
        self._unseen_periods = period - self._found_period
        if self._unseen_periods > _COAST_FRAMES:
            self._lock = None
        peaks = self._peaks(common, self._zone[0])
        if comb := self._confirmed_comb(peaks):
            choice = _Choice(comb, is_confirmed=True)
        else:
            choice = self._choose(
                self._evidence(peaks, common, transverse, period), transverse is None
            )
        lock = self._follow(choice)
        self._lock = lock
        if lock.is_confirmed:
            self._vote.reset()
        self._found_period = period
        sigma = lock.sigma * min(2 / math.sqrt(lock.frames), 1)  # at the end of a fitted line
        if (
            self._decisive_harmonic(peaks, lock.spacing) * sigma / lock.spacing
            > _LARGEST_TUNE_ERROR
        ):
            raise NoSignal("revolution harmonics too broad or weak to fix f_rev")
        return lock.spacing * self._bin_hz

    def _decisive_harmonic(self, peaks: Doubles, spacing: float) -> float:
        """The harmonic number by which an error of f_rev moves the tune."""
        low, high = self._band
        place = low + _DECISIVE_HARMONICS * spacing
        if place < high and len(broad := peaks[peaks[:, WIDTH] > _BUMP_BINS]):
            place = max(place, broad[broad[:, ENERGY].argmax(), CENTRE])
        return min(place, high) / spacing

    def _peaks(self, bins: Complexes, first_bin: float) -> Doubles:
        peaks = find_peaks(bins, first_bin)
        if first_bin < FINEST_SPACING_BINS:
            peaks = peaks[peaks[:, CENTRE] > FINEST_SPACING_BINS]
        return without_notched(peaks, self._notches, self._notch_reach)

    def _expected_spacing(self) -> float:
        lock = self._lock
        return lock.spacing + lock.step * self._unseen_periods if lock else math.nan

    def _candidates(self, peaks: Doubles, bumps: Doubles) -> tuple[list[Comb], Comb | None]:
        """All combs, and the one that continues the lock."""
        expected = self._expected_spacing()
        combs = distinct(find_combs(peaks, bumps, self._zone, self._band, self._spacings, expected))
        followed = min(
            (comb for comb in combs if self._continues(comb)),
            key=lambda comb: (-comb.teeth, abs(comb.spacing - expected)),
            default=None,
        )
        return combs, followed

    def _confirmed_comb(self, peaks: Doubles) -> Comb | None:
        """The usual frame: no comb has more teeth than the confirmed one, so skip the sidebands."""
        if self._lock is None or not self._lock.is_confirmed:
            return None
        combs, followed = self._candidates(peaks, bumps=peaks[:0])
        return followed if followed and followed.teeth == combs[0].teeth > 1 else None

    def _evidence(
        self, peaks: Doubles, common: Complexes, transverse: Complexes | None, period: int
    ) -> _Evidence:
        if transverse is None:
            low, high = self._band
            bumps = peaks[(peaks[:, CENTRE] > low) & (peaks[:, CENTRE] < high)]
            return _Evidence(peaks, bumps, common[:, self.widened.band_slice], period)
        bumps = self._peaks(transverse, self._band_periodogram.bin_span[0])
        return _Evidence(_without_leaks(peaks, bumps), bumps, transverse, period)

    def _choose(self, seen: _Evidence, is_mixed: bool) -> _Choice:
        """The beam's comb, judged with the sidebands; raises NoSignal."""
        peaks = seen.peaks
        candidates, followed = self._candidates(peaks, seen.bumps)
        if followed and is_contradicted(followed):
            followed = None
        is_confirmed = self._lock is not None and self._lock.is_confirmed
        if followed and is_confirmed and not is_outdone(followed, candidates):
            return _Choice(followed, is_confirmed=True)
        best = best_combs(candidates, followed, is_mixed=is_mixed, has_range=self._has_range)
        if len(best) == 1:
            return self._divided(best[0], seen)
        if choice := self._from_one_line(seen):
            return choice
        for rival in best:
            division = self._division(rival, seen)
            if division.order > 1 and division.is_certain:
                return self._divided(rival, seen)
        if best:
            raise self._ambiguity(best[0].spacing, best[1].spacing)
        if not len(peaks):
            raise NoSignal("no revolution harmonic found")
        line = peaks[peaks[:, ENERGY].argmax(), CENTRE]
        if len(orders := admitted_orders(line, self._spacings)) == 1:
            raise NoSignal(
                f"no revolution harmonic found: the line at {self._megahertz(line)} may be "
                f"harmonic {orders[0]}, but no other line and no sidebands agree; set f_rev"
            )
        raise NoSignal(
            f"no revolution harmonic found: the line at {self._megahertz(line)} could be any "
            "harmonic or none; set f_rev or a narrow f_rev_range"
        )

    def _divided(self, comb: Comb, seen: _Evidence) -> _Choice:
        """The comb, or the finer one of which it is every n-th tooth; raises NoSignal."""
        # Two planes' tunes may meet at half of f_rev, just as one tune does at f_rev.
        may_be_half = has_only_even_teeth(seen.peaks, comb.spacing, comb.sigma)
        if may_be_half and self._is_admitted(2 * comb.spacing):
            raise self._ambiguity(comb.spacing, 2 * comb.spacing)
        division = self._division(comb, seen)
        spacing = comb.spacing / division.order
        order = self._order_by_sidebands(spacing, seen)
        if order is not None and order < 1:
            if order * division.order == 1 and not division.is_certain:
                return _Choice(comb, is_confirmed=True)
            raise self._ambiguity(spacing, spacing / order)
        spacing /= order or 1
        is_certain = order != 2 and (order is not None or division.is_certain)
        if not is_certain and self._is_admitted(spacing):
            raise self._ambiguity(spacing, comb.spacing)
        if spacing == comb.spacing or not is_certain:
            is_confirmed = order == 1 or (has_sidebands(comb) and self._vote.is_fresh)
            return _Choice(comb, is_confirmed)
        finer = self._comb_at(spacing, seen)
        if finer is None:
            raise self._ambiguity(spacing, comb.spacing)
        return _Choice(finer, is_confirmed=True)

    def _division(self, comb: Comb, seen: _Evidence) -> Division:
        division = divide_by_tones(tones_of(seen.peaks), comb.spacing, comb.sigma, self._spacings)
        last = self._last_division
        is_recent = seen.period - last.period <= _MEMORY_FRAMES
        if division.order > 1:
            self._last_division = _SeenDivision(division, comb.spacing, seen.period)
        elif is_recent and abs(comb.spacing - last.spacing) < LARGEST_STEP * comb.spacing:
            division = last.division
        return Division() if not division.is_certain and has_one_tune(comb) else division

    def _from_one_line(self, seen: _Evidence) -> _Choice | None:
        """The comb of a strong line whose harmonic number the sidebands, or weak lines, fix."""
        tones = tones_of(seen.peaks)
        strongest = tones[np.argsort(-tones[:, ENERGY])[:_NUMBERED_TONES]]
        for rank, (line, sigma) in enumerate(strongest[:, [CENTRE, SIGMA]].tolist()):
            admitted = admitted_orders(line, self._spacings)
            if rank and not admitted:
                continue
            division = divide_by_tones(tones, line, sigma, self._spacings)
            spacing = line / division.order
            order = self._order_by_sidebands(spacing, seen)
            if order == 2 and self._is_admitted(spacing):
                raise self._ambiguity(spacing / 2, spacing)
            is_fixed = division.order > 1 and (division.is_certain or division.order in admitted)
            if order is not None:
                is_fixed = order >= 1
            if is_fixed and (comb := self._comb_at(spacing / (order or 1), seen)):
                return _Choice(comb, is_confirmed=order is not None)
        return None

    def _order_by_sidebands(self, frequency: float, seen: _Evidence) -> float | None:
        self._vote.add(seen.bins, seen.period)
        return self._vote.order_of(frequency)

    def _is_admitted(self, spacing: float) -> bool:
        finest, coarsest = self._spacings
        return finest <= spacing <= coarsest

    def _comb_at(self, spacing: float, seen: _Evidence) -> Comb | None:
        """None if the sidebands contradict it. Raises NoSignal if the settings rule it out."""
        if not self._is_admitted(spacing):
            is_too_fine = spacing < FINEST_SPACING_BINS
            remedy = "needs longer frames" if is_too_fine else "is outside f_rev_range"
            raise NoSignal(f"f_rev seems to be {self._megahertz(spacing)}, which {remedy}")
        combs = find_combs(seen.peaks, seen.bumps, self._zone, self._band, self._spacings, spacing)
        same = (c for c in distinct(combs) if abs(c.spacing - spacing) < SAME_SIGMAS * 2 * c.sigma)
        comb = next(same, None)
        return None if comb is None or is_contradicted(comb) else comb

    def _ambiguity(self, one: float, other: float) -> NoSignal:
        return NoSignal(
            f"f_rev is ambiguous: {self._megahertz(one)} and {self._megahertz(other)} both fit "
            "the harmonics; narrow f_rev_range or notch the interference"
        )

    def _megahertz(self, bins: float) -> str:
        # Few digits, so that a fault that lasts keeps its wording.
        return f"{bins * self._bin_hz / 1e6:.4g} MHz"

    def _continues(self, comb: Comb) -> bool:
        lock = self._lock
        if lock is None:
            return False
        miss = abs(comb.spacing - self._expected_spacing())
        if comb.teeth > 1:
            return miss < LARGEST_STEP * lock.spacing
        # One line alone must be just where it is expected, or near and much as strong as before.
        if miss < SAME_SIGMAS * (comb.sigma + lock.sigma) + _RAMP_CHANGE * abs(lock.step):
            return True
        is_similar = 1 / _SIMILAR_ENERGY < comb.energy / lock.energy < _SIMILAR_ENERGY
        return is_similar and miss < LARGEST_STEP / 2 * lock.spacing

    def _follow(self, choice: _Choice) -> _Lock:
        """A least-squares line through the recent spacings, begun anew wherever it breaks."""
        comb = choice.comb
        lock = self._lock
        expected = self._expected_spacing()
        miss = comb.spacing - expected
        if lock is None or abs(miss) > LARGEST_STEP * lock.spacing:
            return _Lock(
                spacing=comb.spacing,
                step=0.0,
                sigma=comb.sigma,
                frames=1,
                energy=comb.energy,
                is_confirmed=choice.is_confirmed,
            )
        has_broken = abs(miss) > _BREAK_SIGMAS * comb.sigma
        n = 2 if has_broken else min(lock.frames + 1, _MEMORY_FRAMES)
        # With these gains, an alpha-beta filter is the least-squares line through n points.
        alpha = 2 * (2 * n - 1) / (n * (n + 1))
        beta = 6 / (n * (n + 1))
        return _Lock(
            spacing=expected + alpha * miss,
            step=lock.step + beta * miss / self._unseen_periods,
            sigma=comb.sigma,
            frames=n,
            energy=comb.energy,
            is_confirmed=lock.is_confirmed or choice.is_confirmed,
        )
