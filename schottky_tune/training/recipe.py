"""What a training run is asked to do."""

from pathlib import Path

from pydantic import Field

from estimators.deep.architecture import ModelName
from preprocessing.settings import Acquisition, Section
from schottky_tune.simulation import Scene

# The paper's constants for its loss, which its readout of a single map shares.
TEMPERATURE = 0.5
MAX_SIDEBAND_SIGMA = 0.025


class Facility(Section):
    """One machine's set-up, to train for in place of the wide default mix."""

    acquisition: Acquisition
    scene: Scene


class Recipe(Section):
    """The optimiser's defaults are the paper's, but for the batch size, which it does not give."""

    model: ModelName = "compact"
    frames: int = Field(250_000, ge=100, le=2_000_000, description="Distinct frames, all in RAM.")
    epochs: int = Field(30, ge=1)
    batch_size: int = Field(32, ge=1, le=4096)
    learning_rate: float = Field(3e-4, gt=0, le=1)
    seed: int = Field(0, ge=0, lt=2**63)
    folds: int | None = Field(None, ge=3, le=20)
    facility: Facility | None = None
    random_rings: bool = Field(False, description="Each scene tracks another random ring.")
    start_from: Path | None = Field(None, description="Weights to go on from; unset: random ones.")
