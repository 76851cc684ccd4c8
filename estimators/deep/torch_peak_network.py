"""The compact network in torch. Its trunk is [frames, steps, channels]."""

import torch
from torch import Tensor, nn
from torch.nn.functional import gelu, pad

from estimators.deep.architecture import DILATED_TAPS, PEAK_OUTPUTS, Architecture

_FIRST_GAIN = 0.1
"""Factor on the output's first weights, so that training starts from a flat map."""


class _Block(nn.Module):
    """A residual block: a dilated convolution, GELU, and a mixing of the channels."""

    def __init__(self, channels: int, dilation: int) -> None:
        super().__init__()
        self._dilation = dilation
        self.dilated = nn.Linear(DILATED_TAPS * channels, channels)
        self.mix = nn.Linear(channels, channels)

    def forward(self, trunk: Tensor) -> Tensor:
        steps = trunk.shape[1]
        padded = pad(trunk, (0, 0, self._dilation, self._dilation))
        taps = torch.cat([padded[:, :steps], trunk, padded[:, -steps:]], dim=-1)
        return trunk + self.mix(gelu(self.dilated(taps)))


class PeakNetwork(nn.Module):
    """A stem, residual blocks of dilated convolutions, and one linear output."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self._taps = architecture.stem_taps
        self._stride = architecture.stride
        self.stem = nn.Linear(architecture.inputs * architecture.stem_taps, architecture.channels)
        blocks = [_Block(architecture.channels, dilation) for dilation in architecture.dilations]
        self.blocks = nn.Sequential(*blocks)
        self.output = nn.Linear(architecture.channels, PEAK_OUTPUTS)
        self.output.weight.data *= _FIRST_GAIN

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """Features [frames, inputs, bins] to (outputs [frames, PEAK_OUTPUTS, steps], zeros)."""
        padded = pad(features, (self._taps // 2, self._taps // 2))
        rows = padded.unfold(-1, self._taps, self._stride).transpose(1, 2).flatten(2)
        outputs = self.output(self.blocks(self.stem(rows)))
        return outputs.transpose(1, 2), outputs.new_zeros(len(outputs))
