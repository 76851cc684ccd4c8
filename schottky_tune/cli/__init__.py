"""The `schottky-tune` command. Each command imports what is slow only once it runs."""

import importlib
import importlib.util
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

import schottky_tune
from preprocessing.errors import InputError

PROGRAM = "schottky-tune"
COMMANDS = ("demo", "serve", "inspect", "replay", "simulate", "benchmark", "train", "export")


def _print_version(asked: bool) -> None:
    if asked:
        print(PROGRAM, schottky_tune.__version__)
        raise typer.Exit


def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Measure the betatron tune from Schottky signals, and publish it over EPICS.

    Start with: schottky-tune demo
    """


def build_app() -> typer.Typer:
    app = typer.Typer(
        add_completion=False, context_settings={"help_option_names": ["--help", "-h"]}
    )
    app.callback()(_program)
    for name in COMMANDS:
        if importlib.util.find_spec(f"{__name__}.{name}"):
            app.command(name)(getattr(importlib.import_module(f"{__name__}.{name}"), name))
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 2, after one line, for a user's mistake."""
    arguments = sys.argv[1:] if arguments is None else arguments
    command = typer.main.get_command(build_app())
    try:
        return command.main(list(arguments) or ["--help"], PROGRAM, standalone_mode=False) or 0
    except typer.TyperException as error:
        cause = error.format_message()
    except InputError as error:
        cause = str(error)
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    print(f"{PROGRAM}: error:", *cause.split(), file=sys.stderr)
    return 2
