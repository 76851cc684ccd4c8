"""Scores laid out as tables of text."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from schottky_tune.benchmark import figures
from schottky_tune.benchmark.cell import Cell
from schottky_tune.benchmark.figures import Figure
from schottky_tune.benchmark.results import Results, Scored
from schottky_tune.benchmark.scenarios import PAPER_NET, SCENARIOS, SELECTABLE


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]

    def markdown(self) -> str:
        lines = [self.header, ["---"] * len(self.header), *self.rows]
        return f"**{self.title}**\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


Column = tuple[str, Figure]


class View(NamedTuple):
    """Figures that stand side by side: in each method's entry, or in columns of their own."""

    columns: tuple[Column, ...]
    flagged_only: bool = True
    """Leave out the methods that have no sigma and no quality."""
    footer: bool = False


def _averaged(caption: str, figure_of: Callable[[str], Figure]) -> View:
    names = {
        "tune": "tune",
        "Q'": "chromaticity",
        "dp/p": "momentum_spread",
        "Qs": "synchrotron_tune",
    }
    return View(
        tuple((f"{name} {caption}", figure_of(key)) for name, key in names.items()), footer=True
    )


FLAGGED = (*SELECTABLE, PAPER_NET)
_ERROR = "mean error × 1e3", figures.mean_error
_MISSES = "misses, %", figures.miss_percent
_OK = "frames OK, %", figures.ok_percent
_COVERED = "OK frames within sigma, %", figures.coverage_percent
_TRUST = View((_COVERED, ("OK frames that miss", figures.total("ok_wrong"))))
_USUAL = [View((_ERROR, _OK)), _TRUST]
_ERROR_AND_MISSES = View((_ERROR, _MISSES), flagged_only=False)
_WITHOUT_BEAM = View(
    (
        ("OK frames without beam", figures.total("no_beam_ok")),
        ("frames without beam", figures.total("no_beam")),
    )
)
_RELOCK = ("frames to re-lock", figures.relock_frames), ("failures", figures.relock_failures)
_INTERVALS_OK = "intervals OK, %", figures.valid_percent("tune")
_TRACKED = [
    View((_OK, ("their mean error × 1e3", figures.ok_mean_error)), footer=True),
    View((_COVERED, ("wrong, %", figures.wrong_percent)), footer=True),
]
_VIEWS = {
    "main": [
        View((_ERROR,), flagged_only=False, footer=True),
        View((_MISSES,), flagged_only=False, footer=True),
        View((_OK,)),
        _TRUST,
    ],
    "low-snr": [_ERROR_AND_MISSES, View((_OK,)), _TRUST],
    "static": [
        View(
            ((_ERROR[0], figures.average("mean_error", 1e3)), _MISSES),
            flagged_only=False,
            footer=True,
        )
    ],
    "beam-loss": [
        View(_RELOCK),
        View((("last OK frame without beam", figures.last_ok_in_gap),)),
    ],
    "paper-beam-loss": [View(_RELOCK, flagged_only=False)],
    "paper-lines": [_ERROR_AND_MISSES],
    "noise": [_WITHOUT_BEAM],
    "broad-lines": [*_USUAL, _WITHOUT_BEAM],
    "lines": [_ERROR_AND_MISSES, View((_OK,)), _TRUST],
    "cycle": [
        *_USUAL,
        View(
            (
                ("OK frames out of band", figures.total("out_of_band_ok")),
                ("frames out of band", figures.total("out_of_band")),
            )
        ),
    ],
    "tracked": _TRACKED,
    "ramps": _TRACKED,
    "stacks": [
        View(
            (
                ("points OK, %", figures.ok_percent),
                ("their mean error × 1e3", figures.ok_mean_error),
                ("within sigma, %", figures.coverage_percent),
                ("wrong", figures.total("ok_wrong")),
                ("OK without beam", figures.total("no_beam_ok")),
            )
        )
    ],
    "ripple": [
        View(
            (
                ("largest sigma × 1e6", figures.average("largest_sigma", 1e6)),
                ("mean bias, %", figures.average("bias", 100)),
                ("largest error, %", figures.average("largest_error", 100)),
                ("within sigma, %", figures.ratio("lines_covered", "lines", 100)),
                ("false lines", figures.total("false_lines")),
            )
        )
    ],
    "shapes": [
        View(
            (
                _OK,
                ("their mean error × 1e3", figures.ok_mean_error),
                ("wrong, %", figures.wrong_percent),
            ),
            footer=True,
        ),
        View((_INTERVALS_OK, ("wrong, %", figures.wrong_valid("tune"))), footer=True),
        View(
            (
                ("Q' valid, %", figures.paired_chromaticity_percent),
                ("its RMS error", figures.rms_error("chromaticity")),
                ("wrong, %", figures.wrong_valid("chromaticity")),
            ),
            footer=True,
        ),
    ],
    "averages": [
        View(
            (
                ("RMS error of the tune × 1e3", figures.rms_error("tune", 1e3)),
                ("of Q'", figures.rms_error("chromaticity")),
                ("of dp/p, %", figures.rms_error("momentum_spread", 100)),
                ("of Qs, %", figures.rms_error("synchrotron_tune", 100)),
            )
        ),
        _averaged("valid, %", figures.valid_percent),
        _averaged("within sigma, %", figures.covered_percent),
    ],
    "averages-faint": [
        View(
            (
                _INTERVALS_OK,
                ("their mean error × 1e3", figures.per_valid("tune", "sum", 1e3)),
                ("within sigma, %", figures.covered_percent("tune")),
                ("SNR within sigma, %", figures.covered_percent("snr")),
            )
        )
    ],
    "averages-noise": [
        View((_INTERVALS_OK, ("intervals", figures.total("intervals"))), footer=True)
    ],
    "classical-ablation": [View((_ERROR,), flagged_only=False, footer=True)],
    "deep-ablation": [_ERROR_AND_MISSES._replace(footer=True)],
    "lhc": [View((("median's offset × 1e3", figures.median_offset), _OK))],
    "lhc-agreement": [
        View(
            (
                ("standard deviation", figures.average("scatter", 1e3)),
                ("RMS step", figures.average("jitter", 1e3)),
                ("mean sigma", figures.average("sigma", 1e3)),
                ("mean distance from the consensus", figures.average("deviation", 1e3)),
            ),
            flagged_only=False,
        )
    ],
    "speed": [
        View((("median in FFT units", figures.median_fft_units),)),
        View(
            (
                ("median, µs", figures.average("median_us")),
                ("p99, µs", figures.average("p99_us")),
                ("warm p99, µs", figures.average_if_timed("warm_p99_us")),
            )
        ),
        View(
            (
                ("the FFT unit, µs", figures.average("fft_us")),
                ("FFTW, µs", figures.average_if_timed("fftw_us")),
            )
        ),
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
    for view in _VIEWS.get(name, _USUAL):
        methods = [m for m in scenario.methods if m in FLAGGED or not view.flagged_only]
        by_method = {method: scored for method in methods if (scored := results.of(name, method))}
        if not by_method:
            continue
        captions, shown = zip(*view.columns, strict=True)
        if len(scenario.methods) == 1:
            title, (scored,) = scenario.title, by_method.values()
            columns = {caption: (scored, (figure,)) for caption, figure in view.columns}
        else:
            title = f"{scenario.title}: {' / '.join(captions)}"
            columns = {method: (scored, shown) for method, scored in by_method.items()}
        rows = [
            [row, *(_entry([s for s in of if label(s[0]) == row], f) for of, f in columns.values())]
            for row in dict.fromkeys(map(label, scenario.cells))
        ]
        if view.footer:
            rows.append(["all", *(_entry(*column) for column in columns.values())])
        yield Table(title, ["", *columns], rows)


def _entry(scored: Scored, shown: tuple[Figure, ...]) -> str:
    scores = [score for _, score in scored]
    return " / ".join(number(figure(scores)) for figure in shown)
