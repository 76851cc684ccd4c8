"""The demo's screen: a live chart on a terminal, and plain lines anywhere else."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from rich.console import Console, Group
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from estimators.quality import explain
from estimators.reading import Quality, Reading

_WINDOW_S = 8.0
_STYLES = {Quality.OK: "green", Quality.WEAK: "yellow"}
_SLOW = {  # each PV's label and format
    "CHROMATICITY": ("Q'", ".2f"),
    "MOMENTUM_SPREAD": ("dp/p", ".2e"),
    "SYNCHROTRON_TUNE": ("Qs", ".5f"),
    "SNR": ("SNR", ".1f"),
}
SLOW_PVS = (
    *_SLOW,
    *(f"{name}_WHY" for name in _SLOW),
    *("RIPPLE_FREQUENCY", "RIPPLE_AMPLITUDE", "RIPPLE_SIGMA"),
    *("CYCLE_STACK_COUNT", "CYCLE_STACK_SIGMA"),
)
_CLEAR_SIGMAS = 4  # a ripple line that is named; noise makes none so high
_NAMED_LINES = 3
_BRAILLE_BITS = ((0x01, 0x08), (0x02, 0x10), (0x04, 0x20), (0x40, 0x80))  # by row, then column


class Point(NamedTuple):
    time_s: float
    true_tune: float
    """NaN while there is no beam."""
    reading: Reading
    latency_ms: float
    slow: Mapping[str, Any] | None = None
    """The latest values of SLOW_PVS."""


@contextmanager
def open_view(console: Console, prefix: str, rate_hz: float) -> Iterator[Callable[[Point], None]]:
    """Gives the function that takes each new point."""
    if not console.is_terminal or console.is_dumb_terminal or console.options.ascii_only:
        yield _Lines().show
        return
    history: deque[Point] = deque(maxlen=math.ceil(_WINDOW_S * min(rate_hz, 2000)))
    drawn_s = -math.inf

    def show(point: Point) -> None:
        nonlocal drawn_s
        history.append(point)
        if point.time_s - drawn_s >= 0.1:
            drawn_s = point.time_s
            live.update(screen(history, prefix, console.width, console.height), refresh=True)

    with Live(console=console, auto_refresh=False) as live:
        yield show


def _cells(point: Point) -> dict[str, str]:
    reading = point.reading
    has_beam, has_tune = math.isfinite(point.true_tune), reading.quality <= Quality.WEAK
    return {
        "true tune": f"{point.true_tune:.5f}" if has_beam else "no beam",
        "measured": f"{reading.tune:.5f}" if has_tune else "-",
        "sigma": f"{reading.sigma:.5f}" if has_tune else "-",
        "error": f"{reading.tune - point.true_tune:+.5f}" if has_beam and has_tune else "-",
        "quality": reading.quality.name,
        "latency": f"{point.latency_ms:.2f} ms",
    }


def _slow_cells(point: Point) -> dict[str, str]:
    slow = point.slow or {}
    return {
        title: format(slow[name], form) if name in slow and slow.get(f"{name}_WHY") == "" else "-"
        for name, (title, form) in _SLOW.items()
    }


def cycles_and_ripple(slow: Mapping[str, Any]) -> list[str]:
    """A sentence each on the ripple's strongest lines and on the stack, once they are known."""
    sentences = []
    amplitudes, sigmas = slow.get("RIPPLE_AMPLITUDE", []), slow.get("RIPPLE_SIGMA", [])
    pairs = enumerate(zip(amplitudes, sigmas, strict=False))
    clear = [line for line, (amplitude, sigma) in pairs if amplitude > _CLEAR_SIGMAS * sigma]
    if strongest := sorted(clear, key=lambda line: -amplitudes[line])[:_NAMED_LINES]:
        lines = [f"{amplitudes[k]:.1e} at {slow['RIPPLE_FREQUENCY'][k]:g} Hz" for k in strongest]
        sentences.append(f"Ripple: {', '.join(lines)}.")
    sigmas = slow.get("CYCLE_STACK_SIGMA", [])
    if np.isfinite(sigmas).any():
        count = slow.get("CYCLE_STACK_COUNT")
        sentences.append(f"Cycles stacked: {count}, to a sigma of {np.nanmedian(sigmas):.1e}.")
    return sentences


