"""Measure the betatron tune from Schottky signals."""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from preprocessing.errors import InputError

if TYPE_CHECKING:
    from estimators.reading import Quality, Reading, Reason
    from schottky_tune.api import TuneMonitor, replay, simulate

__all__ = [
    "InputError",
    "Quality",
    "Reading",
    "Reason",
    "TuneMonitor",
    "__version__",
    "replay",
    "simulate",
]
__version__ = version("schottky-tune")


def __getattr__(name: str) -> Any:
    # Imported on first use, since numba and scipy would slow down even `schottky-tune --help`.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = "estimators.reading" if name in ("Quality", "Reading", "Reason") else "schottky_tune.api"
    return getattr(import_module(home), name)


def __dir__() -> list[str]:
    return __all__
