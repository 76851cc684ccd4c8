"""Read peaks as revolution harmonics, and as sidebands that lie mirrored about those.

The pattern is the same in every Nyquist zone, so it is fitted to the frequencies as they were
sampled, in Hz. A score is the log of how much likelier the peaks are with it than by chance.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from preprocessing.arrays import Doubles
from schottky_tune.inspection.peaks import Peak

REACH_SIGMAS = 3.0
_MOST_PEAKS = 96
_MOST_SEEDS = 10  # peaks from which a family is grown
_MOST_SPACINGS = 24
_MOST_ANCHORS = 3  # lines, and bands, from which an origin is taken
_NEIGHBOURS = 4  # in frequency; two planes put so many sidebands between two harmonics
_REFINED = 8  # the best trials
_FINEST_BINS = 16  # of a spacing
_LARGEST_GAIN = 6.0  # of one peak
_TONE_BINS = 1.5  # RMS; a bunched beam's harmonic is narrower, also with its skirts

# What counts against a pattern.
_ABSENT_BAND = 1.5  # a sideband, or a coasting beam's harmonic
_ABSENT_TONE = 0.25  # little, as several bunches leave out most harmonics
_ALL_ABSENT_TONES = 2.0
_STRAY_BAND = 3.5  # tones are often stray, but a band as clear as the beam's is seldom so
_MOST_STRAY_BANDS = 3
_UNLIKE_WIDTHS = 3.0  # a ratio; a band so much wider than a harmonic is none


class Lattice(NamedTuple):
    """The harmonics' places: origin + n × spacing."""

    spacing: float
    origin: float
    spacing_sigma: float
    origin_sigma: float

    def orders(self, frequencies: Doubles) -> Doubles:
        """In spacings from the origin."""
        return (frequencies - self.origin) / self.spacing

    def sigma_at(self, frequencies: Doubles) -> Doubles:
        """Of the places near these frequencies."""
        return np.hypot(self.origin_sigma, self.orders(frequencies) * self.spacing_sigma)

    def tune_of(self, frequency: float) -> float:
        """Folded into 0 to 0.5."""
        return abs(math.remainder((frequency - self.origin) / self.spacing, 1))


class Pattern(NamedTuple):
    """One way to read the peaks."""

    lattice: Lattice
    harmonics: list[Peak]
    families: list[list[Peak]]
    """The sidebands of each tune."""
    score: float
    """Of a lattice that was known beforehand."""

    @property
    def members(self) -> list[Peak]:
        """All peaks that it explains."""
        return [*self.harmonics, *itertools.chain(*self.families)]


