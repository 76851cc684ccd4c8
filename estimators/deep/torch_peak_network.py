"""The compact network in torch. Its trunk is [frames, steps, channels]."""

import torch
from torch import Tensor, nn
from torch.nn.functional import gelu, pad

from estimators.deep.architecture import DILATED_TAPS, PEAK_OUTPUTS, Architecture

_FIRST_GAIN = 0.1  # of the output, so that training starts from a flat map


class _Block(nn.Module):
    """A residual block: a dilated convolution, GELU, and a mixing of the channels."""

    def __init__(self, channels: int, dilation: int) -> None:
        super().__init__()
        self._dilation = dilation
        self.dilated = nn.Linear(DILATED_TAPS * channels, channels)
        self.mix = nn.Linear(channels, channels)

    def forward(self, trunk: Tensor) -> Tensor:
        padded, steps = pad(trunk, (0, 0, self._dilation, self._dilation)), trunk.shape[1]
        taps = torch.cat([padded[:, :steps], trunk, padded[:, -steps:]], dim=-1)
        return trunk + self.mix(gelu(self.dilated(taps)))


class PeakNetwork(nn.Module):
    """Features [frames, inputs, bins] to (outputs [frames, PEAK_OUTPUTS, steps], zeros)."""

    def __init__(self, shape: Architecture) -> None:
        super().__init__()
        self._taps, self._stride = shape.stem_taps, shape.stride
        self.stem = nn.Linear(shape.inputs * shape.stem_taps, shape.channels)
        self.blocks = nn.Sequential(*(_Block(shape.channels, gap) for gap in shape.dilations))
        self.output = nn.Linear(shape.channels, PEAK_OUTPUTS)
        self.output.weight.data *= _FIRST_GAIN

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        padded = pad(features, (self._taps // 2, self._taps // 2))
        rows = padded.unfold(-1, self._taps, self._stride).transpose(1, 2).flatten(2)
        outputs = self.output(self.blocks(self.stem(rows)))
        return outputs.transpose(1, 2), outputs.new_zeros(len(outputs))
