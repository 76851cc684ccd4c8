"""Write the manual's settings, commands and reasons from the code that defines them."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import typer
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from estimators.averages.checks import ALL
from estimators.averages.checks import CHECKS as AVERAGE_CHECKS
from estimators.beam import model
from estimators.quality import CHECKS, conditions
from estimators.quality import thresholds as shared
from estimators.sideband import partners, resonator, shape
from estimators.tracking import evidence
from preprocessing import repeats
from preprocessing.f_rev import check
from schottky_tune.cli import PROGRAM, build_app
from schottky_tune.cli.options import PANEL
from schottky_tune.settings import section_of, walk
from schottky_tune.simulated import SHARED_KEYS

DOCS = Path(__file__).resolve().parents[1] / "docs"
NOTICE = "<!-- Written by scripts/write_references.py; edit that, or the code that it reads. -->"

SETTINGS_INTRODUCTION = """
Every command takes `--config FILE`. An option wins over the file, and `--set section.key=value`
sets any key that has no option of its own. The folder `config/` has commented examples.

```yaml
version: 1
acquisition:
  sample_rate: 16e6
  f_rev: 5e6
  band: 35e6:37.5e6
ioc:
  prefix: "RING:TUNE:H:"
```

- `version` is that of the file's format, 1 if left out. A newer one is refused.
- Frequencies are in Hz and times in seconds. An interval is `LO:HI` or `[LO, HI]`.
- A path is relative to the file. A value that ends in a colon needs quotes.
- A misspelt or repeated key, or an impossible value, is named and stops the command.
- The file may be UTF-8, UTF-16 or UTF-32, with any line ends. Other code pages work in comments.
- With no sample rate, f_rev, band or turn-by-turn at all, `demo`, `simulate` and `serve` use the
  reference set-up, which is the one above. `replay` and `TuneMonitor` never guess.
- `simulation` is read only where a beam is simulated. Its digitiser, f_rev and plane follow
  `acquisition`.
