"""`schottky-tune benchmark`."""

from pathlib import Path
from typing import Annotated

import typer

from preprocessing.errors import InputError


def benchmark(
    scenario: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME,...", help="Only these, cell by cell: main, speed, noise, ..."),
    ] = None,
    estimator: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME,...", help="Only these: bayes, deep, classical, oracle, ..."),
    ] = None,
    realtime: Annotated[
        bool,
        typer.Option("--realtime", help="Instead, time a live IOC from a Channel Access client."),
    ] = False,
    quick: Annotated[bool, typer.Option("--quick", help="A first look: few frames.")] = False,
    frames: Annotated[
        int | None,
        typer.Option(
            min=20, max=100_000, help="Frames in a main-grid cell (2000); the others scale with it."
        ),
    ] = None,
    seed: Annotated[
        int, typer.Option(min=0, max=2**32 - 1, help="0 is for reporting; tune on any other.")
    ] = 0,
    out: Annotated[
        Path, typer.Option(file_okay=False, help="Folder for the scores, the report and the plot.")
    ] = Path("benchmark-results"),
    resume: Annotated[
        bool, typer.Option("--resume", help="Keep the scores in --out, and run what is missing.")
    ] = False,
    check: Annotated[
        bool,
        typer.Option(
            "--check", help="Exit with status 1 if a limit is missed, known shortfalls aside."
        ),
    ] = False,
    beam_data: Annotated[
        Path | None, typer.Option(help="Folder with the measured files of the lhc scenarios.")
    ] = None,
    page: Annotated[
        list[Path] | None,
        typer.Option(help="A Markdown page whose marked tables are rewritten; may be repeated."),
    ] = None,
    processes: Annotated[
        int,
        typer.Option(min=1, max=64, help="Run this many scenes at once; the scores are the same."),
    ] = 1,
) -> None:
    """Compare the estimators on identical frames: error, sigma, quality and speed."""
    if quick and frames is not None:
        raise InputError("--quick sets the number of frames; give it or --frames, not both")
    if realtime and (estimator or frames or seed or resume or beam_data or processes > 1):
        raise InputError("--realtime takes only --scenario, --quick, --out, --page and --check")

    from schottky_tune.benchmark import console
    from schottky_tune.benchmark.results import Results
    from schottky_tune.benchmark.sequences import FULL_FRAMES, QUICK_FRAMES, Draw

    if realtime:
        passed = console.run_live(scenario, quick, out, page or [])
    else:
        draw = Draw(frames or (QUICK_FRAMES if quick else FULL_FRAMES), seed, beam_data)
        results = Results(out, draw)
        passed = console.run_benchmark(
            results, scenario or None, estimator or None, resume, page or [], processes
        )
    if check and not passed:
        raise typer.Exit(1)
