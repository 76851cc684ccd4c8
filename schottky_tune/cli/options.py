"""Options that are the same for every command that has them."""

import functools
import inspect
import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from preprocessing.errors import InputError

if TYPE_CHECKING:
    from schottky_tune.settings import Settings

PANEL = "Acquisition (an option wins over the file)"

# Values stay text here, so that an option and its YAML key pass the same validation.
_TEXT_OPTIONS = {
    "sample_rate": ("HZ", "Samples per second."),
    "frame_length": ("N", "Samples per frame and channel."),
    "f_rev": ("HZ|auto", "Revolution frequency, or auto to find it in the signal."),
    "band": ("LO:HI", "Detector band in analogue Hz, in any Nyquist zone."),
    "center_frequency": ("HZ", "For complex IQ samples: the analogue frequency of their 0 Hz."),
    "spectra": ("UNIT", "Each frame is a spectrum: power, amplitude or db. For a file also: no."),
    "tune_range": ("LO:HI", "Search only these folded tunes."),
    "tune_range_y": ("LO:HI", "With both planes: the same for y."),
    "estimator": ("NAME", "bayes (the default), classical or deep."),
    "average_time": ("SECONDS", "The interval of the slow measurements; unset: 0.1."),
    "channels": ("1|2|4", "One difference signal, those of x and y, or four electrodes."),
    "plane": ("x|y|both", "The plane taken from several channels."),
    "reference_spectrum": ("FILE", "A beam-off spectrum to divide by."),
}


def positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter(f"{value:g} is not a positive number")
    return value


Prefix = Annotated[
    str | None, typer.Option(metavar="P", help="Start of every PV's name; unset: SCHOTTKY:")
]
Rate = Annotated[
    float, typer.Option(metavar="HZ", callback=positive, help="Frames per second put to the IOC.")
]
Seed = Annotated[int, typer.Option(min=0, metavar="N", help="The same seed gives the same frames.")]
Snr = Annotated[float | None, typer.Option(metavar="DB", help="Signal-to-noise ratio; unset: -10.")]
Speed = Annotated[
    Literal["constant", "slow", "medium", "fast"] | None,
    typer.Option(metavar="NAME", help="How the tune moves: constant, slow, medium or fast."),
]
Tune = Annotated[
    float | None, typer.Option(metavar="Q", help="The tune that it moves about; unset: 0.3.")
]
Tracked = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="Track particles in this scene: coasting, rfko_noise, lhc, ..., or a random ring.",
    ),
]

RecordingFile = Annotated[
    Path,
    typer.Argument(
        help="NumPy, HDF5, MATLAB, TDMS, SigMF, TIQ, iq.tar, WAV, SDDS, TFS, CSV or raw."
    ),
]
Dataset = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The signal in the file; also I,Q or X,Y or A,B,C,D."),
]
SampleType = Annotated[
    str | None,
    typer.Option(metavar="TYPE", help="For raw samples: int16, float32, complex64, ci16, ..."),
]
ChannelOrder = Annotated[
    Literal["interleaved", "frames"] | None,
    typer.Option(
        metavar="ORDER", help="For channels or bunches in one run: interleaved or frames."
    ),
]
SamplesPerTurn = Annotated[
    int | None,
    typer.Option(metavar="N", help="The bunches that share a turn-by-turn run; 1 if none do."),
]
Bunch = Annotated[
    int | None, typer.Option(metavar="N", help="Which of those bunches, counted from 1.")
]


def beam_overrides(snr: float | None, speed: str | None, tune: float | None) -> dict[str, Any]:
    keys = ("simulation.beam.snr_db", "simulation.trajectory.shape", "simulation.trajectory.tune")
    return {k: v for k, v in zip(keys, (snr, speed, tune), strict=True) if v is not None}


@dataclass(frozen=True)
class Options:
    """What the user gave: a settings file, and the values that win over it."""

    config: Path | None
    overrides: Mapping[str, Any]

    def load(self, more: Mapping[str, Any] | None = None) -> "Settings":
        """The validated settings, with a command's own options in `more`."""
        from schottky_tune.settings import load_settings

        given = {key: value for key, value in (more or {}).items() if value is not None}
        return load_settings(self.config, {**self.overrides, **given})

    def arguments(self) -> list[tuple[str, ...]]:
        """Each option as it could be typed again: its flag, and any value."""
        typed: list[tuple[str, ...]] = [("--config", str(self.config))] if self.config else []
        for key, value in self.overrides.items():
            if key in _TEXT_OPTIONS and isinstance(value, str):
                typed.append((flag(key), value))
            elif key == "turn_by_turn" and value is True:
                typed.append((flag(key),))
            else:
                typed.append(("--set", f"{key}={json.dumps(value, default=str)}"))
        return typed


def flag(name: str) -> str:
    """The option that has a key's name."""
    return "--" + name.replace("_", "-")


def _parameter(name: str, kind: Any, default: Any, *flags: str, **help_: Any) -> inspect.Parameter:
    option = typer.Option(*flags, rich_help_panel=PANEL, show_default=False, **help_)
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option]
    )


def _shared_parameters() -> list[inspect.Parameter]:
    return [
        _parameter("config", Path | None, None, metavar="FILE", help="A YAML settings file."),
        *(
            _parameter(name, str | None, None, flag(name), metavar=m, help=text)
            for name, (m, text) in _TEXT_OPTIONS.items()
        ),
        _parameter(
            "turn_by_turn",
            bool,
            False,
            "--turn-by-turn",
            help="One sample per turn, narrow lines allowed; needs neither rate nor f_rev.",
        ),
        _parameter(
            "assignments",
            list[str] | None,
            None,
            "--set",
            metavar="KEY=VALUE",
            help="Any other key of the settings file, as in --set machine.integer_tune=1.",
        ),
    ]


def with_acquisition(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the shared options; it receives them as its `options` parameter."""

    @functools.wraps(command)
    def run(
        config: Path | None, turn_by_turn: bool, assignments: list[str] | None, **given: Any
    ) -> None:
        from schottky_tune.yaml_file import parse_assignment

        overrides = dict(map(parse_assignment, assignments or []))
        named = {name: given.pop(name) for name in _TEXT_OPTIONS}
        named["turn_by_turn"] = turn_by_turn or None
        overrides |= {name: value for name, value in named.items() if value is not None}
        try:
            command(options=Options(config, overrides), **given)
        except InputError as error:
            key, _, reason = str(error).partition(": ")
            name = key.partition(".")[2]
            if named.get(name) is None:
                raise
            raise InputError(f"{flag(name)}: {reason}") from None

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "options"]
    parameters = own + _shared_parameters()
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run
