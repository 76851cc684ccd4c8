"""`measure`: all results of a recording at once, as named arrays."""

import io
import math
import os
import reprlib
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimators.averages import MEASUREMENTS, Average
from estimators.chain import Chain
from estimators.reading import Quality, Reading, Reason
from estimators.ripple import Ripple
from estimators.settings import Machine
from preprocessing.errors import InputError
from schottky_tune.cycles import CycleCurves
from schottky_tune.excerpt import Excerpt
from schottky_tune.output import replacing
from schottky_tune.playback import Listeners, Row, play
from schottky_tune.plot import ReplayPlot
from schottky_tune.recordings import Selection, open_recording
from schottky_tune.results import Summaries
from schottky_tune.settings import StrPath
from schottky_tune.setup_check import setup_problems

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SPECTRUM_VALUES = 1 << 24  # of each plane: 64 MB
_CYCLE_CURVES = ("tune", "sigma", "mean", "spread", "stacked", "stacked_sigma")


class Table(dict[str, NDArray[Any]]):
    """Arrays of one length, by key or as attributes. `pandas.DataFrame(table)` takes them."""

    def __getattr__(self, name: str) -> NDArray[Any]:
        if name not in self:
            raise AttributeError(f"there is no column {name!r}; there are {', '.join(self)}")
        return self[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]


class Results(Table):
    """One value for each frame, under the names of `replay --out`, and the slower results.

    `tune` is there whatever the quality, so filter on `quality == "OK"`.
    """

    averages: Table
    """One row for each whole `average_time`, under the names of `replay --averages`."""
    cycles: Table
    """One row for each point of each whole cycle, under the names of `replay --cycles`."""
    ripple: Table
    """One row for each harmonic of the mains; none where time is counted in turns."""
    spectra: NDArray[np.float32]
    """`spectrum_time` × `tune_axis`: the folded power ÷ the noise floor, NaN where none is seen."""
    spectra_y: NDArray[np.float32] | None
    """With both planes, those of y."""
    spectrum_time: NDArray[np.float64]
    """That of each frame. In a recording of over 16,384, each spectrum is the mean of several."""
    tune_axis: NDArray[np.float64]
    summary: str
    """What `replay` would print."""
    _picture: ReplayPlot
    _title: str

    def plot(self, path: StrPath | None = None) -> "Figure":
        """The figure of `replay --plot`, which a notebook shows. It is also saved to any `path`."""
        figure = self._picture.figure(self._title)
        if path is not None:
            with replacing(Path(path)) as scratch:
                figure.savefig(scratch, dpi=130)
        _let_notebooks_show(figure)
        return figure

    def __repr__(self) -> str:
        return f"{self.summary}\nColumns: {', '.join(self)}."


def _let_notebooks_show(figure: "Figure") -> None:
    """IPython draws a bare figure only once pyplot has been used."""

    def as_png() -> bytes:
        picture = io.BytesIO()
        figure.savefig(picture, format="png")
        return picture.getvalue()

    figure._repr_png_ = as_png  # type: ignore[attr-defined]


def measure(
    source: StrPath | ArrayLike,
    config: StrPath | None = None,
    *,
    start: float | None = None,
    stop: float | None = None,
    cycle_period: float | None = None,
    smooth: bool = False,
    **settings: Any,
) -> Results:
    """Measure a file, or an array of samples or spectra, with the numbers that `replay` gives.

    An array is read as a .npy file of it would be. It takes all of `replay`'s keywords.
    """
    selection = Selection(*(settings.pop(name, None) for name in Selection._fields))
    with open_recording(_path_or_array(source), selection, config, settings) as recording:
        excerpt = Excerpt(recording, start, stop, cycle_period)
        loaded = recording.settings
        chain = Chain(loaded.acquisition, loaded.estimation, switchable=False)
        collector = _Collector(excerpt, chain)
        for row in play(excerpt, chain, smooth, collector.listeners):
            collector.add_row(row)
    return collector.results()


def _path_or_array(source: StrPath | ArrayLike) -> Path | NDArray[Any]:
    if isinstance(source, str | os.PathLike):
        return Path(source)
    try:
        array = np.asarray(source)
    except ValueError:
        raise InputError("the frames of the array differ in length") from None
    if array.dtype.kind not in "iufcV" or array.size < 2:
        raise InputError(f"expected a path or an array of numbers, but got {reprlib.repr(source)}")
    return array


