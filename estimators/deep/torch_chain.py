"""The network and the tracker's grid filter as one static computation, for a CUDA graph."""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from estimators.deep.backend import feature_bins
from estimators.deep.torch_network import build_network
from estimators.deep.weights import Weights
from estimators.tracking.grid import CELLS, FAR_CHANGE, TINY, TUNE_BLUR, birth_prior
from preprocessing.settings import Acquisition

_RATES = 3
"""The arguments `keep`, `born` and `change` of `Grid.step`."""


class TorchGrid(nn.Module):
    """The tracker's `Grid` in torch: the last frame's update, then the prediction.

    The prediction is linear in the velocity noise, so it is kept as two terms, one without it
    and one per unit of it. The host can then finish the step with no second transfer.
    """

    birth: Tensor
    """[velocities]: the distribution of a new track's velocity v, in cells per frame."""
    powers: Tensor
    """[3, velocities]: 1, v and v²."""
    sources: Tensor
    """[2, velocities, cells + 2]: the padded cell from which each cell's mass comes."""

    def __init__(self, max_step: float) -> None:
        super().__init__()
        birth = torch.from_numpy(birth_prior(max_step))
        self._margin = len(birth) // 2 + 1
        velocity = torch.arange(len(birth)) - len(birth) // 2
        self.register_buffer("birth", birth)
        self.register_buffer("powers", (velocity ** torch.arange(3)[:, None]).float())
        sources = torch.arange(-1, CELLS + 1) - velocity[:, None] + self._margin
        self.register_buffer("sources", sources.repeat(2, 1, 1))

    def forward(self, predicted: Tensor, ratio: Tensor, rates: Tensor) -> tuple[Tensor, Tensor]:
        """[2, velocities, cells] to the same a frame later, and its sums with 1, v and v²."""
        # The update, with the last frame's likelihood ratio [cells].
        keep, born, change = rates.unbind()
        prior = keep * (predicted[0] + change * predicted[1]) + born * self.birth[:, None]
        mass = pad((prior * ratio).clamp(min=TINY), (self._margin, self._margin, 2, 2))

        # The velocity changes by no, one or two cells.
        same = mass[2:-2]
        near = mass[1:-3] + mass[3:-1]
        far = mass[:-4] + mass[4:]
        changed = near + FAR_CHANGE * far - 2 * (1 + FAR_CHANGE) * same

        # The tune moves by the velocity, and blurs.
        moved = torch.stack([same, changed]).gather(-1, self.sources)
        neighbours = moved[..., :-2] + moved[..., 2:]
        predicted = (1 - 2 * TUNE_BLUR) * moved[..., 1:-1] + TUNE_BLUR * neighbours

        # Not a matrix product, which a GPU may round to 10 bits.
        sums = (self.powers[:, :, None] * predicted[:, None]).sum(2)
        return predicted, sums


class TorchChain(nn.Module):
    """One packed vector in and one out, so that a frame is one upload and one read-back."""

    def __init__(self, weights: Weights, acquisition: Acquisition, max_step: float) -> None:
        super().__init__()
        architecture = weights.architecture
        self.network = build_network(architecture)
        self.network.load_state_dict({k: torch.tensor(v) for k, v in weights.tensors.items()})
        self.grid = TorchGrid(max_step)
        self._inputs = architecture.inputs
        bins = feature_bins(architecture, acquisition.grid_bins)
        self.input_sizes = [architecture.inputs * bins, CELLS, _RATES]
        """Of the packed vector's parts: the features, and the last frame's ratio and rates."""

    def forward(self, packed: Tensor, predicted: Tensor) -> tuple[Tensor, Tensor]:
        """Gives (the grid's sums, the confidence, the map) packed, and the new prediction."""
        features, ratio, rates = packed.split(self.input_sizes)
        logits, confidence = self.network(features.reshape(1, self._inputs, -1))
        predicted, sums = self.grid(predicted, ratio, rates)
        return torch.cat([sums.flatten(), confidence, logits.flatten()]), predicted

    def coast(self, packed: Tensor, predicted: Tensor) -> tuple[Tensor, Tensor]:
        """As `forward` without the network: the grid's sums alone."""
        _, ratio, rates = packed.split(self.input_sizes)
        predicted, sums = self.grid(predicted, ratio, rates)
        return sums.flatten(), predicted
