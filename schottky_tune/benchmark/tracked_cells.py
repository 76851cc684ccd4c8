"""The cells of the `tracked` scenario: the named scenes, other ways to read them, random rings."""

from typing import Any

from schottky_tune.benchmark.cell import Cell, decibels
from schottky_tune.simulation import TRACKED_SCENES, Scene, random_ring

SNRS = (0, -10, -20)
RESOLVED_COMBS = ("bunched_3e-3_low", "bunched_3e-3_high")
LEAKS = ("rfko_noise", "rfko_chirp")
RANDOM_RINGS = tuple(f"ring {number}" for number in range(1, 13))
LEAK_ALONE = "rfko_noise, lower sideband, exciter named"

_F_REV_ERRORS = (1e-4, 3e-4, 1e-3, -1e-3)
# The paper's ring has its sidebands at 37.29 and 39.41 MHz.
_LOWER_SIDEBAND, _UPPER_SIDEBAND = {"band": (37e6, 38.35e6)}, {"band": (38.35e6, 40e6)}
_EXCITER = {"exciter_tunes": (6.32, 6.332)}
_FRAMES, _RING_FRAMES = 300, 150
_LONGER = {"extraction": 400, "rfko_clean": 400, "ramp": 350} | dict.fromkeys(LEAKS, 400)
_TRACKED_TWICE = {"coasting", "lhc", *RESOLVED_COMBS, *LEAKS}  # they have limits of their own


def at_snr(scene: Scene, snr_db: float) -> Scene:
    return scene.model_copy(update={"beam": scene.beam.model_copy(update={"snr_db": snr_db})})


def _row(row: str, beam: str, scene: Scene, frames: int, **reading: Any) -> list[Cell]:
    share = 2 if beam in _TRACKED_TWICE else 1
    return [
        Cell(row, decibels(db), at_snr(scene, db), share, frames, beam=beam, **reading)
        for db in SNRS
    ]


def _named(beam: str, row: str | None = None, **reading: Any) -> list[Cell]:
    return _row(row or beam, beam, TRACKED_SCENES[beam], _LONGER.get(beam, _FRAMES), **reading)


def ramp_cells() -> list[Cell]:
    """The tracked scene `ramp` as it is, backwards, and through an IQ receiver."""
    ramp = TRACKED_SCENES["ramp"].model_dump(exclude_defaults=True)
    falling = {"beam": ramp["beam"] | {"f_rev": 7.5e6}, "ramp": ramp["ramp"] | {"f_rev_end": 4e6}}
    iq = {"center_frequency": 36.9e6, "sample_rate": 8.192e6, "frame_length": 8192}
    scenes = {
        "rising": Scene(**ramp),
        "falling": Scene(**ramp | falling),
        "rising, IQ": Scene(**ramp | {"digitiser": ramp["digitiser"] | iq}),
    }
    return [
        cell for row, scene in scenes.items() for cell in _row(row, row, scene, _LONGER["ramp"])
    ]


def tracked_cells() -> list[Cell]:
    """A random ring's scene only holds its place, since the ring is drawn from the run's seed."""
    cells = [cell for beam in TRACKED_SCENES for cell in _named(beam)]
    for beam in RESOLVED_COMBS:
        cells += _named(beam, f"{beam}, lower sideband", acquisition=_LOWER_SIDEBAND)
        cells += _named(beam, f"{beam}, upper sideband", acquisition=_UPPER_SIDEBAND)
    for error in _F_REV_ERRORS:
        cells += _named("coasting", f"coasting, f_rev {error:+g}", f_rev_error=error)
    cells += _named("rfko_noise", LEAK_ALONE, acquisition=_LOWER_SIDEBAND | _EXCITER)
    for number, ring in enumerate(RANDOM_RINGS):
        cells += _row(ring, ring, random_ring(number), _RING_FRAMES)
    return cells
