"""The shape of a network, as a weights file records it."""

from typing import Literal, Self

from pydantic import Field, model_validator

from preprocessing.settings import Section

LOCAL_TAPS = 7
HEAD_TAPS = 3
NORM_EPSILON = 1e-5
TRAINING_BINS = 1024

ModelName = Literal["compact", "paper", "cnn-kf"]


class Architecture(Section):
    """One member of the network family."""

    output: Literal["map", "correction", "regression"]
    """`map`: the paper's logits. `correction`: the log odds that a peak of the analytic
    likelihood is interference. `regression`: one tune and its sigma, for the CNN+KF baseline."""
    channels: int = Field(ge=2, le=256)
    blocks: int = Field(ge=1, le=16)
    groups: int = Field(ge=1, description="Of GroupNorm.")
    stride: int = Field(1, ge=1, le=8, description="Input bins per position of the trunk.")

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if self.channels % self.groups:
            raise ValueError(f"{self.channels} channels do not split into {self.groups} groups")
        if self.output == "map" and self.stride != 1:
            raise ValueError("a map needs stride 1")
        return self

    @property
    def inputs(self) -> int:
        return {"map": 3, "correction": 4, "regression": 2}[self.output]

    @property
    def stem_taps(self) -> int:
        """Grows with the stride, so that neighbouring positions still overlap."""
        return LOCAL_TAPS + 2 * (self.stride // 2)


ARCHITECTURES: dict[ModelName, Architecture] = {
    "compact": Architecture(output="correction", channels=16, blocks=2, groups=2, stride=4),
    "paper": Architecture(output="map", channels=64, blocks=4, groups=8),
    "cnn-kf": Architecture(output="regression", channels=32, blocks=3, groups=4, stride=4),
}
