"""From a batch of examples to its losses, for each kind of network."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from estimators.deep.architecture import Architecture
from estimators.deep.features import pooling
from estimators.deep.torch_features import apply_veto, compact_features, paper_features, per_bin
from schottky_tune.training.dataset import Examples
from schottky_tune.training.losses import laplace_loss, paper_loss, veto_loss


class Outcome(NamedTuple):
    """One value per frame."""

    loss: Tensor
    tune_error: Tensor
    """Of the frame alone, read at the highest bin."""


def evaluate(network: nn.Module, shape: Architecture, batch: Examples) -> Outcome:
    device = next(network.parameters()).device
    columns = (torch.from_numpy(column).to(device) for column in batch)
    x, w, llr, coherent, true_bin, coupled_bin, present, _ = columns
    bin_tune = 0.5 / x.shape[-1]
    if shape.output == "regression":
        tune, log_scale = network(paper_features(x, w)[:, : shape.inputs])
        true_tune = true_bin * bin_tune
        return Outcome(laplace_loss(tune, log_scale, true_tune, present), tune - true_tune)
    if shape.output == "map":
        logits, confidence = network(paper_features(x, w))
        loss = paper_loss(logits, confidence, true_bin, present)
    else:
        pool = pooling(x.shape[-1])
        log_odds, confidence = network(compact_features(x, w, llr, coherent, pool))
        log_odds = per_bin(log_odds, pool * shape.stride, x.shape[-1])
        logits = apply_veto(llr, log_odds.detach())
        loss = veto_loss(llr, log_odds, confidence, true_bin, coupled_bin, present)
    return Outcome(loss, (logits.argmax(-1) - true_bin) * bin_tune)
