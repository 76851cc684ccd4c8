"""Limits that differ from cell to cell: what the product reaches, less the scatter of seeds."""

from schottky_tune.benchmark.cell import decibels
from schottky_tune.benchmark.tracked_cells import SNRS

# `bayes` at each of SNRS: the least % of frames OK, and their largest mean error × 1e3.
_TRACKED: dict[str, tuple[tuple[float, float], ...]] = {
    "coasting": ((97, 0.06), (97, 0.06), (97, 0.08)),
    "coasting_wide": ((97, 0.105), (97, 0.075), (95, 0.26)),
    "chroma_-2.8": ((97, 0.045), (96, 0.045), (95, 0.05)),
    "chroma_-6": ((97, 0.06), (97, 0.09), (96, 0.27)),
    "bunched_1e-3_low": ((97, 0.06), (97, 0.06), (95, 0.07)),
    "bunched_1e-3_high": ((97, 0.07), (97, 0.07), (93.5, 0.07)),
    "bunched_3e-3_low": ((97, 0.075), (97, 0.06), (93, 0.06)),
    "bunched_3e-3_high": ((97, 0.09), (97, 0.05), (91, 0.06)),
    "extraction": ((97, 0.165), (95, 0.21), (60.2, 0.31)),
    "rfko_clean": ((97, 0.18), (97, 0.15), (97, 0.17)),
    "kick": ((97, 0.13), (97, 0.12), (97, 0.18)),
    "ripple": ((97, 0.17), (97, 0.25), (95.2, 0.63)),
    "coupling_-10": ((97, 0.06), (97, 0.08), (97, 0.09)),
    "ramp": ((97, 0.07), (95.2, 0.08), (41, 0.25)),
    "refill": ((97, 0.06), (97, 0.07), (95.2, 0.135)),
    "sis18": ((97, 0.09), (97, 0.255)),
}
_TRACKED_CELLS = {
    f"tracked: {row}, {decibels(snr_db)}": limits
    for row, by_snr in _TRACKED.items()
    for snr_db, limits in zip(SNRS, by_snr, strict=False)  # `sis18` is not read at −20 dB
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
