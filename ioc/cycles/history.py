"""The recent cycles of each type, their mean, and which cycles are not fit for it."""

import statistics
from collections import deque
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from ioc.cycles.recorder import Cycle
from preprocessing.arrays import Doubles, Floats

# Their median is the usual length, so a lasting change of the timing is taken up in three cycles.
_LENGTHS_COMPARED = 5
# 128 MB: 255 energies of 20 cycles of 6 s at 1 kHz. Past either, the stalest type is forgotten.
_MAX_VALUES, _MAX_TYPES = 1 << 25, 4096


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
    tunes: deque[Floats]


class CycleHistory:
    """`tolerance` is the factor by which a cycle's length may differ from its type's usual one."""

    def __init__(self, averaged: int, tolerance: float) -> None:
        self._averaged, self._tolerance = averaged, tolerance
        self._types: dict[str, _OfOneType] = {}
        self._values = self._cleared_up_to = 0
        self._cut_short: tuple[int, int] | None = None
        """The length of the last cycle and its usual one, if a trigger came early."""

    def clear(self, running: int) -> None:
        """Start each mean afresh, with the cycles after the one of this number."""
        self._cleared_up_to, self._values = running, 0
        for recent in self._types.values():
            recent.tunes.clear()

    def add(self, cycle: Cycle) -> Report:
        if cycle.type is None:
            return Report(cycle, Misfit.NO_TYPE, cycle.periods, 0, *_mean_and_spread(deque()))
        recent = self._types.pop(cycle.type, None) or _OfOneType(
            deque(maxlen=_LENGTHS_COMPARED), deque()
        )
        usual = statistics.median_low(recent.lengths or [cycle.periods])
        recent.lengths.append(cycle.periods)
        misfit = self._judge(cycle, usual)
        if not misfit:
            recent.tunes.append(cycle.tune.astype(np.float32))
            self._values += len(cycle.tune)
        if len(recent.tunes) > self._averaged:
            self._values -= len(recent.tunes.popleft())
        while self._types and (self._values > _MAX_VALUES or len(self._types) >= _MAX_TYPES):
            self._values -= sum(map(len, self._types.pop(next(iter(self._types))).tunes))
        self._types[cycle.type] = recent
        return Report(cycle, misfit, usual, len(recent.tunes), *_mean_and_spread(recent.tunes))

    def _judge(self, cycle: Cycle, usual: int) -> Misfit:
        before, self._cut_short = self._cut_short, None
        if before is not None:
            # The rest of a cycle that was cut in two may be long enough, but starts too late.
            head, whole = before
            if abs(head + cycle.periods - whole) < abs(cycle.periods - usual):
                return Misfit.EXTRA_TRIGGER
        if cycle.periods * self._tolerance < usual:
            self._cut_short = cycle.periods, usual
            return Misfit.EXTRA_TRIGGER
        if cycle.periods > usual * self._tolerance:
            return Misfit.MISSED_TRIGGER
        return Misfit.CLEARED if cycle.number <= self._cleared_up_to else Misfit.NONE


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
