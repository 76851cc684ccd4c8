"""One network's optimisation: AdamW and Muon, warm-up and cosine decay, with checkpoints."""

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch

from estimators.deep.architecture import Architecture
from estimators.deep.torch_network import build_network
from estimators.deep.weights import Weights, encode, read_weights
from preprocessing.arrays import Floats
from preprocessing.errors import InputError
from schottky_tune.benchmark.baselines.torch_regression import RegressionNetwork
from schottky_tune.output import replacing
from schottky_tune.training.crops import DRAWN_PER_SIMULATED
from schottky_tune.training.dataset import Examples, Indices, Split
from schottky_tune.training.muon import Muon
from schottky_tune.training.objective import evaluate, train_on
from schottky_tune.training.recipe import Recipe

_WEIGHT_DECAY, _MATRIX_DECAY = 1e-4, 0.02
_SMALLEST_MATRIX = 16  # rows and columns; Muon is for the hidden layers
_PAPER_EPOCHS = 30
_CHECKPOINT_EVERY_S = 60
_MISS = 5e-3

Figures = dict[str, float]


def learning_rate_factor(step: int, steps_per_epoch: int, epochs: int) -> float:
    """One epoch of warm-up as in the paper, or the same share of a shorter run, then cosine."""
    total = steps_per_epoch * epochs
    warm_up = max(total // max(epochs, _PAPER_EPOCHS), 1)
    if step < warm_up:
        return (step + 1) / warm_up
    return (1 + math.cos(math.pi * (step - warm_up) / (total - warm_up))) / 2


def checkpoint_path(out: Path) -> Path:
    return out.with_name(out.name + ".checkpoint")


class Trainer:
    """Every random draw depends on the seed and the step alone, so resuming changes nothing."""

    def __init__(
        self,
        recipe: Recipe,
        shape: Architecture,
        examples: Examples,
        split: Split,
        device: str,
        start: Weights | None = None,
    ) -> None:
        self._recipe, self._shape, self._examples, self._split = recipe, shape, examples, split
        torch.manual_seed(recipe.seed)
        build = RegressionNetwork if shape.output == "regression" else build_network
        self._network = build(shape).to(device)
        self._earlier_training = start.training if start else None
        if start:
            self._load(start.tensors)
        self._optimisers = _optimisers(self._network, shape)
        self._steps_per_epoch = math.ceil(len(split.training) / recipe.batch_size)
        self.steps = self._steps_per_epoch * recipe.epochs
        self._step = 0
        self._history: list[Figures] = []
        self._best: dict[str, Floats] = {}

    def run(self, out: Path, show: Callable[[int, float], None]) -> dict[str, Any]:
        """Train on from the checkpoint if there is one, and write the best epoch's weights."""
        checkpoint = checkpoint_path(out)
        if checkpoint.exists():
            self._restore(read_weights(checkpoint))
        saved_at = time.monotonic()
        while self._step < self.steps:
            epoch, done = divmod(self._step, self._steps_per_epoch)
            rng = np.random.default_rng([self._recipe.seed, epoch, 0, 1])
            for rows in self._batches(rng.permutation(self._split.training))[done:]:
                loss = self._learn(rows)
                self._step += 1
                epoch_ends = self._step % self._steps_per_epoch == 0
                if epoch_ends:
                    self._validate()
                if epoch_ends or time.monotonic() - saved_at > _CHECKPOINT_EVERY_S:
                    _write(checkpoint, self._snapshot())
                    saved_at = time.monotonic()
                show(self._step, loss)
        self._load(self._best)
        record = self._record()
        _write(out, Weights(self._shape, self._best, record))
        checkpoint.unlink()
        return record

    def _batches(self, rows: Indices) -> list[Indices]:
        size = self._recipe.batch_size
        return [rows[start : start + size] for start in range(0, len(rows), size)]

    def _learn(self, rows: Indices) -> float:
        batch = self._examples.take(rows)
        rng = np.random.default_rng([self._recipe.seed, self._step, 0, 2])
        factor = learning_rate_factor(self._step, self._steps_per_epoch, self._recipe.epochs)
        self._network.zero_grad()
        loss = train_on(self._network, self._shape, batch, rng, self._step / self.steps)
        loss.backward()
        if not torch.nn.utils.clip_grad_norm_(self._network.parameters(), 1.0).isfinite():
            raise InputError(f"training diverged at step {self._step}; lower --learning-rate")
        for optimiser in self._optimisers.values():
            optimiser.param_groups[0]["lr"] = self._recipe.learning_rate * factor
            optimiser.step()
        return loss.item()

    @torch.no_grad()
    def _score(self, rows: Indices) -> Figures:
        outcomes = [
            evaluate(self._network, self._shape, self._examples.take(batch))
            for batch in self._batches(rows)
        ]
        loss, error = (torch.cat(column).cpu().numpy() for column in zip(*outcomes, strict=True))
        error = np.abs(error[self._examples.present[rows] > 0])
        return {
            "loss": float(loss.mean()),
            "median_error": float(np.median(error)) if error.size else math.nan,
            "miss_rate": float(np.mean(error > _MISS)) if error.size else math.nan,
        }

    def _validate(self) -> None:
        self._history.append(self._score(self._split.validation))
        if self._best_epoch() == len(self._history):
            self._best = _arrays(self._network.state_dict())

    def _best_epoch(self) -> int:
        return 1 + int(np.argmin([figures["loss"] for figures in self._history]))

    def _record(self) -> dict[str, Any]:
        epoch, test = self._best_epoch(), self._split.test
        drawn = DRAWN_PER_SIMULATED * self._shape.is_absolute
        return {
            "recipe": self._recipe.model_dump(mode="json"),
            "epoch": epoch,
            "frames_seen": epoch * len(self._split.training) * (1 + drawn),
            "validation": self._history[epoch - 1],
            "test": self._score(test) if len(test) else None,
            "started_from": self._earlier_training,
        }

    def _snapshot(self) -> Weights:
        tensors = _arrays(self._network.state_dict(), "now/")
        tensors |= {f"best/{name}": array for name, array in self._best.items()}
        for name, optimiser in self._optimisers.items():
            for index, moments in optimiser.state_dict()["state"].items():
                tensors |= _arrays(moments, f"{name}/{index}/")
        recipe = self._recipe.model_dump(mode="json")
        state = {"recipe": recipe, "step": self._step, "history": self._history}
        return Weights(self._shape, tensors, state)

    def _restore(self, saved: Weights) -> None:
        self._step, self._history = saved.training["step"], saved.training["history"]
        self._load(_under("now/", saved.tensors))
        self._best = _under("best/", saved.tensors)
        for name, optimiser in self._optimisers.items():
            state = optimiser.state_dict()
            for index in state["param_groups"][0]["params"]:
                moments = _under(f"{name}/{index}/", saved.tensors)
                state["state"][index] = {key: torch.tensor(a) for key, a in moments.items()}
            optimiser.load_state_dict(state)

    def _load(self, arrays: dict[str, Floats]) -> None:
        self._network.load_state_dict({name: torch.tensor(a) for name, a in arrays.items()})


def _optimisers(network: torch.nn.Module, shape: Architecture) -> dict[str, torch.optim.Optimizer]:
    def is_matrix(tensor: torch.Tensor) -> bool:
        return shape.is_absolute and min(len(tensor), tensor[0].numel()) >= _SMALLEST_MATRIX

    matrices = [tensor for tensor in network.parameters() if is_matrix(tensor)]
    others = [tensor for tensor in network.parameters() if not is_matrix(tensor)]
    adam = torch.optim.AdamW(others, weight_decay=_WEIGHT_DECAY, fused=True)
    return {"adam": adam, "muon": Muon(matrices, _MATRIX_DECAY)} if matrices else {"adam": adam}


def _arrays(tensors: dict[str, torch.Tensor], prefix: str = "") -> dict[str, Floats]:
    return {prefix + name: tensor.cpu().numpy().copy() for name, tensor in tensors.items()}


def _under(prefix: str, arrays: dict[str, Floats]) -> dict[str, Floats]:
    return {name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)}


def _write(path: Path, weights: Weights) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(encode(weights))
