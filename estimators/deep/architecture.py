"""The shape of a network, as a weights file records it."""

from collections.abc import Callable
from typing import Literal, Self

from pydantic import Field, model_validator

from preprocessing.arrays import Floats
from preprocessing.settings import Section

TRAINING_BINS = 1024
"""Bins over the tunes from 0 to 0.5, on which the networks learn and read."""
NORM_EPSILON = 1e-5
"""Added to the variance in GroupNorm: torch's default."""

LOCAL_TAPS = 7
"""Length of the stem's and of the depthwise convolutions."""
HEAD_TAPS = 3
"""Length of the convolution in the map's head."""

SIDE_FEATURES = 6
"""Rows that the compact network reads: see `features.side_features`."""
PEAK_OUTPUTS = 4
"""Rows that it gives: see `peak_network`."""
DILATED_TAPS = 3
"""Length of its dilated convolutions."""
_DILATIONS = (1, 2, 1, 4)
"""Steps between those taps, block by block."""
_INPUTS = {"peaks": SIDE_FEATURES, "likelihood": 3, "regression": 2, "map": 3, "correction": 4}

ModelName = Literal["compact", "paper", "cnn-kf"]
Backend = Callable[[Floats], tuple[Floats, float]]
"""A network, wherever it runs: features to (the map head's output, the confidence logit)."""


class Architecture(Section):
    """One member of the network family."""

    output: Literal["peaks", "likelihood", "regression", "map", "correction"]
    """What the network gives.

    peaks        the likelihood ratio against no beam, as a sum of peaks
    likelihood   the same, bin by bin
    regression   one tune and its sigma, for the CNN+KF baseline
    map          logits with no absolute scale (release 0.1.0)
    correction   the log odds that a peak of the analytic likelihood is interference (release 0.1.0)
    """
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
        """Rows of features that it reads."""
        return _INPUTS[self.output]

    @property
    def is_absolute(self) -> bool:
        """Whether its map is a ratio against no beam, and so can say that there is none."""
        return self.output in ("peaks", "likelihood")

    @property
    def dilations(self) -> list[int]:
        """Of each block of the compact network."""
        return [_DILATIONS[block % len(_DILATIONS)] for block in range(self.blocks)]

    @property
    def stem_taps(self) -> int:
        """The stem's length. It grows with the stride, so that neighbours still overlap."""
        return LOCAL_TAPS + 2 * (self.stride // 2)


ARCHITECTURES: dict[ModelName, Architecture] = {
    "compact": Architecture(output="peaks", channels=24, blocks=4, groups=1, stride=8),
    "paper": Architecture(output="likelihood", channels=64, blocks=4, groups=8),
    "cnn-kf": Architecture(output="regression", channels=32, blocks=3, groups=4, stride=4),
}
