"""The paper's network in numba: the same function as `torch_network`, with no torch."""

import math

import numpy as np

from estimators.deep.architecture import HEAD_TAPS
from estimators.deep.layers import (
    add,
    add_global_convolution,
    depthwise,
    gelu,
    group_norm,
    pointwise,
    recursion_coefficients,
    unfold,
)
from estimators.deep.weights import Weights, tensor_shapes
from preprocessing.arrays import Floats
from preprocessing.kernels.jit import f32, kernel


class Network:
    """A convolutional trunk with two heads: the map's and the confidence's."""

    def __init__(self, weights: Weights, length: int) -> None:
        architecture = weights.architecture
        self._parameters = _flatten(weights, math.ceil(length / architecture.stride))
        self._channels = architecture.channels
        self._stem_taps = architecture.stem_taps
        self._stride = architecture.stride
        self._blocks = architecture.blocks
        self._groups = architecture.groups

    def __call__(self, features: Floats) -> tuple[Floats, float]:
        """Features [inputs, length] to (one logit per position, the confidence logit)."""
        return _forward(
            self._parameters,
            features,
            self._channels,
            self._stem_taps,
            self._stride,
            self._blocks,
            self._groups,
        )


def _flatten(weights: Weights, positions: int) -> Floats:
    """All parameters in one array, in the order in which the layers take them."""
    tensors = weights.tensors
    parts = []
    for name in tensor_shapes(weights.architecture):
        layer, _, role = name.rpartition(".")
        if role in ("weight", "bias"):
            parts.append(tensors[name])
        elif role == "amplitude":  # the first of a global convolution's three tensors
            log_decay = tensors[f"{layer}.log_decay"]
            log_frequency = tensors[f"{layer}.log_frequency"]
            parts.append(recursion_coefficients(tensors[name], log_decay, log_frequency, positions))
    return np.concatenate([part.ravel() for part in parts])


@kernel
def _forward(
    parameters: Floats,
    features: Floats,
    channels: int,
    stem_taps: int,
    stride: int,
    blocks: int,
    groups: int,
) -> tuple[Floats, float]:
    """Throughout, `rest` is the parameters that no layer has taken yet."""
    rows = unfold(features, stem_taps, stride)
    positions = rows.shape[1]
    trunk = np.empty((channels, positions), f32)
    local = np.empty((channels, positions), f32)
    mixed = np.empty((channels, positions), f32)
    wide = np.empty((2 * channels, positions), f32)

    # The stem.
    rest = pointwise(parameters, rows, trunk)
    rest = group_norm(rest, trunk, groups)
    gelu(trunk)

    for _ in range(blocks):
        # Mixing along the tune axis, near and far.
        rest = depthwise(rest, trunk, local)
        rest = pointwise(rest, local, mixed)
        rest = add_global_convolution(rest, trunk, mixed)
        rest = group_norm(rest, mixed, groups)
        add(mixed, trunk)
        gelu(trunk)
        # Mixing of the channels.
        rest = pointwise(rest, trunk, wide)
        gelu(wide)
        rest = pointwise(rest, wide, mixed)
        rest = group_norm(rest, mixed, groups)
        add(mixed, trunk)

    # The map's head.
    rest = pointwise(rest, unfold(trunk, HEAD_TAPS, 1), mixed)
    rest = group_norm(rest, mixed, groups)
    gelu(mixed)
    logits = np.empty((1, positions), f32)
    rest = pointwise(rest, mixed, logits)

    # The confidence's head.
    hidden = np.empty((channels, 1), f32)
    rest = pointwise(rest, _mean_and_maximum(trunk), hidden)
    gelu(hidden)
    confidence = np.empty((1, 1), f32)
    pointwise(rest, hidden, confidence)
    return logits[0], confidence[0, 0]


@kernel
def _mean_and_maximum(trunk: Floats) -> Floats:
    """[2 × channels, 1]: each channel's mean over the positions, then each one's maximum."""
    channels, length = trunk.shape
    pooled = np.empty((2 * channels, 1), f32)
    for channel in range(channels):
        total = f32(0)
        peak = trunk[channel, 0]
        for k in range(length):
            total += trunk[channel, k]
            peak = max(peak, trunk[channel, k])
        pooled[channel, 0] = total / length
        pooled[channels + channel, 0] = peak
    return pooled