class _Collector:
    """Keeps what a playback gives."""

    def __init__(self, excerpt: Excerpt, chain: Chain) -> None:
        self._recording = excerpt.recording
        self._chain = chain
        self._frames = excerpt.frames
        acquisition = self._recording.settings.acquisition
        self._picture = ReplayPlot(chain, acquisition, excerpt.frames)
        self._summary = Summaries(len(chain.planes))
        self._rows: list[Row] = []
        self._averages: list[Average] = []
        self._cycles: list[CycleCurves] = []
        self._ripple: Ripple | None = None
        self._span = math.ceil(len(self._frames) * acquisition.grid_bins / _MOST_SPECTRUM_VALUES)
        shape = len(chain.planes), math.ceil(len(self._frames) / self._span), acquisition.grid_bins
        self._power = np.zeros(shape, np.float32)
        self._spectra = np.zeros(shape, np.float32)
        has_seconds = acquisition.rate_hz != 1
        self.listeners = Listeners(
            frame=self._add_spectra,
            average=self._add_average,
            cycle=self._add_cycle,
            ripple=self._add_ripple if has_seconds else None,
        )

    def add_row(self, row: Row) -> None:
        self._rows.append(row)
        self._summary.add(row.frame, row.reading, row.true_tunes)
        self._picture.add_row(row)

    def _add_spectra(self, frame: int, reading: Reading) -> None:
        self._picture.add_spectrum(frame, reading)
        row = (frame - self._frames.start) // self._span
        for index, plane in enumerate(reading.planes):
            if plane.quality != Quality.BAD_FRAME and plane.reason != Reason.NO_F_REV:
                power = np.nan_to_num(self._chain.display(index)[0])
                self._power[index, row] += power
                self._spectra[index, row] += power > 0

    def _add_average(self, average: Average) -> None:
        self._averages.append(average)
        self._picture.add_average(average)

    def _add_cycle(self, cycle: CycleCurves) -> None:
        self._cycles.append(cycle)
        self._picture.show_cycle(cycle)

    def _add_ripple(self, ripple: Ripple) -> None:
        self._ripple = ripple
        self._picture.show_ripple(ripple)

    def results(self) -> Results:
        recording = self._recording
        settings = recording.settings
        has_y = len(self._chain.planes) == 2
        results = Results(_frame_table(self._rows, settings.machine, has_y))
        results.averages = _averages_table(self._averages, has_y)
        results.cycles = _cycles_table(self._cycles, has_y)
        results.ripple = _ripple_table(self._ripple)
        with np.errstate(invalid="ignore"):
            spectra = self._power / self._spectra
        results.spectra = spectra[0]
        results.spectra_y = spectra[1] if has_y else None
        starts = np.arange(0, len(self._rows), self._span)
        counts = np.diff(starts, append=len(self._rows))
        results.spectrum_time = np.add.reduceat(results["time"], starts) / counts
        results.tune_axis = np.array(self._chain.tune_axis, float)
        problems = setup_problems(settings.acquisition, recording.longest_frame)
        results.summary = "\n".join([*problems, *recording.notes, *self._summary.lines()])
        results._picture = self._picture
        results._title = recording.path.name
        return results


def _column(values: Iterable[Any], kind: type = float) -> NDArray[Any]:
    return np.array(list(values), kind)


def _of_y(columns: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    return {f"{name}_y": column for name, column in columns.items()}


def _frame_table(rows: list[Row], machine: Machine, has_y: bool) -> Table:
    readings = [row.reading for row in rows]
    table = Table(
        frame=_column((row.frame for row in rows), int),
        time=_column(row.time_s for row in rows),
        **_reading_columns(readings, machine),
        f_rev=_column(reading.f_rev_hz for reading in readings),
    )
    if has_y:
        table |= _of_y(_reading_columns([reading.planes[1] for reading in readings], machine.y))
    return table


def _reading_columns(readings: list[Reading], machine: Machine) -> dict[str, NDArray[Any]]:
    return {
        "tune": _column(one.tune for one in readings),
        "sigma": _column(one.sigma for one in readings),
        "quality": _column((one.quality.name for one in readings), str),
        "tune_full": _column(machine.full_tune(float(one.tune)) for one in readings),
        "rate": _column(one.rate for one in readings),
        "fault": _column((one.fault for one in readings), object),
        "reason": _column((one.reason.value for one in readings), str),
        "unfiltered_tune": _column(one.unfiltered_tune for one in readings),
        "unfiltered_sigma": _column(one.unfiltered_sigma for one in readings),
    }


def _averages_table(averages: list[Average], has_y: bool) -> Table:
    table = Table(time=_column(one.time for one in averages), **_average_columns(averages))
    if has_y:
        table |= _of_y(_average_columns([one.y for one in averages if one.y]))
    return table


def _average_columns(averages: list[Average]) -> dict[str, NDArray[Any]]:
    columns = {
        "tune": _column(one.tune for one in averages),
        "sigma": _column(one.sigma for one in averages),
        "quality": _column((one.quality.name for one in averages), str),
        "reason": _column((one.reason.value for one in averages), str),
        "frames": _column((one.frames for one in averages), int),
    }
    for name in MEASUREMENTS:
        measured = [getattr(one, name) for one in averages]
        columns[name] = _column(one.value for one in measured)
        columns[f"{name}_sigma"] = _column(one.sigma for one in measured)
        columns[f"{name}_reason"] = _column((one.reason.value for one in measured), str)
    return columns


def _cycles_table(cycles: list[CycleCurves], has_y: bool) -> Table:
    def curve(name: str, planes: Iterable[CycleCurves | None]) -> NDArray[Any]:
        return np.concatenate([np.empty(0), *(getattr(plane, name) for plane in planes)])

    points = _column((len(cycle.time) for cycle in cycles), int)
    table = Table(
        cycle=_column((cycle.number for cycle in cycles), int).repeat(points),
        **{name: curve(name, cycles) for name in ("time", *_CYCLE_CURVES)},
        type=_column((cycle.type for cycle in cycles), str).repeat(points),
        left_out=_column((cycle.left_out for cycle in cycles), str).repeat(points),
    )
    if has_y:
        table |= _of_y({name: curve(name, (one.y for one in cycles)) for name in _CYCLE_CURVES})
    return table


def _ripple_table(ripple: Ripple | None) -> Table:
    def columns(plane: Ripple) -> dict[str, NDArray[Any]]:
        reasons = _column((reason.value for reason in plane.reasons), str)
        return {"amplitude": plane.amplitude, "sigma": plane.sigma, "reason": reasons}

    if ripple is None:
        return Table({name: np.empty(0) for name in ("frequency", "amplitude", "sigma", "reason")})
    table = Table(frequency=ripple.frequency, **columns(ripple))
    if ripple.y:
        table |= _of_y(columns(ripple.y))
    return table
