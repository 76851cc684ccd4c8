"""The ripple of a replay: as a table, in words and as a picture."""

import csv
from typing import TYPE_CHECKING, TextIO

import numpy as np

from estimators.ripple import Ripple
from estimators.ripple.lines import MEANINGS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLUMNS = ("frequency", "amplitude", "sigma", "reason")
COLUMNS_OF_Y = ("amplitude_y", "sigma_y", "reason_y")
_CLEAR_SIGMAS = 5.0  # from which a line is named; noise has so many at one line in 1,000


def write_ripple(file: TextIO, ripple: Ripple) -> None:
    """One row for each harmonic of the mains, at full precision."""
    columns: list = [ripple.frequency.tolist()]
    for plane in filter(None, (ripple, ripple.y)):
        columns += [plane.amplitude.tolist(), plane.sigma.tolist(), plane.reasons]
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(COLUMNS + (COLUMNS_OF_Y if ripple.y else ()))
    writer.writerows(zip(*columns, strict=True))


def describe_ripple(ripple: Ripple) -> list[str]:
    """The lines that stand out, and why others are not measured."""
    if ripple.y is None:
        return _describe(ripple, "Ripple")
    return _describe(ripple, "Ripple in x") + _describe(ripple.y, "Ripple in y")


def _describe(ripple: Ripple, title: str) -> list[str]:
    clear = [
        f"{ripple.amplitude[line]:.2e} ± {ripple.sigma[line]:.0e} at {ripple.frequency[line]:g} Hz"
        for line in np.flatnonzero(ripple.amplitude > _CLEAR_SIGMAS * ripple.sigma)
    ]
    none = "no line stands out" if np.isfinite(ripple.amplitude).any() else "not measured"
    lines = [f"{title}, from {ripple.frames} frames: {', '.join(clear) or none}."]
    for reason, meaning in MEANINGS.items():
        if count := ripple.reasons.count(reason):
            lines.append(f"  {count} {reason.value}: {meaning}")
    return lines


def draw_ripple(axes: "Axes", ripple: Ripple) -> None:
    """One plane's lines."""
    frequencies = ripple.frequency
    amplitudes = ripple.amplitude * 1e3
    axes.bar(frequencies, amplitudes, 0.5 * frequencies[0], yerr=ripple.sigma * 1e3, fc="#8cb4e6")
    missing = frequencies[np.isnan(amplitudes)]
    axes.plot(missing, np.zeros_like(missing), "x", c="0.4", clip_on=False, label="Not measured")
    axes.set(xlabel="Harmonic of the mains (Hz)", ylabel="Ripple's peak × 1000", ylim=(0, None))
    axes.legend(loc="upper right", frameon=False)
    axes.grid(alpha=0.3)
