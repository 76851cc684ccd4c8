"""The likelihood-map CNN in numba: the same function as `torch_network`, with no torch."""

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
    """Features [inputs, length] to (one logit per position, the confidence logit)."""

    def __init__(self, weights: Weights, length: int) -> None:
        shape = weights.architecture
        positions = -(-length // shape.stride)
        self._parameters = _flatten(weights, positions)
        self._layout = (shape.stem_taps, shape.stride), (HEAD_TAPS, 1), shape.blocks, shape.groups
        self._trunk_shape = shape.channels, positions

    def __call__(self, features: Floats) -> tuple[Floats, float]:
        return _forward(self._parameters, features, self._trunk_shape, *self._layout)


def _flatten(weights: Weights, positions: int) -> Floats:
    parts = []
    for name in tensor_shapes(weights.architecture):
        layer, _, role = name.rpartition(".")
        if role in ("weight", "bias"):
            parts.append(weights.tensors[name])
        elif role == "amplitude":
            amplitude, log_decay, log_frequency = (
                weights.tensors[f"{layer}.{key}"] for key in (role, "log_decay", "log_frequency")
            )
            parts.append(recursion_coefficients(amplitude, log_decay, log_frequency, positions))
    return np.concatenate([part.ravel() for part in parts])


@kernel
def _forward(
    rest: Floats,
    features: Floats,
    shape: tuple[int, int],
    stem: tuple[int, int],
    head: tuple[int, int],
    blocks: int,
    groups: int,
) -> tuple[Floats, float]:
    """`stem` and `head` are (taps, stride); `rest` is the parameters not yet used."""
    channels, positions = shape
    trunk, local, mixed = np.empty(shape, f32), np.empty(shape, f32), np.empty(shape, f32)
    wide = np.empty((2 * channels, positions), f32)

    rest = pointwise(rest, unfold(features, *stem), trunk)
    rest = group_norm(rest, trunk, groups)
    gelu(trunk)
    for _ in range(blocks):
        rest = depthwise(rest, trunk, local)
        rest = pointwise(rest, local, mixed)
        rest = add_global_convolution(rest, trunk, mixed)
        rest = group_norm(rest, mixed, groups)
        add(mixed, trunk)
        gelu(trunk)
        rest = pointwise(rest, trunk, wide)
        gelu(wide)
        rest = pointwise(rest, wide, mixed)
        rest = group_norm(rest, mixed, groups)
        add(mixed, trunk)

    rest = pointwise(rest, unfold(trunk, *head), mixed)
    rest = group_norm(rest, mixed, groups)
    gelu(mixed)
    logits = np.empty((1, positions), f32)
    rest = pointwise(rest, mixed, logits)

    hidden, confidence = np.empty((channels, 1), f32), np.empty((1, 1), f32)
    rest = pointwise(rest, _mean_and_maximum(trunk), hidden)
    gelu(hidden)
    pointwise(rest, hidden, confidence)
    return logits[0], confidence[0, 0]


@kernel
def _mean_and_maximum(trunk: Floats) -> Floats:
    channels, length = trunk.shape
    pooled = np.empty((2 * channels, 1), f32)
    for channel in range(channels):
        total, peak = f32(0), trunk[channel, 0]
        for k in range(length):
            total += trunk[channel, k]
            peak = max(peak, trunk[channel, k])
        pooled[channel, 0], pooled[channels + channel, 0] = total / length, peak
    return pooled
