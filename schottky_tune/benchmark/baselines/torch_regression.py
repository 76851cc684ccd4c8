"""The network of the CNN+KF baseline, reconstructed from the paper's outline of it."""

import math
from itertools import pairwise

import torch
from torch import Tensor, nn

from estimators.deep.architecture import LOCAL_TAPS, Architecture
from estimators.deep.weights import Weights
from preprocessing.arrays import Floats


class RegressionNetwork(nn.Module):
    """Features to (tune, log of the Laplace scale of its error), by attention pooling."""

    def __init__(self, shape: Architecture) -> None:
        super().__init__()
        self.stride = shape.stride
        channels = shape.channels
        widths = [shape.inputs, channels // 2] + [channels] * shape.blocks
        layers: list[nn.Module] = []
        for index, (inputs, outputs) in enumerate(pairwise(widths)):
            stride = shape.stride if index == 1 else 1
            convolution = nn.Conv1d(inputs, outputs, LOCAL_TAPS, stride, LOCAL_TAPS // 2)
            layers += [convolution, nn.GroupNorm(shape.groups, outputs), nn.GELU()]
        self.trunk = nn.Sequential(*layers)
        self.tune_branch = nn.Conv1d(channels, 2, 1)
        self.sigma_attention = nn.Conv1d(channels, 1, 1)
        self.sigma_branch = nn.Sequential(
            nn.Linear(channels + 1, 2 * channels), nn.GELU(), nn.Linear(2 * channels, 1)
        )

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        trunk = self.trunk(features)
        score, offset = self.tune_branch(trunk).unbind(1)
        positions = torch.arange(trunk.shape[-1], device=trunk.device) + offset
        tunes = positions * (self.stride * 0.5 / features.shape[-1])
        attention = score.softmax(-1)
        tune = (attention * tunes).sum(-1)
        # How far the attention is scattered is the best single clue to the error.
        scatter = ((attention * (tunes - tune[:, None]).abs()).sum(-1) + 1e-4).log().detach()
        pooled = (self.sigma_attention(trunk).softmax(-1) * trunk).sum(-1)
        clues = torch.cat([pooled, scatter[:, None]], dim=-1)
        return tune, scatter + self.sigma_branch(clues)[:, 0]

    @torch.no_grad()
    def read(self, paper_features: Floats) -> tuple[float, float]:
        """Tune and sigma of one frame; the coordinate channel is not used."""
        tune, log_scale = self(torch.from_numpy(paper_features[None, :2]))
        return tune.item(), math.sqrt(2) * math.exp(log_scale.item())


def load_regression(weights: Weights) -> RegressionNetwork:
    network = RegressionNetwork(weights.architecture)
    network.load_state_dict({name: torch.tensor(array) for name, array in weights.tensors.items()})
    return network
