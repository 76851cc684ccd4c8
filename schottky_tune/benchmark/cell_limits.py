"""Limits that differ from cell to cell: what the product reaches, less the scatter of seeds."""

from schottky_tune.benchmark.cell import decibels
from schottky_tune.benchmark.tracked_cells import SNRS

# `bayes` at each of SNRS: the least % of frames OK, and their largest mean error × 1e3.
_TRACKED: dict[str, tuple[tuple[float, float], ...]] = {
    "kick": ((97, 0.15), (97, 0.18), (97, 0.18)),
}
_TRACKED_CELLS = {
    f"tracked: {row}, {decibels(snr_db)}": limits
    for row, by_snr in _TRACKED.items()
    for snr_db, limits in zip(SNRS, by_snr, strict=True)
}
TRACKED_OK = {cell: ok for cell, (ok, _) in _TRACKED_CELLS.items()}
TRACKED_ERROR = {cell: error for cell, (_, error) in _TRACKED_CELLS.items()}

# The same for `deep`, whose errors here are those of all frames.
_BROAD_LINES = {
    "broad-lines: standing": (83.3, 0.896),
    "broad-lines: drifting": (89.5, 0.385),
    "broad-lines: weak, with beam loss": (99.5, 0.179),
}
BROAD_LINES_OK = {row: ok for row, (ok, _) in _BROAD_LINES.items()}
BROAD_LINES_ERROR = {row: error for row, (_, error) in _BROAD_LINES.items()}
