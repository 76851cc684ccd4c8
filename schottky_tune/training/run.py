"""A whole training run: check the request, simulate the frames, train each fold."""

import statistics
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from pydantic import ValidationError
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from estimators.deep.architecture import ARCHITECTURES
from estimators.deep.weights import Weights, load_map_weights, read_weights
from preprocessing.errors import InputError
from schottky_tune.output import replacing
from schottky_tune.training.dataset import simulate_examples, split
from schottky_tune.training.recipe import Recipe
from schottky_tune.training.trainer import Trainer, checkpoint_path

_LOG_LINES = 20


def run_training(recipe: Recipe, out: Path, device: str, resume: bool) -> None:
    """Write the weights to `out`; with folds, to `out` with each fold's number in its name."""
    if device == "cuda" and not torch.cuda.is_available():
        raise InputError("--device cuda: torch finds no CUDA device")
    device = "cuda" if device != "cpu" and torch.cuda.is_available() else "cpu"
    outs = [out]
    if recipe.folds:
        outs = [out.with_stem(f"{out.stem}-fold{fold + 1}") for fold in range(recipe.folds)]
    start = _starting_weights(recipe)
    records = [_finished_record(recipe, path, resume) for path in outs]
    # A run that an earlier release began goes on with that release's network.
    begun = [path for out in outs for path in (checkpoint_path(out), out) if path.exists()]
    shape = read_weights(begun[0]).architecture if begun else ARCHITECTURES[recipe.model]
    console = Console(highlight=False, markup=False, soft_wrap=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, disable=not console.is_terminal) as progress:
        if not all(records):
            simulating = _Stage(progress, "simulating frames", recipe.frames)
            examples = simulate_examples(recipe, shape, simulating.show)
        for fold, path in enumerate(outs):
            if not records[fold]:
                parts = split(examples, fold, recipe.folds)
                trainer = Trainer(recipe, shape, examples, parts, device, start)
                stage = _Stage(progress, f"training on {device}", trainer.steps)
                with _without_denormals():
                    records[fold] = trainer.run(path, stage.show)
            console.print(f"{path}: {_summary(records[fold])}")
    if recipe.folds:
        errors = [record["test"]["median_error"] for record in records]
        mean, scatter = statistics.fmean(errors), float(torch.tensor(errors).std())
        console.print(f"median test error over {recipe.folds} folds: {mean:.3g} ± {scatter:.2g}")


def _starting_weights(recipe: Recipe) -> Weights | None:
    if recipe.start_from is None:
        return None
    read = read_weights if recipe.model == "cnn-kf" else load_map_weights
    weights = read(recipe.start_from)
    if weights.architecture != ARCHITECTURES[recipe.model]:
        raise InputError(f"--start-from {recipe.start_from}: not weights of --model {recipe.model}")
    return weights


@contextmanager
def _without_denormals() -> Iterator[None]:
    """A sharp map's tails underflow, and a CPU crawls on those."""
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)


def _finished_record(recipe: Recipe, out: Path, resume: bool) -> dict[str, Any]:
    """The record of a run that needs no more work, or {}. Refuses to overwrite any other."""
    earlier = next((path for path in (checkpoint_path(out), out) if path.exists()), None)
    if earlier is None:
        with replacing(out) as scratch:  # find out now, not hours later, that it cannot be written
            scratch.write_bytes(b"")
        out.unlink()
        return {}
    if not resume:
        raise InputError(f"{earlier} exists: give --resume to go on with it, or another --out")
    record = read_weights(earlier).training
    asked = recipe.model_dump(mode="json")
    started = _with_defaults(record.get("recipe", {}))
    if changed := [key for key in asked if started.get(key) != asked[key]]:
        raise InputError(f"cannot resume {earlier}: it was started with other {', '.join(changed)}")
    return record if earlier == out else {}


def _with_defaults(recipe: dict[str, Any]) -> dict[str, Any]:
    """A stored recipe lacks the settings that later releases added."""
    try:
        return Recipe.model_validate(recipe).model_dump(mode="json") if recipe else {}
    except ValidationError:
        return recipe


def _summary(record: dict[str, Any]) -> str:
    held_out = "test" if record["test"] else "validation"
    figures = record[held_out]
    return (
        f"epoch {record['epoch']}, {record['frames_seen']:,} frames seen; {held_out} loss "
        f"{figures['loss']:.3f}, single-frame median error {figures['median_error']:.3g}, "
        f"misses {figures['miss_rate']:.1%}"
    )


class _Stage:
    """A progress bar on a terminal, and a line now and then in a log."""

    def __init__(self, progress: Progress, name: str, total: int) -> None:
        self._progress, self._name, self._total = progress, name, total
        self._task = progress.add_task(name, total=total)
        self._losses: list[float] = []

    def show(self, done: int, loss: float | None = None) -> None:
        self._progress.update(self._task, completed=done)
        if loss is not None:
            self._losses.append(loss)
        if done % max(self._total // _LOG_LINES, 1):
            return
        text = self._name + (f", loss {statistics.fmean(self._losses):.3f}" if self._losses else "")
        self._losses.clear()
        self._progress.update(self._task, description=text)
        if self._progress.disable:
            self._progress.console.print(f"{done}/{self._total} {text}")
