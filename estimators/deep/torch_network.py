"""The paper's network in torch. Tensors are [frames, channels, positions]."""

import math

import torch
from torch import Tensor, nn
from torch.nn.functional import gelu

from estimators.deep.architecture import (
    HEAD_TAPS,
    LOCAL_TAPS,
    NORM_EPSILON,
    TRAINING_BINS,
    Architecture,
)
from estimators.deep.torch_peak_network import PeakNetwork

_FIRST_LOG_DECAYS = (3.5, 6.0)
"""The range that training starts from: kernels of 30 to 2.5 bins, as wide as sidebands are."""
_LEAST_EXPONENT = -30
"""Keeps a kernel's far tail out of the denormal range, where CPUs are slow."""


class Pointwise(nn.Linear):
    """A 1 × 1 convolution, as a matrix product because that trains faster on a CPU."""

    def forward(self, signal: Tensor) -> Tensor:
        """[frames, inputs, positions] to [frames, outputs, positions]."""
        weight = self.weight.expand(signal.shape[0], -1, -1)
        return torch.baddbmm(self.bias[:, None], weight, signal)


class GlobalConvolution(nn.Module):
    """The paper's damped-oscillator kernel over the whole axis, applied by FFT.

    Row 0 of `amplitude` and `log_decay` is the oscillating term, row 1 the plain one. An
    amplitude is the area under its envelope, which keeps the gain the same at every L.
    """

    def __init__(self, channels: int, axis_bins: int | None) -> None:
        """With `axis_bins`, a shorter signal is a crop of an axis that long."""
        super().__init__()
        self._axis_bins = axis_bins
        self.amplitude = nn.Parameter(0.5 * torch.randn(2, channels))
        self.log_decay = nn.Parameter(torch.empty(2, channels).uniform_(*_FIRST_LOG_DECAYS))
        self.log_frequency = nn.Parameter(self.log_decay[0].detach() - 1)

    def forward(self, signal: Tensor) -> Tensor:
        """Convolve each channel with h(d), where d is the distance ÷ the axis's length.

        h(d) = height_0 e^(−decay_0 d) cos(π frequency d) + height_1 e^(−decay_1 d)
        """
        length = signal.shape[-1]
        span = (self._axis_bins or length) - 1
        distance = torch.arange(length + 1, device=signal.device) / span
        decay = self.log_decay.exp()[..., None]
        height = self.amplitude[..., None] * torch.tanh(decay / (2 * span))
        envelopes = height * torch.exp((-decay * distance).clamp(min=_LEAST_EXPONENT))
        wave = torch.cos(math.pi * self.log_frequency.exp()[:, None] * distance)
        one_sided = envelopes[0] * wave + envelopes[1]
        # 2L points hold all 2L - 1 offsets, so the convolution is already linear, not circular.
        two_sided = torch.cat([one_sided, one_sided[:, 1:-1].flip(-1)], dim=-1)
        response = torch.fft.rfft(two_sided).real
        spectrum = torch.fft.rfft(signal, 2 * length)
        return torch.fft.irfft(spectrum * response, 2 * length)[..., :length]


class Block(nn.Module):
    """Local and global mixing along the tune axis, then a channel MLP."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        channels = architecture.channels
        groups = architecture.groups
        self.depthwise = nn.Conv1d(
            channels, channels, LOCAL_TAPS, padding=LOCAL_TAPS // 2, groups=channels
        )
        self.pointwise = Pointwise(channels, channels)
        self.global_convolution = GlobalConvolution(
            channels, TRAINING_BINS if architecture.is_absolute else None
        )
        self.mix_norm = nn.GroupNorm(groups, channels, NORM_EPSILON)
        self.expand = Pointwise(channels, 2 * channels)
        self.contract = Pointwise(2 * channels, channels)
        self.mlp_norm = nn.GroupNorm(groups, channels, NORM_EPSILON)

    def forward(self, signal: Tensor) -> Tensor:
        """Keeps the signal's shape."""
        mixed = self.pointwise(self.depthwise(signal)) + self.global_convolution(signal)
        signal = gelu(signal + self.mix_norm(mixed))
        return signal + self.mlp_norm(self.contract(gelu(self.expand(signal))))


class MapNetwork(nn.Module):
    """A convolutional trunk with two heads: the map's and the confidence's."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        channels = architecture.channels
        taps = architecture.stem_taps
        self.stem = nn.Conv1d(
            architecture.inputs, channels, taps, stride=architecture.stride, padding=taps // 2
        )
        self.stem_norm = nn.GroupNorm(architecture.groups, channels, NORM_EPSILON)
        self.blocks = nn.Sequential(*(Block(architecture) for _ in range(architecture.blocks)))
        self.map_hidden = nn.Conv1d(channels, channels, HEAD_TAPS, padding=HEAD_TAPS // 2)
        self.map_norm = nn.GroupNorm(architecture.groups, channels, NORM_EPSILON)
        self.map_output = Pointwise(channels, 1)
        self.confidence_hidden = nn.Linear(2 * channels, channels)
        self.confidence_output = nn.Linear(channels, 1)

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Features to (one logit per position, one confidence logit per frame)."""
        trunk = self.blocks(gelu(self.stem_norm(self.stem(features))))
        logits = self.map_output(gelu(self.map_norm(self.map_hidden(trunk))))
        pooled = torch.cat([trunk.mean(-1), trunk.amax(-1)], dim=-1)
        confidence = self.confidence_output(gelu(self.confidence_hidden(pooled)))
        return logits[:, 0], confidence[:, 0]


def build_network(architecture: Architecture) -> nn.Module:
    """An untrained network of this architecture."""
    return PeakNetwork(architecture) if architecture.output == "peaks" else MapNetwork(architecture)
