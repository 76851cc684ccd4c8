"""The cells of the `shapes` scenario. A share counts rings, of `sequence_frames` frames each."""

from schottky_tune.benchmark.cell import Cell, decibels
from schottky_tune.simulation import SHAPES, shaped_scene

NAMED_DISTRIBUTIONS = ("rectangular", "parabolic", "hollow")
READABLE = (
    "gaussian",
    *NAMED_DISTRIBUTIONS,
    "random symmetric",
    "weak space charge",
    "bunch, weak space charge",
    "noise over the tune",
    "chirp over the tune",
)
"""Doubt is no way out of these."""
BESIDE_STRONG_LINES = ("harmonic with skirts", "IQ image")

_SNRS = (0, -10, -20)
_RINGS = 4
_FRAMES = 160


def shapes_cells() -> list[Cell]:
    """A cell's scene only holds its place, since the rings are drawn from the run's seed."""
    return [
        Cell(name, decibels(db), shaped_scene(name, 0, db).scene, _RINGS, _FRAMES)
        for name in SHAPES
        for db in _SNRS
    ]
