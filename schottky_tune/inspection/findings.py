"""What a survey shows: the peaks, f_rev and the tunes, and when there is beam."""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from schottky_tune.inspection.pattern import REACH_SIGMAS, Lattice, Matcher, Pattern, fitted
from schottky_tune.inspection.peaks import Peak, find_peaks, floor_of
from schottky_tune.inspection.survey import Survey
from schottky_tune.inspection.zones import Zone, possible_zones

_MOST_BLOCKS = 32  # of rows; the time is searched in these
_TRIED_BLOCKS = 4  # the clearest, and as many more that are evenly spread
_CREDIBLE_SCORE = 8.0  # one chance in 3,000, for the few hundred patterns that are tried
_BLOCK_COST = 1.0  # each block that is tried is one more chance
_WHOLE_GAIN = 5.0  # a moving tune passes 1/4, where one block cannot tell sidebands from a comb
_TELLING_SCORE = 2.0  # of a pattern at a given f_rev; a mirrored pair of sidebands reaches it
_LARGEST_ZONE_GAIN = 9.0
_HIGHER_ZONE_COST = 2.0  # there are many of them, so one may fit by chance
_NO_ZONE_COST = 4.0  # it would take a mixer that the user has not named
_SURE_REACH = 0.2  # of f_rev; with a larger doubt, a harmonic's place is not told from a midpoint
_GIVEN_SIGMA = 1e-3  # of a given f_rev: how far its harmonics may be from their places
_SAME_F_REV = 3e-3  # relative
_STEADY_F_REV = 1e-5  # relative, from one row to the next
_SAME_TUNE = 0.015  # nearer families are satellites, or the ends of one tune's swing
_SWING_LEVEL = 0.15  # of the two ends of a swing; the spectrum between them stays so high
_OTHER_TUNE = 0.005  # in another zone
_LOWEST_TUNE = 0.02  # a nearer peak belongs to the harmonic
_STOP_BAND_DB = 10.0  # under the passband's floor


class Source(Enum):
    """Where f_rev comes from."""

    UNKNOWN = auto()
    GIVEN = auto()
    EACH_FRAME = auto()
    FOUND = auto()
    SPACING_ONLY = auto()
    """The peaks repeat, but where the harmonics lie is not known."""


class Tune(NamedTuple):
    """A folded tune with its sidebands, the most significant first."""

    value: float
    sidebands: list[Peak]


class Block(NamedTuple):
    """Some rows, and the peaks of their mean."""

    rows: range
    peaks: list[Peak]


@dataclass
class Findings:
    """Frequencies are as sampled; `zone` turns them into analogue ones."""

    stretch: Block
    """Where the peaks were taken."""
    zone: Zone
    source: Source = Source.UNKNOWN
    lattice: Lattice | None = None
    harmonics: list[Peak] = field(default_factory=list)
    tunes: list[Tune] = field(default_factory=list)
    zone_tunes: list[tuple[Zone, float]] = field(default_factory=list)
    """Each zone that fits the peaks, with what the first tune would be there."""
    is_zone_open: bool = False
    """Nothing in the signal speaks for `zone`."""
    is_ramped: bool = False
    """f_rev is another outside the stretch."""
    rival_f_rev_hz: float | None = None
    """What the peaks say, against a given f_rev."""
    swing: tuple[float, float] | None = None
    """The lowest and the highest value of a tune that moves."""
    beam: list[Block] = field(default_factory=list)
    """The blocks that show a peak which may be the beam's."""
    passband_hz: tuple[float, float] = (0.0, 0.0)

    @property
    def rival_zone(self) -> tuple[Zone, float] | None:
        """The lowest that fits as well as `zone` but gives another tune, with that tune."""
        rivals = (
            one for one in self.zone_tunes if abs(one[1] - self.zone_tunes[0][1]) > _OTHER_TUNE
        )
        return next(rivals, None)

    @property
    def others(self) -> list[Peak]:
        """The peaks that are neither harmonics nor sidebands."""
        known = {*self.harmonics, *(peak for tune in self.tunes for peak in tune.sidebands)}
        return [peak for peak in self.stretch.peaks if peak not in known]


class _Reading(NamedTuple):
    """A pattern with the zones that it fits, and the peaks that it was made from."""

    score: float
    pattern: Pattern
    zones: list[Zone]
    block: Block


