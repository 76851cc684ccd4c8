"""The shape of a network, as a weights file records it."""

from collections.abc import Callable
from typing import Literal, Self

from pydantic import Field, model_validator

from preprocessing.arrays import Floats
from preprocessing.settings import Section

LOCAL_TAPS = 7
HEAD_TAPS = 3
NORM_EPSILON = 1e-5
TRAINING_BINS = 1024
SIDE_FEATURES, PEAK_OUTPUTS, DILATED_TAPS = 6, 4, 3
_DILATIONS = (1, 2, 1, 4)

ModelName = Literal["compact", "paper", "cnn-kf"]
Backend = Callable[[Floats], tuple[Floats, float]]
"""Features to (the map head's output, the confidence logit)."""


class Architecture(Section):
    """One member of the network family."""

    output: Literal["peaks", "likelihood", "regression", "map", "correction"]
    """`peaks` and `likelihood`: the likelihood ratio against no beam, as a sum of peaks or bin by
    bin. `regression`: one tune and its sigma, for the CNN+KF baseline. Release 0.1.0 trained the
    last two. `map`: logits with no absolute scale. `correction`: the log odds that a peak of the
    analytic likelihood is interference."""
    channels: int = Field(ge=2, le=256)
    blocks: int = Field(ge=1, le=16)
    groups: int = Field(ge=1, description="Of GroupNorm.")
    stride: int = Field(1, ge=1, le=8, description="Input bins per position of the trunk.")

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if self.channels % self.groups:
            raise ValueError(f"{self.channels} channels do not split into {self.groups} groups")
        if self.output in ("map", "likelihood") and self.stride != 1:
            raise ValueError("a map needs stride 1")
        return self

    @property
    def inputs(self) -> int:
        return {"peaks": SIDE_FEATURES, "correction": 4, "regression": 2}.get(self.output, 3)

    @property
    def is_absolute(self) -> bool:
        return self.output in ("peaks", "likelihood")

    @property
    def dilations(self) -> list[int]:
        return [_DILATIONS[block % len(_DILATIONS)] for block in range(self.blocks)]

    @property
    def stem_taps(self) -> int:
        """Grows with the stride, so that neighbouring positions still overlap."""
        return LOCAL_TAPS + 2 * (self.stride // 2)


ARCHITECTURES: dict[ModelName, Architecture] = {
    "compact": Architecture(output="peaks", channels=24, blocks=4, groups=1, stride=8),
    "paper": Architecture(output="likelihood", channels=64, blocks=4, groups=8),
    "cnn-kf": Architecture(output="regression", channels=32, blocks=3, groups=4, stride=4),
}
