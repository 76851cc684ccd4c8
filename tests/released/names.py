"""What other programs rely on, as one line of text for each fact.

A later release may add lines, but must keep every one of an earlier release.
"""

import inspect
import re
from typing import Literal, get_args, get_origin

import typer

import schottky_tune
from schottky_tune.cli import build_app, main
from schottky_tune.settings import walk

SETTING_FIELDS = ("HIHI", "HIGH", "LOW", "LOLO", "HHSV", "HSV", "LSV", "LLSV", "MDEL", "ADEL")
DEADLINE_S = 30


def python_names():
    for name in schottky_tune.__all__:
        exported = getattr(schottky_tune, name)
        yield f"{name} is exported"
        if inspect.isfunction(exported):
            yield from _signature(name, exported)
    for name, method in inspect.getmembers(schottky_tune.TuneMonitor, inspect.isfunction):
        if name == "__init__" or not name.startswith("_"):
            yield from _signature(f"TuneMonitor.{name}", method)
    for kind in (schottky_tune.Reading, schottky_tune.Average, schottky_tune.Measurement):
        yield from _signature(kind.__name__, kind)
    for kind in (schottky_tune.TuneMonitor, schottky_tune.Reading):
        properties = inspect.getmembers(kind, inspect.isdatadescriptor)
        yield from (f"{kind.__name__} has {name}" for name, _ in properties if name[0] != "_")
    yield from (f"Reason.{reason.name} is {reason.value!r}" for reason in schottky_tune.Reason)
    for kind in (schottky_tune.InputError, schottky_tune.Quality, schottky_tune.Reading):
        builtins = (base for base in kind.__mro__[:-1] if base.__module__ == "builtins")
        yield from (f"{kind.__name__} derives from {base.__name__}" for base in builtins)
    yield from (f"Quality.{quality.name} is {quality.value}" for quality in schottky_tune.Quality)
    yield from _in_order("simulated frame", next(schottky_tune.simulate(1))._fields)


def _signature(name, function):
    parameters = inspect.signature(function).parameters.values()
    required = []
    for index, parameter in enumerate(parameters):
        text = parameter.replace(annotation=parameter.empty)
        if parameter.kind in (parameter.KEYWORD_ONLY, parameter.VAR_KEYWORD):
            yield f"{name} takes the keyword {text}"
            is_required = parameter.kind is parameter.KEYWORD_ONLY
        else:
            yield f"{name} takes {text} at {index}, {parameter.kind.description}"
            is_required = parameter.kind is not parameter.VAR_POSITIONAL
        if is_required and parameter.default is parameter.empty:
            required.append(parameter.name)
    yield f"{name} requires only {required}"


def command_names():
    program = typer.main.get_command(build_app())
    for name, command in {"schottky-tune": program, **program.commands}.items():
        annotations = command.callback.__annotations__
        required = [parameter.opts[0] for parameter in command.params if parameter.required]
        yield f"{name} requires only {required}"
        for parameter in command.params:
            kind = "flag" if getattr(parameter, "is_flag", False) else parameter.param_type_name
            for flag in (*parameter.opts, *parameter.secondary_opts):
                yield f"{name} has the {kind} {flag}"
                if parameter.multiple:
                    yield f"{name} {flag} may be repeated"
                for choice in _choices(annotations.get(parameter.name)):
                    yield f"{name} {flag} may be {choice}"


def setting_names():
    for key, field in walk():
        yield f"{key} is {'required' if field.is_required() else 'optional'}"
        yield from (f"{key} may be {choice}" for choice in _choices(field.annotation))


def _choices(annotation):
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def column_names(recording, folder, option="--out", table="results.csv"):
    out = folder / table
    assert main(["replay", str(recording), option, str(out)]) == 0
    return _in_order(table, out.read_text().splitlines()[0].split(","))


def capture_column_names(capture, folder):
    """Of every table that a capture with both planes and whole cycles gives."""
    tables = {"--out": "both-planes.csv", "--averages": "averages.csv", "--cycles": "cycles.csv"}
    return [line for pair in tables.items() for line in column_names(capture, folder, *pair)]


def pv_names(ioc, folder):
    """What libca finds in a running IOC, for each record of the exported database."""
    assert main(["export", "--out", str(folder), "--config", str(ioc.folder / "ioc.yaml")]) == 0
    template = (folder / "schottky-tune.template").read_text()
    records = re.findall(r'^record\((\w+), "\$\(P[^)]*\)([^"]+)"', template, re.MULTILINE)
    ca = ioc.epics.ca
    for record_type, name in records:
        channel = ioc.channel(name)
        yield f"{name} is a record of type {record_type}"
        if name != "RAW":  # whose type is a setting
            yield f"{name} holds {ca.dbr.Name(ca.field_type(channel))}"
        if ca.write_access(channel):
            yield f"{name} is writable"
        described = ca.get_ctrlvars(channel, timeout=DEADLINE_S)
        yield from _in_order(name, described.get("enum_strs", ()))
        if described.get("units"):
            yield f"{name} is in {described['units']}"
    yield f"RESULT has {ca.element_count(ioc.channel('RESULT'))} elements"
    fields = [f"{name}.{key}" for kind, name in records if kind == "ai" for key in SETTING_FIELDS]
    for name in fields:  # libca searches for them all at once, much quicker than one by one
        ca.create_channel(ioc.prefix + name)
    yield from (f"{name} is writable" for name in fields if ca.write_access(ioc.channel(name)))


def _in_order(owner, names):
    return [f"{owner} has {name} at {index}" for index, name in enumerate(names)]