def _why(reading: Reading) -> str:
    """The reason in words; empty while the quality is OK."""
    if not reading.reason:
        return ""
    return f"{reading.reason}: {explain(reading.reason).meaning}".replace("`", "")


class _Lines:
    def __init__(self) -> None:
        self._due_s = 0.0

    def show(self, point: Point) -> None:
        cells = {"time": f"{point.time_s:.1f} s", **_cells(point), **_slow_cells(point)}
        if self._due_s == 0:
            print(*(f"{title:>10}" for title in cells), flush=True)
        if point.time_s >= self._due_s:
            self._due_s = (point.time_s // 0.5 + 1) * 0.5
            line = " ".join(f"{cell:>10}" for cell in cells.values())
            print(f"{line}  {_why(point.reading)}".rstrip(), flush=True)


def screen(history: Sequence[Point], prefix: str, width: int, height: int) -> Panel:
    latest = history[-1]
    numbers = Table(box=None, expand=True, header_style="dim", padding=0)
    cells = _cells(latest)
    quality_style = f"bold {_STYLES.get(latest.reading.quality, 'magenta')}"
    styles = {"true tune": "cyan", "measured": quality_style, "quality": quality_style}
    for title in cells:
        numbers.add_column(title, justify="center", ratio=1, style=styles.get(title), no_wrap=True)
    numbers.add_row(*cells.values())
    chart = _chart(history, max(width - 12, 10), min(max(height - 19, 6), 18))
    legend = Text.assemble(
        ("⠒⠒", "green"), " measured, OK  ", ("⠒⠒", "yellow"), " WEAK  ",
        ("⠒⠒", "cyan"), f" truth, where it differs  (last {_WINDOW_S:g} s)", justify="center",
    )  # fmt: skip
    why = Text(_why(latest.reading), quality_style, justify="center", no_wrap=True)
    cells = _slow_cells(latest)
    slow = "   ".join(f"{title} {cell}" for title, cell in cells.items())
    slow += "\n" + "  ".join(cycles_and_ripple(latest.slow or {}))
    return Panel(
        Group(numbers, Text(slow, justify="center", no_wrap=True), why, chart, legend),
        title=Text(f"{prefix}RESULT over Channel Access"),
        subtitle=f"{latest.time_s:.0f} s, Ctrl-C stops",
    )


def _chart(history: Sequence[Point], columns: int, rows: int) -> Text:
    """Braille characters give 2 × 4 dots each. The measurement is drawn over the truth."""
    dots = [(p.time_s, p.true_tune, "cyan") for p in history if math.isfinite(p.true_tune)]
    dots += [
        (p.time_s, p.reading.tune, _STYLES[p.reading.quality])
        for p in history
        if p.reading.quality in _STYLES
    ]
    tunes = [tune for _, tune, style in dots if style != "yellow"] or [0.0, 0.49]
    low, high = math.floor(min(tunes) * 50) / 50, math.floor(max(tunes) * 50 + 1) / 50
    start_s = max(history[-1].time_s - _WINDOW_S, 0)
    cells: dict[tuple[int, int], tuple[int, str]] = {}
    for time_s, tune, style in dots:
        column, x = divmod(round((time_s - start_s) / _WINDOW_S * (2 * columns - 1)), 2)
        row, y = divmod(round((high - tune) / (high - low) * (4 * rows - 1)), 4)
        cells[row, column] = cells.get((row, column), (0, ""))[0] | _BRAILLE_BITS[y][x], style
    chart = Text(no_wrap=True)
    for row in range(rows):
        label = {0: f"{high:.3f} ┐", rows - 1: f"{low:.3f} ┘"}.get(row, "│")
        chart.append(f"{label:>7}", "dim")
        for column in range(columns):
            bits, style = cells.get((row, column), (0, ""))
            chart.append(chr(0x2800 + bits) if bits else " ", style or None)
        chart.append("\n" if row < rows - 1 else "")
    return chart
