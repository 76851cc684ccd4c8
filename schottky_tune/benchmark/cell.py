"""One simulated set-up, whose frames every method of a scenario reads."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from schottky_tune.simulation import Scene


@dataclass(frozen=True)
class Cell:
    row: str
    """Cells of one row are shown together."""
    column: str
    scene: Scene
    share: float = 0.5
    """Its frames, as a share of those of a main-grid cell."""
    sequence_frames: int | None = None
    """Set where a sequence has a fixed plot: then there are more or fewer whole sequences."""
    acquisition: Mapping[str, Any] = field(default_factory=dict)
    recording: str | None = None
    """A measured file that takes the simulator's place; the scene then holds the known tune."""
    beam: str | None = None
    """Names the tracked particles, which cells that differ only in their reading share."""
    f_rev_error: float = 0.0
    """The relative error of the f_rev that comes with each frame of a tracked beam."""

    @property
    def name(self) -> str:
        return ", ".join(filter(None, (self.row, self.column)))


def decibels(snr_db: float) -> str:
    return f"{snr_db:+g} dB" if snr_db else "0 dB"
