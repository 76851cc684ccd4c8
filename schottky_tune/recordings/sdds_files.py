"""SDDS. No library reads both CERN's dialect and the standard's columns, so two share the work."""

import logging
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from preprocessing.errors import InputError
from schottky_tune.recordings import arrays
from schottky_tune.recordings.arrays import Contents
from schottky_tune.recordings.facts import role_of

_MAX_HEADER_BYTES = 1 << 22
_POSITIONS = {"x": "horPositionsConcentratedAndSorted", "y": "verPositionsConcentratedAndSorted"}

_PLANE_SUFFIX = re.compile(r"[./]([HV])$", re.IGNORECASE)
_PLANE_OF_LETTER = {"H": "x", "V": "y"}


@contextmanager
def _extra() -> Iterator[None]:
    for library in ("turn_by_turn", "pysdds"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    try:
        yield
    except ImportError:
        raise InputError("SDDS needs an extra: pip install '.[sdds]' in the clone") from None
    except NotImplementedError:
        raise InputError(
            "it uses a part of SDDS that is not read; convert it: sddsconvert -binary OLD NEW"
        ) from None


def read_sdds(path: Path, stack: ExitStack) -> Contents:
    with path.open("rb") as file:
        header, data, _ = file.read(_MAX_HEADER_BYTES).partition(b"&data")
    with _extra():
        import turn_by_turn  # noqa: F401 - a missing extra is named before any fault of the file

        if not data:
            raise InputError("it is cut short: its SDDS header has no end")
        if re.search(rb"name=MonNames\b", header):
            return _read_array_per_monitor(path, header)
        if b"&column" not in header and re.search(rb"name=bpmNames\b|type=llong\b", header):
            return _read_cern(path, header)
        return _read_standard(path)


def read_monitor_rows(path: Path, stack: ExitStack) -> Contents:
    """CERN's older text files: each row has a plane, a monitor, its place and then its turns."""
    with _extra():
        from turn_by_turn import ascii

        return _from_tables(ascii.read_tbt(path))


def _from_tables(data: Any) -> Contents:
    (planes,) = data.matrices
    monitors: dict[str, dict[str, NDArray[Any]]] = {}
    for plane, table in (("x", planes.X), ("y", planes.Y)):
        for monitor, turns in zip(table.index, table.to_numpy(), strict=True):
            monitors.setdefault(monitor, {})[plane] = turns
    return _from_monitors(monitors)


def _from_monitors(monitors: dict[str, dict[str, NDArray[Any]]]) -> Contents:
    """Files fill the plane that a monitor lacks with NaN or zeros; that one is left out."""
    contents = Contents(scalars={"turn_by_turn": True})
    for monitor, planes in monitors.items():
        measured = {plane: turns for plane, turns in planes.items() if np.nan_to_num(turns).any()}
        for plane, turns in (measured or planes).items():
            contents.add(f"{monitor}/{plane}", arrays.in_memory(turns))
    return contents


def _cern_values(path: Path, header: bytes) -> dict[str, Any]:
    import sdds

    return dict(sdds.read(path, "big" if b"!# big-endian" in header else "little").values)


def _read_array_per_monitor(path: Path, header: bytes) -> Contents:
    """The layout of the SPS. Only the monitors' names and their arrays must be there."""
    values = _cern_values(path, header)
    names = [str(name) for name in values["MonNames"]]
    codes = list(values.get("MonPlanes", []))
    monitors: dict[str, dict[str, NDArray[Any]]] = {}
    links = {}
    for index, name in enumerate(names):
        if name not in values:
            continue
        suffix = _PLANE_SUFFIX.search(name)
        monitor = name[: suffix.start()] if suffix else name
        plane = _PLANE_OF_LETTER[suffix[1].upper()] if suffix else _coded_plane(codes, index)
        monitors.setdefault(monitor, {})[plane] = np.asarray(values[name], float)
        if suffix:
            links[name] = f"{monitor}/{plane}"
    contents = _from_monitors(monitors)
    contents.links = links
    contents.scalars |= {name: value for name, value in values.items() if np.isscalar(value)}
    return contents


def _coded_plane(codes: list[int], index: int) -> str:
    """x and y are 0 and 1, or, since 2025, 1 and 3."""
    if index >= len(codes) or not {0, 3} & set(codes):
        return "position"
    code_of_x = 1 if 3 in codes else 0
    return "x" if codes[index] == code_of_x else "y"


def _read_cern(path: Path, header: bytes) -> Contents:
    """The layout of the LHC, the PSB and LEIR: one array per plane, of monitor × bunch × turn."""
    values = _cern_values(path, header)
    if not {"bpmNames", "nbOfCapBunches", "nbOfCapTurns", *_POSITIONS.values()} <= set(values):
        contents = Contents()
        for name, value in values.items():
            contents.add(name, arrays.in_memory(np.atleast_1d(value)))
        return contents
    names, bunches = values["bpmNames"], int(values["nbOfCapBunches"])
    shape = len(names), bunches, int(values["nbOfCapTurns"])
    positions = {plane: np.reshape(values[key], shape) for plane, key in _POSITIONS.items()}
    bunch_ids = values.get("BunchId", values.get("horBunchId", []))[:bunches]
    numbers = [int(number) for number in np.nan_to_num(bunch_ids)]
    if len(set(numbers)) != bunches:
        numbers = list(range(positions["x"].shape[1] if positions["x"].size else 0))
    return _from_monitors(
        {
            f"{name}/bunch{number}" if bunches > 1 else name: {
                plane: turns[monitor, bunch] for plane, turns in positions.items()
            }
            for bunch, number in enumerate(numbers)
            for monitor, name in enumerate(names)
        }
    )


def _read_standard(path: Path) -> Contents:
    """Pages stay apart, as they may be particles or runs; single values make a run across pages."""
    import pysdds

    file = pysdds.read(path, compression=None)
    contents = Contents(is_table=bool(file.columns))
    if any(role_of(column.name) == "turn" for column in file.columns):
        contents.scalars["turn_by_turn"] = True
    for item in (*file.parameters, *file.arrays, *file.columns):
        unit = item.nm.get("units", "")
        has_unit = unit and (role_of(item.name) or re.fullmatch(r".?(s|Hz)|dB.*", unit))
        name = f"{item.name} ({unit})" if has_unit else item.name
        pages = [np.atleast_1d(page) for page in item.data]
        if pages and all(page.size == 1 for page in pages):
            run = np.concatenate([page.ravel() for page in pages])
            pages = [run[:1] if np.all(run == run[0]) else run]
        for number, page in enumerate(pages, 1):
            contents.add(f"page{number}/{name}" if pages[1:] else name, arrays.in_memory(page))
    return contents
