"""The slow measurements' part of a replay's picture, in bounded memory."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from estimators.averages import Average
from estimators.averages.result import FittedSpectrum
from estimators.reading import Quality, Reason
from schottky_tune.averages_table import TITLES

_MOST_POINTS = 1024
_DATA, _MODEL = "#1054b2", "#e4572e"


class AveragesPlot:
    def __init__(self, time_label: str) -> None:
        self._time_label = time_label
        self._points: list[list[float]] = []
        self._count, self._stride = 0, 1
        self._shown: Average | None = None

    def __bool__(self) -> bool:
        return self._shown is not None

    def add(self, average: Average) -> None:
        if self._shown is None or average.quality <= self._shown.quality:
            self._shown = average
        if self._count % self._stride == 0:
            tune = [average.tune, average.sigma] if average.quality == Quality.OK else [np.nan] * 2
            others = [number for name in TITLES for number in getattr(average, name)[:2]]
            self._points.append([average.time, *tune, *others])
        self._count += 1
        if len(self._points) == _MOST_POINTS:
            del self._points[1::2]
            self._stride *= 2

    def draw(self, figure: SubFigure) -> None:
        """The values against time, over the last of the best intervals' spectra."""
        if self._shown is None:
            return
        grid = figure.add_gridspec(2, 1 + len(TITLES))
        times, *columns = np.array(self._points).T
        reasons = [self._shown.reason, *(getattr(self._shown, name).reason for name in TITLES)]
        for index, title in enumerate(("Folded tune", *TITLES.values())):
            axes = figure.add_subplot(grid[0, index], xlabel=self._time_label)
            axes.set_title(f"{title} of each interval", size="medium")
            _draw_values(axes, times, columns[2 * index], columns[2 * index + 1], reasons[index])
        close_ups = self._shown.close_ups
        whole = figure.add_subplot(grid[1, : grid.ncols - len(close_ups)])
        _draw_fit(whole, self._shown.spectrum)
        whole.set_title(f"The interval at {self._shown.time:g}, and its sidebands", size="medium")
        whole.set_ylabel("Power ÷ noise floor")
        whole.legend(frameon=False)
        for column, close_up in enumerate(close_ups, -len(close_ups)):
            _draw_fit(figure.add_subplot(grid[1, column]), close_up)


def _draw_values(
    axes: Axes, times: np.ndarray, values: np.ndarray, sigmas: np.ndarray, reason: Reason
) -> None:
    if np.isfinite(values).any():
        axes.errorbar(times, values, sigmas, fmt=".", c=_DATA, lw=0.8)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.grid(alpha=0.3)
    else:
        axes.text(0.5, 0.5, f"Not measured:\n{reason.value}", ha="center", va="center", c="0.4")
        axes.set(xticks=[], yticks=[], xlabel="")


def _draw_fit(axes: Axes, spectrum: FittedSpectrum) -> None:
    axes.plot(spectrum.harmonic, spectrum.power, c=_DATA, lw=1.2, label="Mean spectrum")
    axes.plot(spectrum.harmonic, spectrum.model, c=_MODEL, lw=0.8, label="Fitted model")
    axes.set_xlabel("Frequency ÷ f_rev")
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.locator_params(axis="x", nbins=4)
    axes.grid(alpha=0.3)
