"""The spectra of the recent cycles of each type, within a limit of memory."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from estimators.stacks.spectra import CycleSpectra

MEGABYTE = 1e6
_MOST_TYPES = 4096  # as for the means


class Stack(NamedTuple):
    """Like cycles, whose spectra are to be summed. It never changes, so any thread may have it."""

    number: int
    """Of the newest cycle."""
    type: str
    planes: tuple[tuple[CycleSpectra, ...], ...]
    """For each plane its cycles, the newest first."""

    @property
    def cycles(self) -> int:
        """How many are summed."""
        return len(self.planes[0])


class StackHistory:
    """Past `memory_mb` the stalest type is forgotten, and of the last type its oldest cycles."""

    def __init__(self, memory_mb: float) -> None:
        self._most_bytes = memory_mb * MEGABYTE
        self._types: dict[str, deque[Sequence[CycleSpectra]]] = {}
        self.bytes = 0

    def add(
        self, number: int, cycle_type: str, planes: Sequence[CycleSpectra], cycles: int
    ) -> Stack:
        """Take each plane's spectra of a whole cycle, and keep the last `cycles` of its type."""
        recent = self._types.pop(cycle_type, deque())
        recent.appendleft(planes)
        self.bytes += _bytes_of(planes)
        while len(recent) > cycles:
            self.bytes -= _bytes_of(recent.pop())
        while self._types and (self.bytes > self._most_bytes or len(self._types) >= _MOST_TYPES):
            stalest = self._types.pop(next(iter(self._types)))
            self.bytes -= sum(map(_bytes_of, stalest))
        while self.bytes > self._most_bytes and len(recent) > 1:
            self.bytes -= _bytes_of(recent.pop())
        self._types[cycle_type] = recent
        return Stack(number, cycle_type, tuple(zip(*recent, strict=True)))

    def clear(self) -> None:
        """Start every stack afresh."""
        self._types.clear()
        self.bytes = 0


def _bytes_of(planes: Sequence[CycleSpectra]) -> int:
    return sum(spectra.bytes for spectra in planes)
