"""The cells of the `ripple` and `stacks` scenarios."""

from typing import Any

from schottky_tune.benchmark.cell import Cell, decibels
from schottky_tune.simulation import Scene

STEADY = "10 s"
IN_CYCLES = "10 s in cycles of 0.7 s, with gaps"

MOVING = ("slow", "medium", "beside lines", "f_rev ramps")
"""The rows of a moving tune at −30 dB."""
POINTS = 300
CHANGES = {"moved by 3e-3 in the last 6": (6, 3e-3), "moved by 2e-2 in the last 2": (2, 2e-2)}
"""The newest cycles whose tune is another, and by how much."""
_NARROW_IQ = {"sample_rate": 2.5e6, "center_frequency": 36.25e6, "frame_length": 2560}
"""The bins and the frame period of the reference set-up, from a sixth of its samples."""
_WIDE_IQ = {"sample_rate": 6e6, "center_frequency": 38e6, "frame_length": 6144, "band": None}
"""It holds a sideband throughout the ramp."""


def ripple_cells() -> list[Cell]:
    """A cell's scene only gives its signal-to-noise ratio. A quick run does not shorten it."""
    return [
        Cell(row, decibels(snr_db), Scene.model_validate({"beam": {"snr_db": snr_db}}))
        for row, snr_db in ((STEADY, -10), (STEADY, -20), (IN_CYCLES, -10))
    ]


def _lines(*levels_db: float) -> dict[str, Any]:
    """The second lies on the sideband's path."""
    frequencies_hz = (35.5e6, 36.45e6, 36.9e6, 37.2e6)
    pairs = zip(frequencies_hz, levels_db, strict=True)
    return {"lines": [{"frequency": hz, "level_db": db} for hz, db in pairs]}


def _cell(row: str, shape: str = "slow", present: bool = True, **parts: Any) -> Cell:
    beam = {"snr_db": -30, "present": present}
    scene = {"digitiser": _NARROW_IQ, "beam": beam, "trajectory": {"shape": shape}} | parts
    return Cell(row, "", Scene.model_validate(scene), sequence_frames=POINTS)


def stack_cells() -> list[Cell]:
    """A quick run does not shorten them."""
    ramp = {"start": 40, "frames": 200, "f_rev_end": 6e6}
    return [
        _cell("slow"),
        _cell("medium", "medium"),
        _cell("beside lines", faults=_lines(-5, 3, 30, 0)),
        _cell("f_rev ramps", digitiser=_WIDE_IQ, ramp=ramp),
        *(_cell(row) for row in CHANGES),
        _cell("no beam", present=False),
        _cell("no beam, but lines", present=False, faults=_lines(-9, -3, 6, 40)),
    ]
