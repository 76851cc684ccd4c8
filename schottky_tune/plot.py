"""The picture of a replay: the spectrogram with the tune over it, in bounded memory."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Patch

from estimators.averages import Average
from estimators.chain import Chain
from estimators.reading import Quality, Reading
from estimators.ripple import Ripple
from preprocessing.arrays import Floats
from preprocessing.settings import Acquisition
from schottky_tune.averages_plot import AveragesPlot
from schottky_tune.cycles import CycleCurves, draw_cycle
from schottky_tune.playback import Row
from schottky_tune.ripple_table import draw_ripple

_MAX_COLUMNS = 1000
_SPECTRA_PER_COLUMN = 8
_MAX_ROWS = 512
_COLOURS = ("#2e9e5b", "#f0a500", "#9aa0a6", "#d12f2f")  # OK, WEAK, NO_SIGNAL, BAD_FRAME
_TRACE = "#e4572e"


class ReplayPlot:
    """The planes side by side. Under each are its last cycle, its ripple and its averages."""

    def __init__(self, chain: Chain, acquisition: Acquisition, frames: range) -> None:
        self._planes = [
            _PlanePlot(partial(chain.display, index), plane, frames)
            for index, plane in enumerate(acquisition.each_plane)
        ]
        time_label = "Turn" if acquisition.rate_hz == 1 else "Time (s)"
        self._averages = [AveragesPlot(time_label) for _ in self._planes]
        self._cycles: list[CycleCurves] = []
        self._ripples: list[Ripple] = []

    def add_spectrum(self, frame: int, reading: Reading) -> None:
        for plot, plane in zip(self._planes, reading.planes, strict=True):
            plot.add_spectrum(frame, plane)

    def add_row(self, row: Row) -> None:
        for index, reading in enumerate(row.reading.planes):
            self._planes[index].add_row(row, reading, row.true_tunes[index])

    def add_average(self, average: Average) -> None:
        for plot, plane in zip(self._averages, filter(None, (average, average.y)), strict=True):
            plot.add(plane)

    def show_cycle(self, cycle: CycleCurves) -> None:
        self._cycles = list(filter(None, (cycle, cycle.y)))

    def show_ripple(self, ripple: Ripple) -> None:
        """Only if some line has been measured."""
        planes = list(filter(None, (ripple, ripple.y)))
        is_measured = any(np.isfinite(plane.amplitude).any() for plane in planes)
        self._ripples = planes if is_measured else []

    def figure(self, title: str) -> Figure:
        heights = [8.5]  # inches
        heights += [3.5] * bool(self._cycles)
        heights += [2.5] * bool(self._ripples)
        heights += [5.0] * bool(self._averages[0])
        planes = len(self._planes)
        page = Figure(figsize=(12 * planes, sum(heights)), layout="constrained")
        grid = page.subfigures(len(heights), planes, squeeze=False, height_ratios=heights)
        for index, column in enumerate(grid.T):
            parts = iter(column)
            heading = title if planes == 1 else f"Plane {'xy'[index]} of {title}"
            self._planes[index].draw(next(parts), heading)
            if self._cycles:
                draw_cycle(next(parts).subplots(), self._cycles[index])
            if self._ripples:
                draw_ripple(next(parts).subplots(), self._ripples[index])
            if self._averages[index]:
                self._averages[index].draw(next(parts))
        return page

    def save(self, path: Path, title: str) -> None:
        self.figure(title).savefig(path, dpi=130)


class _PlanePlot:
    """Each column stands for a run of frames, and keeps their extremes and worst quality."""

    def __init__(
        self, display: Callable[[], tuple[Floats, Floats]], acquisition: Acquisition, frames: range
    ) -> None:
        self._display, self._acquisition = display, acquisition
        self._first_frame = frames.start
        self._start_s = 0.0
        self._span = math.ceil(len(frames) / _MAX_COLUMNS)
        columns = math.ceil(len(frames) / self._span)
        self._power = np.zeros((columns, acquisition.grid_bins), np.float32)
        self._spectra = np.zeros_like(self._power)
        self._worst = np.zeros(columns, int)
        self._ends_s = np.zeros(columns)
        self._ok = np.full((columns, 3), np.nan)  # lowest tune, highest tune, largest sigma
        self._weak, self._error = np.full(columns, np.nan), np.full(columns, np.nan)

    def add_spectrum(self, frame: int, reading: Reading) -> None:
        column, within = divmod(frame - self._first_frame, self._span)
        is_due = within % math.ceil(self._span / _SPECTRA_PER_COLUMN) == 0
        if is_due and reading.quality != Quality.BAD_FRAME:
            spectrum = self._display()[0]
            self._power[column] += np.nan_to_num(spectrum)
            self._spectra[column] += spectrum > 0

    def add_row(self, row: Row, reading: Reading, true_tune: float) -> None:
        column = (row.frame - self._first_frame) // self._span
        if row.frame == self._first_frame > 0:
            self._start_s = row.time_s - self._acquisition.period_s / 2
        self._worst[column] = max(self._worst[column], reading.quality)
        self._ends_s[column] = row.time_s + self._acquisition.period_s / 2
        if reading.quality == Quality.OK:
            self._error[column] = max(abs(reading.tune - true_tune), self._error[column])
            low, high, sigma = self._ok[column].tolist()
            # With NaN second, min and max give their first argument.
            self._ok[column] = (
                min(reading.tune, low),
                max(reading.tune, high),
                max(reading.sigma, sigma),
            )
        elif reading.quality == Quality.WEAK:
            self._weak[column] = reading.tune

    def draw(self, figure: SubFigure, title: str) -> None:
        above, below, errors, strip = figure.subplots(4, sharex=True, height_ratios=(12, 6, 4, 0.6))
        edges = np.r_[self._start_s, self._ends_s]
        times = (edges[:-1] + edges[1:]) / 2
        self._draw_spectrogram(figure, above, edges)
        self._draw_tune(above, times, detailed=False)
        self._draw_tune(below, times, detailed=True)
        self._draw_errors(errors, times)
        colours = ListedColormap(_COLOURS)
        strip.pcolormesh(edges, [0, 1], self._worst[None], cmap=colours, vmin=-0.5, vmax=3.5)
        counts_turns = self._acquisition.rate_hz == 1
        strip.set(
            yticks=[0.5], yticklabels=["Quality"], xlabel="Turn" if counts_turns else "Time (s)"
        )
        strip.tick_params(left=False)
        above.set_title(title, loc="left", parse_math=False)
        patches = [Patch(color=c, label=q.name) for c, q in zip(_COLOURS, Quality, strict=False)]
        handles = [h for axes in (below, errors) for h in axes.get_legend_handles_labels()[0]]
        figure.legend(handles=handles + patches, loc="outside lower center", ncols=8, frameon=False)

    def _draw_spectrogram(self, figure: SubFigure, axes: Axes, edges: np.ndarray) -> None:
        low, high = self._acquisition.searched_tunes
        bin_width = 0.5 / self._acquisition.grid_bins
        first, last = math.ceil(low / bin_width), int(high / bin_width)
        group = math.ceil((last - first) / _MAX_ROWS)
        starts = np.arange(first, last, group)
        power, spectra = (
            np.add.reduceat(values[:, :last], starts, axis=1)
            for values in (self._power, self._spectra)
        )
        with np.errstate(all="ignore"):
            level_db = np.ma.masked_invalid(10 * np.log10(power / spectra))
        top_db = max(np.percentile(level_db.compressed(), 99.9), 3) if level_db.count() else 3
        tunes = (np.r_[starts, last] - 0.5) * bin_width
        mesh = axes.pcolormesh(
            edges, tunes, level_db.T, cmap="Blues", vmin=0, vmax=top_db, rasterized=True
        )
        figure.colorbar(mesh, ax=axes, pad=0.01, label="Power over the noise floor (dB)")
        if len(seen := np.flatnonzero(spectra.any(axis=0))):  # the band may cover few tunes
            low, high = tunes[seen[0]], tunes[seen[-1] + 1]
        axes.set(ylabel="Folded tune", ylim=(low, high))

    def _draw_tune(self, axes: Axes, times: np.ndarray, detailed: bool) -> None:
        low, high, sigma = self._ok.T
        middle = (low + high) / 2
        is_alone = np.isnan(np.r_[np.nan, middle[:-1]]) & np.isnan(np.r_[middle[1:], np.nan])
        dots = is_alone | (len(times) < 60)
        axes.plot(times, middle, ".-", markevery=dots, c=_TRACE, lw=0.9, label="Tune, where OK")
        if not detailed:
            return
        label = "± sigma" if self._span == 1 else "Range ± sigma"
        axes.fill_between(times, low - sigma, high + sigma, fc=_TRACE, alpha=0.25, label=label)
        if np.isfinite(middle).sum() > 2 * np.isfinite(self._weak).sum():
            axes.set_ylim(axes.get_ylim())  # a stray WEAK value must not set the scale
        axes.plot(times, self._weak, ".", c=_COLOURS[Quality.WEAK], ms=4)
        axes.set_ylabel("Folded tune")
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.grid(alpha=0.3)

    def _draw_errors(self, axes: Axes, times: np.ndarray) -> None:
        if np.isfinite(self._error).any():
            axes.plot(times, self._error * 1e3, ".", c="0.4", ms=2.5, label="|Tune − truth|")
        axes.plot(times, self._ok[:, 2] * 1e3, c=_TRACE, lw=0.9)
        axes.set(ylabel=f"{'Sigma' if self._span == 1 else 'Largest sigma'} × 1000", ylim=(0, None))
        axes.grid(alpha=0.3)
