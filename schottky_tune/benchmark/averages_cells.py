"""The cells of the slow measurements. A share counts intervals, of `sequence_frames` frames."""

from typing import Any

from schottky_tune.benchmark.cell import Cell
from schottky_tune.simulation import TRACKED_SCENES, Scene, random_ring

COASTING = ("coasting", "coasting_wide")
BUNCHED = ("bunched_1e-3_low", "bunched_1e-3_high", "bunched_3e-3_low", "bunched_3e-3_high")
RANDOM = "random rings"
_OTHERS = ("chroma_-2.8", "chroma_-6", "ripple", "extraction", "sis18", "lhc")
_RINGS = 24
# The paper's ring and beam, with the transition moved below the beam's energy.
_ABOVE = {"gamma_transition": 0.92}


def _above_transition(name: str) -> Scene:
    scene = TRACKED_SCENES[name].model_dump(exclude_defaults=True)
    return Scene.model_validate(scene | {"tracked": scene["tracked"] | _ABOVE})


ABOVE_TRANSITION = {
    f"{name}, above transition": _above_transition(name) for name in (COASTING[0], BUNCHED[2])
}


def optics_cells() -> list[Cell]:
    """A random ring's scene only holds its place, since the ring is drawn from the run's seed."""
    scenes = {name: TRACKED_SCENES[name] for name in COASTING + BUNCHED} | ABOVE_TRANSITION
    cells = [Cell(name, "", scene, 10, 100) for name, scene in scenes.items()]
    cells += [Cell(name, "", TRACKED_SCENES[name], 4, 100) for name in _OTHERS]
    return cells + [Cell(RANDOM, str(n + 1), random_ring(n), 3, 100) for n in range(_RINGS)]


def faint_cells() -> list[Cell]:
    cells = []
    for snr_db, seconds, intervals in ((-25, 0.1, 200), (-30, 0.5, 80), (-35, 5, 30)):
        scene = Scene.model_validate(
            {"beam": {"snr_db": snr_db}, "trajectory": {"shape": "constant"}}
        )
        frames = round(seconds / scene.period_s)
        cells.append(Cell(f"{snr_db} dB in {seconds} s", "", scene, intervals, frames))
    return cells


def _tones(levels_db: range, **more: float) -> dict[str, Any]:
    step_hz = 2.2e6 / len(levels_db)
    return {
        "lines": [
            {"frequency": 35.2e6 + step_hz * (index + 0.31 * index**2 % 1), "level_db": db, **more}
            for index, db in enumerate(levels_db)
        ]
    }


_FAULTS: dict[str, dict[str, Any]] = {
    "white": {},
    "20 dB slope": {"floor_db": [10, -10]},
    "10 dB peak in the floor": {"floor_db": [0, 10, 0]},
    "1 dB ripple in the floor": {"floor_db": [0, 1] * 6},
    "tones of -12 to 6 dB": _tones(range(-12, 7, 2)),
    "tones of 10 to 60 dB": _tones(range(10, 61, 10), flicker_db=3),
    "drifting tones": _tones(range(-5, 40, 10), drift=1e4),
}


def empty_cells() -> list[Cell]:
    return [
        Cell(row, f"{seconds} s", scene, intervals, round(seconds / scene.period_s))
        for row, faults in _FAULTS.items()
        for scene in [Scene.model_validate({"beam": {"present": False}, "faults": faults})]
        for seconds, intervals in ((0.1, 200), (2, 3))
    ]
