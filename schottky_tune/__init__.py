"""Measure the betatron tune from Schottky signals."""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from schottky_tune import shadowing as shadowing  # first, since it checks the imports below

# isort: split
from preprocessing.errors import InputError

if TYPE_CHECKING:
    from estimators.averages import Average, Measurement
    from estimators.reading import Quality, Reading, Reason
    from estimators.ripple import Ripple
    from schottky_tune.api import (
        TuneMonitor,
        replay,
        replay_averages,
        replay_cycles,
        replay_ripple,
        simulate,
    )
    from schottky_tune.cycles import CycleCurves
    from schottky_tune.measuring import Results, Table, measure

__all__ = [
    "Average",
    "CycleCurves",
    "InputError",
    "Measurement",
    "Quality",
    "Reading",
    "Reason",
    "Results",
    "Ripple",
    "Table",
    "TuneMonitor",
    "__version__",
    "measure",
    "replay",
    "replay_averages",
    "replay_cycles",
    "replay_ripple",
    "simulate",
]
__version__ = version("schottky-tune")
_HOMES = {
    **dict.fromkeys(("Quality", "Reading", "Reason"), "estimators.reading"),
    **dict.fromkeys(("Average", "Measurement"), "estimators.averages"),
    **dict.fromkeys(("Results", "Table", "measure"), "schottky_tune.measuring"),
    "CycleCurves": "schottky_tune.cycles",
    "Ripple": "estimators.ripple",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, since numba and scipy would slow down even `schottky-tune --help`.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES.get(name, "schottky_tune.api")), name)


def __dir__() -> list[str]:
    return __all__