"""

COMMANDS_INTRODUCTION = f"""
`{PROGRAM} COMMAND --help` prints the same. A mistake in the input gives one line on standard
error and exit status 2. `python -m schottky_tune` is the same program.
"""


def table(*rows: tuple[str, ...]) -> str:
    lines = [" | ".join(cell.replace("|", r"\|") for cell in row) for row in rows]
    lines.insert(1, " | ".join("---" for _ in rows[0]))
    return "\n".join(f"| {line} |" for line in lines)


def choices(annotation: Any) -> Iterator[Any]:
    if get_origin(annotation) is Literal:
        yield from get_args(annotation)
    else:
        for part in get_args(annotation):
            yield from choices(part)


def setting_row(key: str, field: FieldInfo) -> tuple[str, str, str]:
    meaning = field.description or ""
    if len(allowed := list(choices(field.annotation))) > 1:
        meaning += f" One of {', '.join(f'`{choice}`' for choice in allowed)}."
    for constraint in field.metadata:
        for bound, words in (("ge", "At least"), ("le", "At most")):
            if limit := getattr(constraint, bound, None):
                meaning += f" {words} {limit}."
    if field.is_required():
        default = "required"
    elif field.default is None:
        default = "unset"
    else:
        value = to_jsonable_python(field.default)
        default = f"`{value:g}`" if isinstance(value, float) else f"`{json.dumps(value)}`"
    return f"`{key}`", default, meaning


def settings_page() -> str:
    fields = dict(walk())
    followers = {f"simulation.digitiser.{key}" for key in SHARED_KEYS}
    parts = ["# Settings", NOTICE, SETTINGS_INTRODUCTION.strip()]
    for name, field in fields.items():
        if (section := section_of(field)) is None:
            continue
        rows = [
            setting_row(key, member)
            for key, member in section.model_fields.items()
            if not section_of(member) and f"{name}.{key}" not in followers
        ]
        about = " ".join((section.__doc__ or "").split())
        if get_origin(field.annotation) is tuple:
            about += " A list, each entry with these keys."
        parts.append(f"{'###' if '.' in name else '##'} `{name}`")
        parts += [about, table(("Key", "Default", "Meaning"), *rows)] if rows else []
    return "\n\n".join(parts) + "\n"


def option_row(parameter: Any) -> tuple[str, str]:
    usage = " / ".join(parameter.opts + parameter.secondary_opts)
    meaning, default = parameter.help or "", parameter.default
    if parameter.param_type_name == "argument":
        usage = usage.upper()
    elif not isinstance(default, bool):
        usage += f" {parameter.metavar or parameter.name.upper()}"
    if not (default is None or default is False or default == ()):
        meaning += f" Default: {'on' if default is True else f'`{default}`'}."
    return f"`{usage}`", meaning


def commands_page() -> str:
    parts, shared, header = (
        ["# Commands", NOTICE, COMMANDS_INTRODUCTION.strip()],
        [],
        ("Option", "Meaning"),
    )
    group: Any = typer.main.get_command(build_app())
    for name, command in group.commands.items():
        own = [p for p in command.params if p.rich_help_panel != PANEL]
        parts += [f"## `{name}`", command.help, table(header, *map(option_row, own))]
        if len(own) < len(command.params):
            shared = [p for p in command.params if p not in own]
            parts.append("It also takes the [acquisition options](#acquisition-options).")
    parts += [
        "## Acquisition options",
        "Each has a key in the [settings file](settings.md), and wins over it.",
    ]
    return "\n\n".join([*parts, table(header, *map(option_row, shared))]) + "\n"


def thresholds() -> list[tuple[str, str]]:
    """The checks that have one, in words."""
    windows = ", ".join(
        f"{window.needed:g} over the last {window.frames}" for window in evidence._WINDOWS
    )
    return [
        ("NO_SIDEBAND", f"The chance of a sideband is under {percent(conditions._PRESENT)}"),
        ("FROZEN", f"The frame repeats one of the last {repeats._REMEMBERED_FRAMES:,}"),
        (
            "F_REV_MISMATCH",
            f"f_rev is off by over {small(check.LARGEST_F_REV_ERROR)}; less is corrected",
        ),
        (
            "FOREIGN_POWER",
            f"A sideband has {partners._LARGEST_RESPONSE:g} times what its partner can have",
        ),
        (
            "SECOND_TUNE",
            f"Another peak has {percent(shared.RIVAL)} of the track's power, or "
            f"{percent(conditions._RIVAL_OF_LINE)} if that is a lone line under "
            f"{small(shape.LINE_WIDTH_TUNE)} wide",
        ),
        (
            "INTERFERENCE",
            f"{percent(shared.REMEMBERED)} of the power was there while a trusted beam was "
            f"elsewhere, or the peak is as steady as a tone, or wider than {shape.WIDEST_TUNE:g}",
        ),
        (
            "RESONATOR",
            f"A lone peak is over {small(resonator._NARROWEST_TUNE)} wide and under "
            f"{resonator._HIGHEST:g} times the floor, until it proves Gaussian; over "
            f"{resonator._FLATTENED_TUNE:g} wide it cannot",
        ),
        (
            "SATELLITE",
            f"The chance of a wrong satellite is over {percent(shared.SATELLITE_DOUBT)}",
        ),
        (
            "FAINT",
            f"The peak holds under {percent(shared.ALONE)} of the posterior, or the frames' "
            f"log-likelihood ratio is under any of: {windows}",
        ),
        (
            "SETTLING",
            f"The track is under {conditions._SETTLED_AGE} frames old, its shape is not yet known, "
            f"or a partner in the band has not had {model._PATIENCE_FRAMES} frames to show",
        ),
        (
            "MODEL_DISAGREES",
            f"`bayes` differs by {conditions._MODEL_SIGMAS:g} sigma: at least "
            f"{small(conditions._MODEL_HARMLESS)}, at most {small(conditions._MODEL_INTOLERABLE)}",
        ),
        (
            "CROSS_CHECK",
            f"The other estimator differs by {conditions._CROSS_CHECK_SIGMAS:g} joint sigmas: at "
            f"least {small(conditions._CROSS_CHECK_HARMLESS)}, at most "
            f"{small(conditions._CROSS_CHECK_INTOLERABLE)}",
        ),
    ]


def percent(share: float) -> str:
    return f"{100 * share:g} %"


def small(value: float) -> str:
    return f"{1e3 * value:g}e-3"


def reasons_page() -> str:
    of_frames = [(f"`{c.reason}`", f"`{c.quality.name}`", c.meaning, c.remedy) for c in CHECKS]
    of_averages = [
        (f"`{c.reason}`", "all" if c.concerns == ALL else ", ".join(c.concerns), c.meaning)
        for c in AVERAGE_CHECKS
    ]
    parts = [
        "# Reasons",
        NOTICE,
        "A result that is not `OK` has a reason: that of the first row that applies.",
        "## Of a frame",
        table(("Reason", "Quality", "Meaning", "Remedy"), *of_frames),
        "## Thresholds",
        "Widths are RMS, in tune.",
        table(("Reason", "It applies when"), *((f"`{r}`", when) for r, when in thresholds())),
        "## Of the averages",
        table(("Reason", "Concerns", "Meaning"), *of_averages),
    ]
    return "\n\n".join(parts) + "\n"


PAGES = {
    "settings.md": settings_page,
    "commands.md": commands_page,
    "reasons.md": reasons_page,
}

if __name__ == "__main__":
    for page, render in PAGES.items():
        (DOCS / page).write_text(render(), encoding="utf-8")
