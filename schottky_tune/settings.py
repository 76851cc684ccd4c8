"""All settings in one object, from a YAML file and the values that win over it."""

import difflib
import os
import reprlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, Field, ValidationError
from pydantic.fields import FieldInfo

from estimators.settings import Estimation, Machine
from ioc.settings import IocSettings
from preprocessing.errors import InputError
from preprocessing.settings import Acquisition, Section
from schottky_tune.simulation import Scene
from schottky_tune.yaml_file import read_yaml

VERSION = 1
REFERENCE_SETUP = {"sample_rate": 16e6, "f_rev": 5e6, "band": (35e6, 37.5e6)}

Tree = dict[str, Any]
"""Settings as they were given: sections of keys, not yet validated."""
StrPath = str | os.PathLike[str]


class Settings(Section):
    """The contents of a settings file."""

    version: int = Field(VERSION, ge=1, description="Version of the file's format.")
    acquisition: Acquisition
    estimation: Estimation = Estimation()
    machine: Machine = Machine()
    ioc: IocSettings = IocSettings()
    simulation: Scene = Scene()


def load_settings(
    config: StrPath | None = None, overrides: Mapping[str, Any] | None = None
) -> Settings:
    """Validated settings; the reference set-up stands in if no set-up at all is described."""
    given = gather(config, overrides)
    if not describes_setup(given):
        given = merge({"acquisition": REFERENCE_SETUP}, given)
    return validate(given)


def gather(config: StrPath | None, overrides: Mapping[str, Any] | None) -> Tree:
    """The file's keys with the overrides on top. An override that is None is not given."""
    given = {} if config is None else _read_config(Path(config))
    for name, value in (overrides or {}).items():
        if value is not None:
            for part in reversed(_full_key(name).split(".")):
                value = {part: value}
            given = merge(given, _checked_keys(value, Settings, Path()))
    return given


def describes_setup(given: Tree) -> bool:
    acquisition = given.get("acquisition", {})
    return any(acquisition.get(key) for key in ("turn_by_turn", "band", "center_frequency")) or any(
        acquisition.get(key) is not None for key in ("sample_rate", "f_rev")
    )


def merge(below: Mapping[str, Any], above: Mapping[str, Any]) -> Tree:
    merged = dict(below)
    for key, value in above.items():
        both = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = merge(merged[key], value) if both else value
    return merged


def validate(given: Tree) -> Settings:
    try:
        return Settings.model_validate({"acquisition": {}, **given})
    except ValidationError as error:
        raise InputError(explain(error)) from None


def explain(error: ValidationError, *section: str) -> str:
    """The first fault that pydantic found, in one line."""
    fault = error.errors()[0]
    key = ".".join([*section, *(part for part in fault["loc"] if isinstance(part, str))])
    reason = fault["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if fault["type"] == "extra_forbidden":
        reason = "is not a setting"
    elif fault["type"] not in ("value_error", "missing"):
        reason = f"{reason.partition(', unable')[0]}, but is {reprlib.repr(fault['input'])}"
    return f"{key}: {reason}"


def section_of(field: FieldInfo) -> type[BaseModel] | None:
    """The model of a field that is a group of keys, or a list of such groups."""
    kinds = (field.annotation, *get_args(field.annotation))
    return next((k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel)), None)


def walk(model: type[BaseModel] = Settings, prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Every key with its sections, as in `acquisition.band`, and its field."""
    for name, field in model.model_fields.items():
        yield prefix + name, field
        if section := section_of(field):
            yield from walk(section, f"{prefix}{name}.")


def _read_config(path: Path) -> Tree:
    tree = read_yaml(path)
    version = tree.get("version")
    if isinstance(version, int | float) and version > VERSION:
        raise InputError(
            f"{path} has settings version {version}, but this release reads up to {VERSION}; "
            "upgrade schottky-tune"
        )
    try:
        return _checked_keys(tree, Settings, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _full_key(name: str) -> str:
    """An override may leave out its section: `band` is `acquisition.band`."""
    if "." in name:
        return name
    sections = (s for s, field in Settings.model_fields.items() if section_of(field))
    known = dict(walk())
    return next((f"{s}.{name}" for s in sections if f"{s}.{name}" in known), name)


def _checked_keys(tree: Any, model: type[BaseModel], folder: Path, prefix: str = "") -> Any:
    """Refuse unknown keys, drop empty sections, and resolve paths against `folder`."""
    if not isinstance(tree, Mapping):
        raise InputError(
            f"{prefix[:-1]} must hold indented `key: value` lines, but is {reprlib.repr(tree)}"
        )
    checked = {}
    for key, value in tree.items():
        field = model.model_fields.get(key)
        if field is None:
            raise InputError(f"{prefix}{key} is not a setting{_suggestion(str(key), prefix)}")
        kinds = (field.annotation, *get_args(field.annotation))
        section = section_of(field)
        if section and value is None:
            continue
        if section and isinstance(value, list) and section is not field.annotation:
            value = [_checked_keys(item, section, folder, f"{prefix}{key}.") for item in value]
        elif section and not isinstance(value, section):
            value = _checked_keys(value, section, folder, f"{prefix}{key}.")
        elif Path in kinds and isinstance(value, str):
            value = folder / os.path.expanduser(value)  # noqa: PTH111 - never raises, unlike Path's
        checked[key] = value
    return checked


def _suggestion(key: str, prefix: str) -> str:
    # Where two sections have a key of one name, the section that was meant wins, then the first.
    keys = sorted((known for known, _ in walk()), key=lambda known: not known.startswith(prefix))
    by_name = {known.rpartition(".")[2]: known for known in reversed(keys)}
    close = difflib.get_close_matches(key.lower().replace("-", "_"), by_name, n=1)
    if not close:
        return ""
    section, _, name = by_name[close[0]].rpartition(".")
    elsewhere = section and f"{section}." != prefix
    return f"; did you mean {name}" + (f", indented under {section}?" if elsewhere else "?")
