"""From a batch of examples to its losses, for each kind of network."""

from typing import NamedTuple

import torch
from numpy.random import Generator, default_rng
from torch import Tensor, nn

from estimators.deep.architecture import TRAINING_BINS, Architecture
from estimators.deep.legacy import pooling
from schottky_tune.training.augmentation import with_spurious_peaks
from schottky_tune.training.crops import DRAWN_PER_SIMULATED, Window, batch_of, window_for
from schottky_tune.training.dataset import Examples
from schottky_tune.training.likelihood_loss import likelihood_loss
from schottky_tune.training.losses import laplace_loss, paper_loss, veto_loss
from schottky_tune.training.torch_features import (
    apply_veto,
    compact_features,
    paper_features,
    per_bin,
)


class Outcome(NamedTuple):
    """One value per frame."""

    loss: Tensor
    tune_error: Tensor
    """Of the frame alone, read at the highest bin."""


def train_on(
    network: nn.Module, shape: Architecture, batch: Examples, rng: Generator, progress: float
) -> Tensor:
    """The loss of one step, at this share of the whole run."""
    if shape.is_absolute:
        window = window_for(shape, progress)
        crops = batch_of(batch, DRAWN_PER_SIMULATED * len(batch.x), shape, window, rng)
        return likelihood_loss(network, shape, crops, window)[0].mean()
    if shape.output != "correction":  # whose analytic input would not show added peaks
        batch = batch._replace(x=with_spurious_peaks(batch, rng))
    return evaluate(network, shape, batch).loss.mean()


def evaluate(network: nn.Module, shape: Architecture, batch: Examples) -> Outcome:
    """On the whole axis."""
    if shape.is_absolute:
        window = Window(TRAINING_BINS, 0)
        crops = batch_of(batch, 0, shape, window, default_rng(0))
        loss, best = likelihood_loss(network, shape, crops, window)
        return Outcome(loss, (best.cpu() - torch.from_numpy(batch.true_bin)) * 0.5 / TRAINING_BINS)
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
