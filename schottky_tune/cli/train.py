"""`schottky-tune train`."""

from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from preprocessing.errors import InputError
from schottky_tune.cli.options import Options, Tracked, with_acquisition

if TYPE_CHECKING:
    from schottky_tune.training.recipe import Facility


@with_acquisition
def train(
    options: Options,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The weights file to write.")],
    model: Annotated[
        Literal["compact", "paper", "cnn-kf"],
        typer.Option(help="compact runs in real time on a CPU; cnn-kf is a benchmark baseline."),
    ] = "compact",
    frames: Annotated[int, typer.Option(help="Distinct frames to simulate.")] = 250_000,
    epochs: Annotated[int, typer.Option(help="Passes over them; the best one is kept.")] = 30,
    batch_size: Annotated[int, typer.Option(help="Simulated frames per optimiser step.")] = 32,
    learning_rate: Annotated[float, typer.Option(help="The peak learning rate.")] = 3e-4,
    seed: Annotated[int, typer.Option(help="Seeds the frames and the network.")] = 0,
    folds: Annotated[
        int | None, typer.Option(help="Cross-validate, writing one file per fold; the paper has 5.")
    ] = None,
    device: Annotated[
        Literal["auto", "cpu", "cuda"], typer.Option(help="Where to train.")
    ] = "auto",
    resume: Annotated[bool, typer.Option("--resume", help="Go on with a stopped run.")] = False,
    tracked: Tracked = None,
    start_from: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Fine-tune these weights of that model.")
    ] = None,
) -> None:
    """Train a network for `deep` on simulated beams: a wide mix, or the set-up that you give."""
    from pydantic import ValidationError

    from schottky_tune.settings import explain
    from schottky_tune.simulated import RANDOM_RING
    from schottky_tune.training.recipe import Recipe

    random_rings = tracked == RANDOM_RING
    if random_rings and (options.config or options.overrides):
        raise InputError("--tracked random draws its own set-ups, so it takes no settings")
    facility = None if random_rings else _facility(options, tracked)
    try:
        recipe = Recipe(
            model=model,
            frames=frames,
            epochs=epochs,
            batch_size=batch_size,
            learning_rate=learning_rate,
            seed=seed,
            folds=folds,
            facility=facility,
            random_rings=random_rings,
            start_from=start_from,
        )
    except ValidationError as error:
        raise InputError("--" + explain(error).replace("_", "-", 1)) from None
    if find_spec("torch") is None:
        raise InputError("training needs torch: pip install '.[torch]' in the clone")
    from schottky_tune.training.run import run_training

    run_training(recipe, out, device, resume)


def _facility(options: Options, tracked: str | None) -> "Facility | None":
    from schottky_tune.simulated import load_simulation, tracked_defaults
    from schottky_tune.training.recipe import Facility

    if options.config is None and not options.overrides and tracked is None:
        return None
    settings = load_simulation(options.config, options.overrides, tracked_defaults(tracked, 0))
    return Facility(acquisition=settings.acquisition, scene=settings.simulation)