class Matcher:
    """Holds lattices against one list of peaks, which has the most significant first."""

    def __init__(self, peaks: Sequence[Peak], bin_hz: float) -> None:
        self._peaks = list(peaks[:_MOST_PEAKS])
        self._bin_hz = bin_hz
        self._centres = np.array([peak.centre for peak in self._peaks])
        self._sigmas = np.array([peak.sigma for peak in self._peaks])
        self._widths = np.array([peak.width for peak in self._peaks])
        self._gap = float(np.ptp(self._centres)) / (len(self._peaks) - 1) if peaks[1:] else 0.0

    def match(self, lattice: Lattice) -> Pattern:
        """Which peaks are harmonics, and which fold onto one tune."""
        if not self._peaks:
            return Pattern(lattice, [], [], 0.0)
        orders = lattice.orders(self._centres)
        nearest = np.rint(orders)
        distances = np.abs(orders - nearest) * lattice.spacing
        reaches = REACH_SIGMAS * np.hypot(self._sigmas, lattice.sigma_at(self._centres))
        harmonics = self._harmonics(np.flatnonzero(distances < reaches), nearest)
        score = float(self._gains(reaches[harmonics], lattice.spacing).sum())
        if len(harmonics):
            absent = np.ptp(nearest[harmonics]) + 1 - len(harmonics)
            is_bunched = self._widths[harmonics[0]] < _TONE_BINS * self._bin_hz
            of_bunches = min(_ABSENT_TONE * absent, _ALL_ABSENT_TONES)
            score -= of_bunches if is_bunched else _ABSENT_BAND * absent
        sides = np.floor(2 * orders)
        is_free = distances >= reaches
        families = []
        for seed in np.flatnonzero(is_free)[:_MOST_SEEDS]:
            if not is_free[seed]:
                continue
            apart = np.hypot(reaches, reaches[seed])
            fitting = np.flatnonzero(is_free & (np.abs(distances - distances[seed]) < apart))
            family = _one_for_each(fitting, sides)
            absent = np.ptp(sides[family]) + 1 - len(family)
            gain = self._gains(apart[family[1:]], lattice.spacing / 2).sum() - _ABSENT_BAND * absent
            is_mirrored = len(set(sides[family] % 2)) == 2
            if is_mirrored and gain > 0:
                families.append([self._peaks[index] for index in family])
                is_free[fitting] = False
                score += gain
        return Pattern(lattice, [self._peaks[index] for index in harmonics], families, score)

    def _harmonics(self, in_place: np.ndarray, nearest: Doubles) -> np.ndarray:
        """Of the peaks in their places, those as narrow as the most significant one."""
        if not len(in_place):
            return in_place
        widest = _UNLIKE_WIDTHS * (self._widths[in_place[0]] + self._bin_hz / 2)
        if self._widths[in_place[0]] > 0:  # a broad harmonic's width grows with its number
            widest *= len(in_place)
        return _one_for_each(in_place[self._widths[in_place] <= widest], nearest)

    def _gains(self, reaches: Doubles, between_places: float) -> Doubles:
        """A peak meets a place by chance where either the peaks or the places lie close."""
        gap = min(self._gap or math.inf, between_places)
        return np.clip(np.log(gap / (2 * reaches)), 0, _LARGEST_GAIN)

    def net_score(self, pattern: Pattern) -> float:
        """Less the two peaks that it takes to fix an unknown lattice, and the bands left over."""
        sigmas = np.sort([peak.sigma for peak in pattern.members])[:2]
        if not pattern.harmonics:  # a sideband is held against another, and has twice the places
            sigmas *= 2
        fixing = float(self._gains(REACH_SIGMAS * sigmas, pattern.lattice.spacing).sum())
        members = pattern.members
        clear = float(np.median([peak.significance for peak in members])) / 2
        strays = sum(
            p.width > 0 and p.significance > clear and p not in members for p in self._peaks
        )
        return pattern.score - fixing - _STRAY_BAND * min(strays, _MOST_STRAY_BANDS)

    def search(self) -> list[Pattern]:
        """The best few patterns, each refined by a fit."""
        trials = [
            self.match(Lattice(spacing, origin, spacing_sigma, origin_sigma))
            for spacing, spacing_sigma in self._spacings()
            for origin, origin_sigma in self._origins()
        ]
        refined = []
        for pattern in sorted(trials, key=lambda trial: -trial.score)[:_REFINED]:
            for _ in range(3):
                pattern = self.match(fitted(pattern) or pattern.lattice)
            if fitted(pattern):
                refined.append(pattern)
        return refined

    def _pairs(self) -> Iterator[tuple[int, int]]:
        """Near neighbours, among all peaks and among the lines."""
        rising = np.argsort(self._centres)
        for run in (rising, rising[self._widths[rising] == 0]):
            for step in range(1, _NEIGHBOURS + 1):
                yield from zip(run[:-step].tolist(), run[step:].tolist(), strict=True)

    def _spacings(self) -> list[tuple[float, float]]:
        """The distances that most pairs share, each with its sigma."""
        pairs = sorted(set(self._pairs()), key=max)
        if not pairs:
            return []
        low, high = np.array(pairs).T
        gaps = self._centres[high] - self._centres[low]
        variances = self._sigmas[high] ** 2 + self._sigmas[low] ** 2
        are_same = (gaps[:, None] - gaps) ** 2 < REACH_SIGMAS**2 * (variances[:, None] + variances)
        is_left = gaps > _FINEST_BINS * self._bin_hz
        spacings: list[tuple[float, float]] = []
        for pair in np.argsort(-are_same.sum(axis=1), kind="stable"):
            if is_left[pair] and len(spacings) < _MOST_SPACINGS:
                weights = are_same[pair] / variances
                mean = float(np.average(gaps, weights=weights))
                spacings.append((mean, 1 / math.sqrt(weights.sum())))
                is_left &= ~are_same[pair]
        return spacings

    def _origins(self) -> Iterator[tuple[float, float]]:
        """A strong peak may be a harmonic, and so may the middle between it and a neighbour."""
        centres, sigmas = self._centres, self._sigmas
        lines = np.flatnonzero(self._widths == 0)[:_MOST_ANCHORS]
        bands = np.flatnonzero(self._widths > 0)[:_MOST_ANCHORS]
        for anchor in (*lines, *bands):
            yield centres[anchor], sigmas[anchor]
        for anchor in (*bands[:2], *lines[:1]):
            for other in np.argsort(np.abs(centres - centres[anchor]))[1 : _NEIGHBOURS + 2]:
                yield (
                    (centres[anchor] + centres[other]) / 2,
                    math.hypot(*sigmas[[anchor, other]]) / 2,
                )


def _one_for_each(indices: np.ndarray, places: Doubles) -> np.ndarray:
    """The most significant peak of each place, in their old order."""
    return np.asarray(indices[np.sort(np.unique(places[indices], return_index=True)[1])])


def fitted(pattern: Pattern, through: float | None = None) -> Lattice | None:
    """By least squares, and with a harmonic `through` one frequency; None if too few peaks."""
    lattice = pattern.lattice
    members = pattern.members
    if len(members) + (through is not None) < 2 + len(pattern.families) or not members:
        return None
    centres = np.array([peak.centre for peak in members])
    weights = 1 / np.array([peak.sigma for peak in members])
    orders = lattice.orders(centres)
    nearest = np.rint(orders)
    # With the origin at their mean, its error and that of the spacing are nearly independent.
    pivot = np.rint(np.average(nearest, weights=weights**2))
    if through is not None:
        pivot = np.rint((through - lattice.origin) / lattice.spacing)
    columns = [nearest - pivot] + [np.ones(len(members))] * (through is None)
    for family in pattern.families:
        columns.append(np.sign(orders - nearest) * [peak in family for peak in members])
    design = np.array(columns).T * weights[:, None]
    if np.linalg.matrix_rank(design) < len(columns):
        return None
    base = lattice.origin + pivot * lattice.spacing if through is None else through
    inverse = np.linalg.pinv(design)
    values = inverse @ ((centres - base) * weights)
    sigmas = np.linalg.norm(inverse, axis=1)
    if through is not None:
        return Lattice(float(values[0]), through, float(sigmas[0]), 0.0)
    return Lattice(float(values[0]), float(base + values[1]), float(sigmas[0]), float(sigmas[1]))
