"""The recent cycles of each type, their mean, and which cycles are not fit for it."""

import math
import statistics
from collections import deque
from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from estimators.session.cycle_recorder import Cycle
from estimators.stacks import Stack, StackHistory
from preprocessing.arrays import Doubles, Floats

_LENGTHS_COMPARED = 5  # their median is the usual length
_LASTING_CYCLES = 3  # of the old length at least, until another length is the usual one
_IN_STEP = 0.02  # of a cycle: how nearly the pieces of cut cycles must add up to whole ones
# 128 MB: 255 energies of 20 cycles of 6 s at 1 kHz. Past either, the stalest type is forgotten.
_MAX_VALUES = 1 << 25
_MAX_TYPES = 4096


class Misfit(StrEnum):
    """Why a cycle is left out of the mean."""

    NONE = ""
    EXTRA_TRIGGER = "extra trigger"
    MISSED_TRIGGER = "missed trigger"
    NO_TYPE = "type unknown"
    CLEARED = "cleared"


class Report(NamedTuple):
    """A cycle, and the recent ones of its type."""

    cycle: Cycle
    misfit: Misfit
    usual_periods: int
    averaged: int
    mean: Doubles
    spread: Doubles


class _OfOneType(NamedTuple):
    lengths: deque[int]
    """Of the cycles that were as usual."""
    unusual: deque[int]
    """Of those since, as long as they are like each other."""
    tunes: deque[Floats]


class CycleHistory:
    """`tolerance` is the factor by which a cycle's length may differ from its type's usual one."""

    def __init__(self, averaged: int, tolerance: float) -> None:
        self._averaged = averaged
        self._tolerance = tolerance
        self._types: dict[str, _OfOneType] = {}
        self._values = self._cleared_up_to = 0
        self._pieces: list[int] = []
        """The lengths of the last cycles, if a trigger came early in each."""
        self._whole = 0
        """The usual length of the first of those."""

    def clear(self, running: int) -> None:
        """Start each mean afresh, with the cycles after the one of this number."""
        self._cleared_up_to = running
        self._values = 0
        for recent in self._types.values():
            recent.tunes.clear()

    def add(self, cycle: Cycle) -> Report:
        """Take the cycle into its type's mean, if it is fit for that."""
        if cycle.type is None:
            return Report(cycle, Misfit.NO_TYPE, cycle.periods, 0, *_mean_and_spread(deque()))
        recent = self._types.pop(cycle.type, None) or _OfOneType(
            deque(maxlen=_LENGTHS_COMPARED), deque(), deque()
        )
        usual = statistics.median_low(recent.lengths or [cycle.periods])
        misfit = self._judge(cycle, usual)
        self._learn_length(recent, cycle.periods, usual)
        if not misfit:
            recent.tunes.append(cycle.tune.astype(np.float32))
            self._values += len(cycle.tune)
        if len(recent.tunes) > self._averaged:
            self._values -= len(recent.tunes.popleft())
        while self._types and (self._values > _MAX_VALUES or len(self._types) >= _MAX_TYPES):
            self._values -= sum(map(len, self._types.pop(next(iter(self._types))).tunes))
        self._types[cycle.type] = recent
        return Report(cycle, misfit, usual, len(recent.tunes), *_mean_and_spread(recent.tunes))

    def _is_like(self, periods: int, other: int) -> bool:
        return other / self._tolerance <= periods <= other * self._tolerance

    def _learn_length(self, recent: _OfOneType, periods: int, usual: int) -> None:
        """A lasting change of the timing starts the mean afresh, where a chatter does not."""
        if self._is_like(periods, usual):
            recent.lengths.append(periods)
            recent.unusual.clear()
            return
        if recent.unusual and not self._is_like(periods, recent.unusual[-1]):
            recent.unusual.clear()
        recent.unusual.append(periods)
        needed = min(_LASTING_CYCLES, len(recent.lengths)) * usual
        if sum(min(length, usual) for length in recent.unusual) >= needed:
            recent.lengths.clear()
            recent.lengths.extend(recent.unusual)
            recent.unusual.clear()
            self._pieces = []
            self._values -= sum(map(len, recent.tunes))
            recent.tunes.clear()

    def _judge(self, cycle: Cycle, usual: int) -> Misfit:
        is_short = cycle.periods * self._tolerance < usual
        pieces = self._pieces
        self._pieces = []
        if is_short:
            self._whole = self._whole if pieces else usual
            self._pieces = [*pieces, cycle.periods]
        if is_short or self._starts_late(pieces, cycle.periods, usual):
            return Misfit.EXTRA_TRIGGER
        if cycle.periods > usual * self._tolerance:
            return Misfit.MISSED_TRIGGER
        return Misfit.CLEARED if cycle.number <= self._cleared_up_to else Misfit.NONE

    def _starts_late(self, pieces: list[int], periods: int, usual: int) -> bool:
        """What follows an early trigger may be long enough, and yet not begin with its cycle."""
        if not pieces:
            return False
        if len(pieces) == 1:  # which may also have been a cycle that was aborted
            return abs(pieces[0] + periods - self._whole) < abs(periods - usual)
        return abs(math.remainder(sum(pieces), self._whole)) > _IN_STEP * self._whole


class CycleHistories:
    """Each plane's CycleHistory, and the spectra of the cycles that are in the means."""

    def __init__(
        self, planes: int, averaged: int, tolerance: float, stack_memory_mb: float = 0.0
    ) -> None:
        self._histories = [CycleHistory(averaged, tolerance) for _ in range(planes)]
        self._stacks = StackHistory(stack_memory_mb)

    def clear(self, running: int) -> None:
        """Start each mean and each stack afresh, with the cycles after the one of this number."""
        for history in self._histories:
            history.clear(running)
        self._stacks.clear()

    def add(self, planes: Sequence[Cycle]) -> tuple[list[Report], Stack | None]:
        """One cycle in each plane. There is no stack if it is left out, or has no spectra."""
        reports = [
            history.add(cycle._replace(spectra=None))
            for history, cycle in zip(self._histories, planes, strict=True)
        ]
        first = reports[0]
        spectra = [cycle.spectra for cycle in planes if cycle.spectra is not None]
        if first.misfit or first.cycle.type is None or not spectra:
            return reports, None
        stack = self._stacks.add(first.cycle.number, first.cycle.type, spectra, first.averaged)
        return reports, stack


def _mean_and_spread(tunes: deque[Floats]) -> tuple[Doubles, Doubles]:
    """Point by point, of the cycles that have a tune there. The spread needs two."""
    table = np.full((len(tunes), max(map(len, tunes), default=0)), np.nan)
    for row, tune in zip(table, tunes, strict=True):
        row[: len(tune)] = tune
    counts = np.isfinite(table).sum(axis=0)
    with np.errstate(invalid="ignore"):
        mean = np.nansum(table, axis=0) / counts
        variance = np.nansum((table - mean) ** 2, axis=0) / np.maximum(counts - 1, 0)
    return mean, np.sqrt(variance)
