"""What a feedback loop feels: the time from a frame's put to its result's monitor."""

import importlib.util
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from preprocessing.errors import InputError

if TYPE_CHECKING:
    from schottky_tune.benchmark.tables import Table

_QUICK_SCALE = 0.1


def run_realtime(
    quick: bool, note: Callable[[str], None], parts: Sequence[str] | None = None
) -> tuple[list["Table"], bool]:
    """The tables, and whether every limit is met. `memory` runs only when it is named."""
    # Imported here, since the programs in this package must start without numba.
    from schottky_tune.benchmark.realtime import cycling, load, loop, sources, spill, start
    from schottky_tune.benchmark.realtime.findings import Findings
    from schottky_tune.benchmark.realtime.rig import Rig

    measures = (
        load.latency,
        load.sustained,
        load.overload,
        load.planes,
        load.crowd,
        load.cycles,
        cycling.everything,
        cycling.ramp,
        load.pva,
        sources.sources,
        loop.loop,
        spill.spill,
        start.start,
        load.memory,
    )
    by_name = {measure.__name__: measure for measure in measures}
    names = [name for listed in parts or () for name in listed.split(",")]
    for name in names:
        if name not in by_name:
            raise InputError(f"no real-time scenario {name!r}; choose from {', '.join(by_name)}")
    if not all(importlib.util.find_spec(module) for module in ("epics", "softioc", "p4p")):
        raise InputError(
            "the real-time benchmark needs the `benchmark` extra: pyepics, softioc, p4p"
        )
    findings = Findings()
    with tempfile.TemporaryDirectory() as folder:
        rig = Rig(Path(folder))
        for name in names or list(by_name)[:-1]:
            note(f"Measuring: {name}")
            with findings.noting_stolen_time(name):
                by_name[name](rig, findings, _QUICK_SCALE if quick else 1.0)
    return findings.tables(), findings.passed