class Inspector:
    """Makes the findings of one survey."""

    def __init__(self, survey: Survey, is_centre_known: bool) -> None:
        self._survey = survey
        self._zones = possible_zones(survey.acquisition) if is_centre_known else []
        count = min(survey.rows, _MOST_BLOCKS)
        edges = [index * survey.rows // count for index in range(count + 1)]
        self._blocks = [self._block(range(*ends)) for ends in itertools.pairwise(edges)]
        self._whole = self._block(range(survey.rows))

    def findings(self) -> Findings:
        """With the given f_rev, or else with the one that the peaks show."""
        acquisition = self._survey.acquisition
        if acquisition.turn_by_turn:
            found = self._of_turns()
        elif isinstance(acquisition.f_rev, float) and self._zones:
            found = self._with_given(acquisition.f_rev)
        else:
            found = self._with_unknown()
        found.beam = [block for block in self._blocks if self._shows_beam(block, found)]
        self._follow_tune(found)
        found.passband_hz = self._passband_hz(found)
        return found

    def _block(self, rows: range) -> Block:
        power = self._survey.mean_power(rows)
        return Block(rows, find_peaks(power, self._survey.frequencies_hz) if power.any() else [])

    def _matcher(self, block: Block) -> Matcher:
        return Matcher(block.peaks, self._survey.bin_hz)

    def _of_turns(self) -> Findings:
        lattice = Lattice(self._survey.acquisition.rate_hz, 0.0, 0.0, 0.0)
        families = [[peak] for peak in self._whole.peaks]
        return Findings(self._whole, Zone(), Source.GIVEN, lattice, tunes=_tunes(families, lattice))

    def _with_given(self, f_rev_hz: float) -> Findings:
        stated_hz = self._survey.f_revs_hz
        block, source = self._whole, Source.GIVEN
        is_step = np.abs(np.diff(stated_hz)) > _STEADY_F_REV * f_rev_hz
        if is_step.any():
            ends = [0, *(np.flatnonzero(is_step) + 1).tolist(), len(stated_hz)]
            block = self._block(max(itertools.starmap(range, itertools.pairwise(ends)), key=len))
            source = Source.EACH_FRAME
        f_rev_hz = float(np.nan_to_num(stated_hz[block.rows.start], nan=f_rev_hz))
        reading = self._read_given(block, f_rev_hz)
        is_ramped = source is Source.EACH_FRAME
        if (
            reading.score > _TELLING_SCORE
            and not is_ramped
            and (rows := self._steady_rows(reading))
        ):
            reading = self._read_given(self._block(rows), f_rev_hz)
            is_ramped = True
        found = self._described(reading, source, is_ramped)
        found.is_zone_open = len(self._zones) > 1 and reading.score <= _TELLING_SCORE
        free = self._read_unknown(reading.block)
        if free and _differs(free, f_rev_hz) and free.score > reading.score:
            found.rival_f_rev_hz = free.pattern.lattice.spacing
        return found

    def _read_given(self, block: Block, f_rev_hz: float) -> _Reading:
        matcher = self._matcher(block)
        sigma_hz = _GIVEN_SIGMA * f_rev_hz
        patterns = [matcher.match(Lattice(f_rev_hz, z.zero_hz, 0.0, sigma_hz)) for z in self._zones]
        best = max(pattern.score for pattern in patterns)
        fitting = [n for n, pattern in enumerate(patterns) if pattern.score > best - _TELLING_SCORE]
        return _Reading(best, patterns[fitting[0]], [self._zones[n] for n in fitting], block)

    def _with_unknown(self) -> Findings:
        reading = self._best_unknown()
        if reading is None:
            zone = self._zones[0] if self._zones else Zone()
            return Findings(self._whole, zone, is_zone_open=len(self._zones) > 1)
        rows = self._steady_rows(reading)
        longer = self._read_unknown(self._block(rows) if rows else self._whole)
        if longer and not _differs(longer, reading.pattern.lattice.spacing):
            reading = longer
        pattern, zones = reading.pattern, reading.zones
        if not self._zones and pattern.harmonics:
            zones = [self._stand_in(pattern.lattice)]
        elif zones and (pattern.harmonics or zones[0].reach(pattern.lattice) < _SURE_REACH):
            lattice = fitted(pattern, through=zones[0].zero_hz) or pattern.lattice
            pattern = pattern._replace(lattice=lattice)
        else:
            zones = []
        source = Source.FOUND if zones else Source.SPACING_ONLY
        return self._described(reading._replace(pattern=pattern, zones=zones), source, bool(rows))

    def _best_unknown(self) -> _Reading | None:
        """The mean over a changing f_rev has peaks that fit by chance, so blocks are tried too."""
        readings = filter(None, map(self._read_unknown, self._tried_blocks()))
        credible = [one for one in readings if one.score > _CREDIBLE_SCORE + _BLOCK_COST]
        if whole := self._read_unknown(self._whole):
            verdicts = [self._holds(whole, block) for block in self._blocks]
            if verdicts.count(True) >= verdicts.count(False):
                credible.append(whole._replace(score=whole.score + _WHOLE_GAIN))
        return max(credible, key=lambda reading: reading.score, default=None)

    def _stand_in(self, lattice: Lattice) -> Zone:
        """For IQ samples of unknown centre: the lowest place that suits the harmonics."""
        below = math.floor(lattice.orders(self._survey.frequencies_hz[:1])[0])
        return Zone(zero_hz=lattice.origin + below * lattice.spacing)

    def _tried_blocks(self) -> list[Block]:
        """On a ramp the peaks are smeared, so the clearest blocks are likely to be steady."""
        blocks = [block for block in self._blocks if len(block.peaks) > 1]
        clearest = sorted(blocks, key=lambda block: -sum(p.significance for p in block.peaks))
        spread = blocks[:: len(blocks) // _TRIED_BLOCKS + 1]
        return list({block.rows: block for block in clearest[:_TRIED_BLOCKS] + spread}.values())

    def _read_unknown(self, block: Block) -> _Reading | None:
        matcher = self._matcher(block)
        readings = []
        for pattern in matcher.search():
            lattice = pattern.lattice
            # Sidebands alone do not tell a harmonic's place from the middle between two.
            shifted = lattice._replace(origin=lattice.origin + lattice.spacing / 2)
            for way in [lattice] if pattern.harmonics else [lattice, shifted]:
                zones = [zone for zone in self._zones if zone.fits(way)]
                score = matcher.net_score(pattern) + self._zone_gain(zones, way)
                readings.append(_Reading(score, pattern._replace(lattice=way), zones, block))
        credible = (reading for reading in readings if reading.score > _CREDIBLE_SCORE)
        return max(credible, key=lambda reading: reading.score, default=None)

    def _zone_gain(self, zones: list[Zone], lattice: Lattice) -> float:
        if not zones:
            return -_NO_ZONE_COST if self._zones else 0.0
        gain = min(-math.log(2 * zones[0].reach(lattice)), _LARGEST_ZONE_GAIN)
        return max(gain - _HIGHER_ZONE_COST * (zones[0] != self._zones[0]), 0.0)

    def _steady_rows(self, reading: _Reading) -> range | None:
        """The longest stretch in which the pattern holds; None if nothing speaks against it."""
        verdicts = [self._holds(reading, block) for block in self._blocks]
        if False not in verdicts or True not in verdicts:
            return None
        runs = itertools.groupby(enumerate(verdicts), lambda verdict: verdict[1] is False)
        held = max(([index for index, holds in run if holds] for _, run in runs), key=len)
        first, last = held[0], held[-1]
        # A ramp may begin or end within the outermost blocks.
        first += 0 < first < last
        last -= first < last < len(verdicts) - 1
        return range(self._blocks[first].rows.start, self._blocks[last].rows.stop)

    def _holds(self, reading: _Reading, block: Block) -> bool | None:
        """Whether the pattern explains the block's peaks; None if there are too few to say."""
        pattern = reading.pattern
        matched = self._matcher(block).match(pattern.lattice)
        if pattern.harmonics and _has_peak_at(matched.harmonics, pattern.harmonics[0]):
            return True
        strays = [peak for peak in reading.block.peaks if self._is_tone(peak)]
        strays = [peak for peak in strays if peak not in pattern.members]
        peaks = [peak for peak in block.peaks if not _has_peak_at(strays, peak)]
        if len(peaks) < 2:
            return None
        explained = sum(p in matched.members or _has_peak_at(pattern.members, p) for p in peaks)
        return explained >= len(peaks) / 2

    def _is_tone(self, peak: Peak) -> bool:
        return peak.is_line and self._survey.is_steady(peak.centre)

    def _described(self, reading: _Reading, source: Source, is_ramped: bool) -> Findings:
        pattern, block = reading.pattern, reading.block
        lattice = pattern.lattice
        families = list(pattern.families)
        if source is not Source.FOUND and source is not Source.SPACING_ONLY and not families:
            families = [[p] for p in block.peaks if not (p in pattern.members or self._is_tone(p))]
        zone = next(iter(reading.zones or self._zones), Zone())
        tunes = _tunes(families, lattice)
        found = Findings(
            block, zone, source, lattice, pattern.harmonics, tunes, is_ramped=is_ramped
        )
        zones = reading.zones
        if source is Source.FOUND and not pattern.harmonics:
            midway = lattice._replace(origin=lattice.origin + lattice.spacing / 2)
            zones = [z for z in self._zones if z in zones or z.fits(midway)]
        for other in zones if tunes else ():
            tune = tunes[0].value
            if source is not Source.FOUND:
                tune = lattice._replace(origin=other.zero_hz).tune_of(tunes[0].sidebands[0].centre)
            elif other not in reading.zones:
                tune = 0.5 - tune
            found.zone_tunes.append((other, tune))
        return found

    def _shows_beam(self, block: Block, found: Findings) -> bool:
        strays = [peak for peak in found.others if self._is_tone(peak)]

        def has_more(peaks: list[Peak]) -> bool:
            return any(not _has_peak_at(strays, peak) for peak in peaks)

        # A ramp smears a block's peaks more than one row's.
        middle = block.rows[len(block.rows) // 2 :][:1]
        return has_more(block.peaks) or (
            len(block.rows) > 1 and has_more(self._block(middle).peaks)
        )

    def _follow_tune(self, found: Findings) -> None:
        """The mean spectrum shows a tune that moves as several, where it lingers. Join those."""
        lattice = found.lattice
        if lattice is None or not found.tunes or self._survey.acquisition.turn_by_turn:
            return
        if found.tunes[1:] and self._are_together(found) and not self._are_bridged(found):
            return
        values = [tune.value for tune in found.tunes]
        for block in self._blocks:
            if block.rows.start in found.stretch.rows or not found.is_ramped:
                families = self._matcher(block).match(lattice).families
                values += [tune.value for tune in _tunes(families[:1], lattice)]
        low, high = min(values), max(values)
        if high - low < _SAME_TUNE:
            return
        bands = [peak for peak in found.others if not peak.is_line]
        sidebands = [peak for tune in found.tunes for peak in tune.sidebands]
        sidebands += [
            p for p in bands if low - _SAME_TUNE < lattice.tune_of(p.centre) < high + _SAME_TUNE
        ]
        found.swing = low, high
        found.tunes = [Tune((low + high) / 2, sidebands)]

    def _are_bridged(self, found: Findings) -> bool:
        """Whether the first two tunes are the ends of a swing that is quicker than a block."""
        pairs = itertools.product(found.tunes[0].sidebands, found.tunes[1].sidebands)
        one, other = min(pairs, key=lambda pair: abs(pair[0].centre - pair[1].centre))
        edges = one.centre + (other.centre - one.centre) * np.linspace(-0.5, 1.5, 33)
        sums = np.cumsum(self._survey.mean_power(found.stretch.rows))
        levels = np.abs(np.diff(np.interp(edges, self._survey.frequencies_hz, sums)))
        before, first_end, between, second_end, after = np.split(levels, [4, 12, 20, 28])
        outside = max(np.median(before), np.median(after))
        ends = min(first_end.max(), second_end.max())
        return bool(np.median(between) - outside > _SWING_LEVEL * (ends - outside) > 0)

    def _are_together(self, found: Findings) -> bool:
        """Whether the first two tunes mostly show in the same blocks."""
        shows = [
            [
                any(_has_peak_at(block.peaks, peak) for peak in tune.sidebands)
                for block in self._blocks
            ]
            for tune in found.tunes[:2]
        ]
        return bool(np.all(shows, axis=0).sum() >= np.sum(shows, axis=1).min() / 2)

    def _passband_hz(self, found: Findings) -> tuple[float, float]:
        """Where the floor has not fallen far under that at the beam's peaks."""
        frequencies_hz = self._survey.frequencies_hz
        floor = floor_of(self._survey.mean_power(self._whole.rows))
        level = float(np.quantile(floor, 0.9))
        if centres := [peak.centre for tune in found.tunes for peak in tune.sidebands]:
            level = min(level, float(np.interp(centres, frequencies_hz, floor).min()))
        inside = frequencies_hz[floor >= level / 10 ** (_STOP_BAND_DB / 10)]
        return float(inside[0]), float(inside[-1])


def _differs(reading: _Reading, f_rev_hz: float) -> bool:
    return abs(reading.pattern.lattice.spacing / f_rev_hz - 1) > _SAME_F_REV


def _has_peak_at(peaks: Iterable[Peak], other: Peak) -> bool:
    """Whether one of them overlaps the other peak."""
    return any(
        abs(peak.centre - other.centre)
        < REACH_SIGMAS * math.hypot(peak.sigma, other.sigma) + max(peak.width, other.width)
        for peak in peaks
    )


def _tunes(families: list[list[Peak]], lattice: Lattice) -> list[Tune]:
    """The strongest first. Families that nearly meet are one tune."""
    groups: list[list[Peak]] = []
    for family in families:
        tune = _mean_tune(family, lattice.tune_of)
        reach = _SAME_TUNE + 2 * family[0].width / lattice.spacing
        near = (g for g in groups if any(abs(lattice.tune_of(p.centre) - tune) < reach for p in g))
        if group := next(near, None):
            group += family
        elif tune > _LOWEST_TUNE:
            groups.append(list(family))
    return [Tune(_mean_tune(group, lattice.tune_of), group) for group in groups]


def _mean_tune(peaks: list[Peak], tune_of: Callable[[float], float]) -> float:
    weights = [10 ** (peak.height_db / 10) for peak in peaks]
    return float(np.average([tune_of(peak.centre) for peak in peaks], weights=weights))
