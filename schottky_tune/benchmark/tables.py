"""Scores laid out as tables of text."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from schottky_tune.benchmark import figures
from schottky_tune.benchmark.cell import Cell
from schottky_tune.benchmark.figures import Figure
from schottky_tune.benchmark.limits import LIMITS, Verdict
from schottky_tune.benchmark.results import Results, Scored
from schottky_tune.benchmark.scenarios import SCENARIOS, SELECTABLE
from schottky_tune.benchmark.sequences import Draw


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]

    def markdown(self) -> str:
        lines = [self.header, ["---"] * len(self.header), *self.rows]
        return f"**{self.title}**\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


class View(NamedTuple):
    """Figures that stand side by side in each entry of a table."""

    caption: str
    figures: tuple[Figure, ...]
    flagged_only: bool = True
    """Leave out the methods that have no sigma and no quality."""
    footer: bool = False


_ERROR = View("mean error × 1e3", (figures.mean_error,), flagged_only=False)
_TRUST = View(
    "frames OK, % / of those, within sigma, % / of those, misses",
    (figures.ok_percent, figures.coverage_percent, figures.total("ok_wrong")),
)
_BOTH = View(
    "mean error × 1e3 / frames OK, % / of those, within sigma, % / of those, misses",
    (figures.mean_error, *_TRUST.figures),
)
_ERROR_AND_MISSES = View(
    "mean error × 1e3 / misses, %", (figures.mean_error, figures.miss_percent), flagged_only=False
)
_OK_WITHOUT_BEAM = (figures.total("no_beam_ok"), figures.total("no_beam"))
_AVERAGED = ("tune", "chromaticity", "momentum_spread", "synchrotron_tune")
_VIEWS = {
    "main": [
        _ERROR._replace(footer=True),
        View("misses, %", (figures.miss_percent,), flagged_only=False, footer=True),
        _TRUST,
    ],
    "low-snr": [_ERROR_AND_MISSES, _TRUST],
    "static": [
        View(
            "mean error × 1e3 / misses, %",
            (figures.average("mean_error", 1e3), figures.miss_percent),
            flagged_only=False,
            footer=True,
        )
    ],
    "beam-loss": [
        View(
            "frames to re-lock / failures / last OK frame without beam",
            (figures.relock_frames, figures.relock_failures, figures.last_ok_in_gap),
        )
    ],
    "noise": [View("OK frames / frames", _OK_WITHOUT_BEAM)],
    "broad-lines": [_BOTH, View("OK frames without beam / frames without beam", _OK_WITHOUT_BEAM)],
    "lines": [_ERROR_AND_MISSES, _TRUST],
    "cycle": [
        _BOTH,
        View(
            "OK frames out of band / frames out of band",
            (figures.total("out_of_band_ok"), figures.total("out_of_band")),
        ),
    ],
    "tracked": [
        View(
            "frames OK, % / their mean error × 1e3 / within sigma, % / wrong, %",
            (
                figures.ok_percent,
                figures.ok_mean_error,
                figures.coverage_percent,
                figures.wrong_percent,
            ),
            footer=True,
        )
    ],
    "averages": [
        View(
            "RMS error of the tune × 1e3 / of Q' / of dp/p, % / of Qs, %",
            tuple(map(figures.rms_error, _AVERAGED, (1e3, 1, 100, 100))),
        ),
        View("valid, %: tune / Q' / dp/p / Qs", tuple(map(figures.valid_percent, _AVERAGED))),
        View(
            "within sigma, %: tune / Q' / dp/p / Qs",
            tuple(map(figures.covered_percent, _AVERAGED)),
            footer=True,
        ),
    ],
    "averages-faint": [
        View(
            "intervals OK, % / their mean error × 1e3 / within sigma, % / SNR within sigma, %",
            (
                figures.valid_percent("tune"),
                figures.per_valid("tune", "sum", 1e3),
                *map(figures.covered_percent, ("tune", "snr")),
            ),
        )
    ],
    "averages-noise": [
        View(
            "intervals OK, % / intervals",
            (figures.valid_percent("tune"), figures.total("intervals")),
            footer=True,
        )
    ],
    "classical-ablation": [_ERROR._replace(footer=True)],
    "deep-ablation": [_ERROR_AND_MISSES._replace(footer=True)],
    "lhc": [
        View("median's offset × 1e3 / frames OK, %", (figures.median_offset, figures.ok_percent))
    ],
    "speed": [
        View(
            "median in FFT units / median, µs / p99, µs / the FFT unit, µs / FFTW, µs",
            (
                figures.median_fft_units,
                *map(figures.average, ("median_us", "p99_us", "fft_us")),
                figures.fftw_us,
            ),
        )
    ],
}


def number(value: float) -> str:
    """Three significant figures at most, and never an exponent."""
    if math.isnan(value):
        return "–"
    if value == round(value) or abs(value) >= 99.95:
        return f"{value:.0f}"
    return f"{value:.{1 if abs(value) >= 9.995 else 2 if abs(value) >= 0.9995 else 3}f}"


def scenario_tables(results: Results, name: str, each_cell: bool = False) -> Iterator[Table]:
    """Without `each_cell`, the cells of a row are pooled."""
    scenario = SCENARIOS[name]
    label: Callable[[Cell], str] = (lambda c: c.name) if each_cell else (lambda c: c.row)
    for view in _VIEWS.get(name, [_BOTH]):
        methods = SELECTABLE if view.flagged_only else scenario.methods
        columns = {method: scored for method in methods if (scored := results.of(name, method))}
        if not columns:
            continue
        rows = [
            [
                row,
                *(
                    _entry(view, [s for s in scored if label(s[0]) == row])
                    for scored in columns.values()
                ),
            ]
            for row in dict.fromkeys(map(label, scenario.cells))
        ]
        if view.footer:
            rows.append(["all", *(_entry(view, scored) for scored in columns.values())])
        yield Table(f"{scenario.title}: {view.caption}", ["", *columns], rows)


def _entry(view: View, scored: Scored) -> str:
    scores = [score for _, score in scored]
    return " / ".join(number(figure(scores)) for figure in view.figures)


def verdict_table(verdicts: list[Verdict], draw: Draw) -> Table:
    """One row for each limit that was measured; an entry is the worst value, then the limit."""
    entries = {(v.limit, v.method): _verdict_entry(v) for v in verdicts}
    measured = dict.fromkeys(v.limit for v in verdicts if v.values)
    rows = [
        [LIMITS[name].claim, *(entries.get((name, method), "") for method in SELECTABLE)]
        for name in measured
    ]
    title = f"Verdict on seed {draw.seed}, {draw.frames} frames a cell: the worst value (its limit)"
    return Table(title, ["", *SELECTABLE], rows)


def _verdict_entry(verdict: Verdict) -> str:
    if not verdict.values:
        return "not run"
    least, most = number(min(verdict.values.values())), number(max(verdict.values.values()))
    if math.isinf(verdict.low):
        text = f"{most} ({verdict.high:.3g})"
    elif math.isinf(verdict.high):
        text = f"{least} ({verdict.low:.3g})"
    else:
        text = f"{least} to {most} ({verdict.low:.3g} to {verdict.high:.3g})"
    return f"{text} {'FAIL' if verdict.failures else 'pass'}"


def failure_table(verdicts: list[Verdict]) -> Table:
    rows = [
        [LIMITS[verdict.limit].claim, verdict.method, place, number(value)]
        for verdict in verdicts
        for place, value in verdict.failures.items()
    ]
    return Table("Where a limit is missed", ["Limit", "Estimator", "Cell", "Value"], rows)
