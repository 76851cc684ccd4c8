"""The one table of limits, read by the benchmark's verdict and by the accuracy tests."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from schottky_tune.benchmark import figures
from schottky_tune.benchmark.averages_cells import BUNCHED, COASTING
from schottky_tune.benchmark.cell import Cell
from schottky_tune.benchmark.figures import Figure
from schottky_tune.benchmark.results import Results
from schottky_tune.benchmark.scenarios import PAPER_NET, SELECTABLE
from schottky_tune.benchmark.scores import Score
from schottky_tune.benchmark.shapes_cells import (
    BESIDE_STRONG_LINES,
    NAMED_DISTRIBUTIONS,
    READABLE,
)
from schottky_tune.benchmark.tracked_cells import LEAK_ALONE, LEAKS, RESOLVED_COMBS, SNRS

Measure = Callable[[Results, str], dict[str, float]]
"""A method's values by where they were taken; empty if that has not been run."""
Filter = Callable[[Cell, Score], bool]
_ALL = (*SELECTABLE, PAPER_NET)
ENOUGH_OK_FRAMES = 300
_FEWEST_OK_FRAMES = 100  # with fewer, two frames decide a share of 2 %

# `bayes` in release 0.1.0, on one seed of each tracked scene: % of frames OK and their mean
# error × 1e3, at each of SNRS. None stands where it failed.
_FIRST_RELEASE: dict[str, tuple[tuple[float, float] | None, ...]] = {
    "coasting": ((100, 0.02), (100, 0.02), (100, 0.06)),
    "coasting_wide": ((100, 0.05), (100, 0.03), (93, 0.33)),
    "chroma_-2.8": ((100, 0.01), (97, 0.01), (86, 0.02)),
    "chroma_-6": ((100, 0.08), (100, 0.05), (88, 0.21)),
    "bunched_1e-3_low": ((100, 0.02), (100, 0.02), (94, 0.08)),
    "bunched_1e-3_high": ((100, 0.03), (100, 0.05), (98, 0.16)),
    "bunched_3e-3_low": ((86, 0.03), (66, 0.02), None),
    "bunched_3e-3_high": ((94, 0.11), (96, 0.02), None),
    "extraction": ((100, 0.09), (98, 0.14), (79, 0.21)),
    "rfko_clean": ((100, 0.10), (100, 0.08), (100, 0.12)),
    "kick": ((100, 0.08), (100, 0.10), (100, 0.10)),
    "ripple": ((100, 0.32), (100, 0.21), (99, 0.46)),
    "coupling_-10": ((100, 0.10), (100, 0.06), (100, 0.05)),
    "ramp": ((100, 0.06), (99, 0.08), (54, 0.38)),
    "refill": ((100, 0.03), (100, 0.04), (99, 0.07)),
    "sis18": ((100, 0.04), (100, 0.15), None),
}
_FIRST_MAIN_ERRORS = {"bayes": 0.219, "classical": 0.391}
_FIRST_BROAD_LINES = {
    "standing": (0.896, 83.3),
    "drifting": (0.385, 89.5),
    "weak, with beam loss": (0.179, 99.5),
}
"""`deep` in that release: mean error × 1e3, and % of frames OK."""
_MAIN_ERROR_ALLOWANCE = 1.03
# What another seed may cost such a cell: points of OK frames, which scatter more the more are
# missing, and a factor on the error, beyond a fixed part for the smallest errors.
_OK_SCATTER, _OK_SCATTER_PER_MISSING = 3.0, 0.75
_ERROR_SCATTER_FACTOR, _ERROR_SCATTER = 1.5, 0.03


@dataclass(frozen=True)
class Limit:
    claim: str
    measure: Measure
    ranges: dict[str, tuple[float, float]]
    """Lowest and highest allowed value, for each estimator that the limit binds."""


class Verdict(NamedTuple):
    limit: str
    method: str
    low: float
    high: float
    values: dict[str, float]

    @property
    def failures(self) -> dict[str, float]:
        return {at: v for at, v in self.values.items() if not self.low <= v <= self.high}


def _snr(low: float, high: float) -> Filter:
    return lambda cell, _: low <= cell.scene.beam.snr_db <= high


def _pooled(scenario: str, figure: Figure, where: Filter = lambda *_: True) -> Measure:
    def measure(results: Results, method: str) -> dict[str, float]:
        scores = [score for cell, score in results.of(scenario, method) if where(cell, score)]
        return {scenario: figure(scores)} if scores else {}

    return measure


def _each(scenarios: str, figure: Figure, where: Filter = lambda *_: True) -> Measure:
    return lambda results, method: {
        f"{scenario}: {cell.name}": figure([score])
        for scenario in scenarios.split()
        for cell, score in results.of(scenario, method)
        if where(cell, score)
    }


def _quotient(top: Measure, bottom: Measure, over: str = "{}", under: str = "{}") -> Measure:
    """`over` and `under` name the two methods; {} stands for the one that is judged."""

    def measure(results: Results, method: str) -> dict[str, float]:
        above, below = top(results, over.format(method)), bottom(results, under.format(method))
        return {at: value / below[at] for at, value in above.items() if at in below}

    return measure


def _row(name: str) -> Filter:
    return lambda cell, _: cell.row == name


def _rows(names: tuple[str, ...]) -> Filter:
    return lambda cell, _: cell.row in names


def _each_row(
    scenario: str, figure: Figure, counted: str, fewest: int = _FEWEST_OK_FRAMES
) -> Measure:
    """Rows with under `fewest` of what is `counted` are left out."""

    def measure(results: Results, method: str) -> dict[str, float]:
        rows: dict[str, list[Score]] = defaultdict(list)
        for cell, score in results.of(scenario, method):
            rows[f"{scenario}: {cell.row}"].append(score)
        return {
            row: figure(scores)
            for row, scores in rows.items()
            if figures.total(counted)(scores) >= fewest
        }

    return measure


def _against_first_release(compare: Callable[[Score, float, float], float]) -> Measure:
    def measure(results: Results, method: str) -> dict[str, float]:
        values = {}
        for cell, score in results.of("tracked", method):
            then = dict(zip(SNRS, _FIRST_RELEASE.get(cell.row, ()), strict=False))
            if first := then.get(round(cell.scene.beam.snr_db)):
                values[f"tracked: {cell.name}"] = compare(score, *first)
        return values

    return measure


def _ok_lost(score: Score, first_ok: float, _: float) -> float:
    scatter = _OK_SCATTER + _OK_SCATTER_PER_MISSING * (100 - first_ok)
    return (first_ok - figures.ok_percent([score])) / scatter


def _error_gained(score: Score, _: float, first_error: float) -> float:
    scatter = (_ERROR_SCATTER_FACTOR - 1) * first_error + _ERROR_SCATTER
    return (figures.ok_mean_error([score]) - first_error) / scatter


def _tracked_pair(
    name: str, cells: str, where: Filter, ok: float, error: float
) -> dict[str, Limit]:
    """`bayes` has at least `ok` % of frames OK in each cell, with a mean error under `error`."""
    return {
        f"{name}-ok": Limit(
            f"{cells}: frames OK, %",
            _each("tracked", figures.ok_percent, where),
            {"bayes": (ok, math.inf)},
        ),
        f"{name}-error": Limit(
            f"{cells}: their mean error × 1e3",
            _each("tracked", figures.ok_mean_error, where),
            _at_most(bayes=_under(error)),
        ),
    }


def _ramp_pair(name: str, snr_db: int, ok: float, error: float) -> dict[str, Limit]:
    """As `_tracked_pair`, but pooled: one ramp is too short to judge."""

    def is_judged(cell: Cell, _: Score) -> bool:
        return cell.scene.beam.snr_db == snr_db

    cells = f"Tracked ramps at −{-snr_db} dB"
    return {
        f"{name}-ok": Limit(
            f"{cells}: frames OK, %",
            _pooled("ramps", figures.ok_percent, is_judged),
            {"bayes": (ok, math.inf)},
        ),
        f"{name}-error": Limit(
            f"{cells}: their mean error × 1e3",
            _pooled("ramps", figures.ok_mean_error, is_judged),
            _at_most(bayes=error),
        ),
    }


def _shapes_averages(value: str, name: str) -> dict[str, Limit]:
    """The limits on how often this value of the averages is valid and wrong."""
    return {
        f"shapes-{value}-wrong": Limit(
            f"All shapes: wrong per 1,000 valid {name}",
            _pooled("shapes", figures.wrong_valid(value, 1000)),
            _at_most(bayes=_under(2), classical=_under(2)),
        ),
        f"shape-{value}-wrong": Limit(
            f"Each shape: valid {name} that are wrong, %",
            _each_row("shapes", figures.wrong_valid(value), "intervals", fewest=1),
            _at_most(bayes=_under(2), classical=_under(2)),
        ),
    }


def _distribution_at_minus_ten(cell: Cell, _: Score) -> bool:
    return cell.row in NAMED_DISTRIBUTIONS and cell.scene.beam.snr_db == -10


def _paper_ring(claim: str, beams: tuple[str, ...], figure: Figure, most: float) -> Limit:
    def is_judged(cell: Cell, _: Score) -> bool:
        return cell.row.partition(",")[0] in beams

    return Limit(f"Averages: {claim}", _each("averages", figure, is_judged), _at_most(bayes=most))


def _averages_coverage(results: Results, method: str) -> dict[str, float]:
    judged = [("averages-faint", value) for value in ("tune", "snr")] + [
        ("averages", value)
        for value in ("tune", "chromaticity", "momentum_spread", "synchrotron_tune")
    ]
    return {
        f"{scenario}: {value}": figures.covered_percent(value)([score for _, score in scored])
        for scenario, value in judged
        if (scored := results.of(scenario, method))
    }


def _at_most(every: float | None = None, **highest: float) -> dict[str, tuple[float, float]]:
    if every is not None:
        highest = dict.fromkeys(SELECTABLE, every)
    return {method: (-math.inf, high) for method, high in highest.items()}


def _all_at_most(highest: float) -> dict[str, tuple[float, float]]:
    return dict.fromkeys(_ALL, (-math.inf, highest))


def _beside_broad_lines(compare: Callable[[list[Score], float, float], float]) -> Measure:
    return lambda results, method: {
        f"broad-lines: {row}": compare(scores, *first)
        for row, first in _FIRST_BROAD_LINES.items()
        if (scores := [s for cell, s in results.of("broad-lines", method) if cell.row == row])
    }


def _one_channel(cell: Cell, _: Score) -> bool:
    return cell.scene.digitiser.channels == 1


def _both_planes_from_electrodes(cell: Cell, _: Score) -> bool:
    return cell.scene.digitiser.channels == 4 and cell.acquisition.get("plane") == "both"


def _under(limit: float) -> float:
    return math.nextafter(limit, 0)


_MAIN_ERROR = _pooled("main", figures.mean_error)
_LOW_SNR_ERROR = _pooled("low-snr", figures.mean_error)
_ERROR_ANYWHERE = _each(
    "main low-snr high-snr beam-loss lines widths beams floors cycle electrodes "
    "grid-size resolution",
    figures.mean_error,
)

LIMITS = {
    "main-error": Limit(
        "Main grid: geometric mean error × 1e3",
        _MAIN_ERROR,
        _at_most(bayes=0.285, deep=0.32, classical=0.46),
    ),
    "main-error-kept": Limit(
        "The same, within 3 % of the first release",
        _MAIN_ERROR,
        {name: (-math.inf, _MAIN_ERROR_ALLOWANCE * e) for name, e in _FIRST_MAIN_ERRORS.items()},
    ),
    "deep-error": Limit(
        "The same ÷ that of bayes",
        _quotient(_MAIN_ERROR, _MAIN_ERROR, under="bayes"),
        _at_most(deep=1.15) | {PAPER_NET: (-math.inf, 1.2)},
    ),
    "main-misses": Limit(
        "Main grid: misses, %", _pooled("main", figures.miss_percent), _at_most(bayes=_under(0.14))
    ),
    "weak-error": Limit(
        "Each −20 dB cell: mean error × 1e3",
        _each("main", figures.mean_error, _snr(-20, -20)),
        _at_most(bayes=_under(1), deep=_under(1.2)),
    ),
    "low-snr-error": Limit(
        "−25 dB: geometric mean error × 1e3",
        _LOW_SNR_ERROR,
        _at_most(bayes=_under(4.6)),
    ),
    "deep-low-snr-error": Limit(
        "The same ÷ that of bayes, at −25 dB",
        _quotient(_LOW_SNR_ERROR, _LOW_SNR_ERROR, under="bayes"),
        dict.fromkeys(("deep", PAPER_NET), (-math.inf, 1.5)),
    ),
    "against-classical": Limit(
        "Each quick-simulator cell: error ÷ classical's",
        _quotient(_ERROR_ANYWHERE, _ERROR_ANYWHERE, under="classical"),
        _at_most(bayes=1.05),
    ),
    "smoother": Limit(
        "Main grid: smoothed ÷ live error",
        _quotient(_MAIN_ERROR, _MAIN_ERROR, over="{}-smoothed"),
        _at_most(bayes=0.7),
    ),
    "relock": Limit(
        "Frames to re-lock at −20 dB",
        _pooled("beam-loss", figures.relock_frames, _snr(-20, -20)),
        _at_most(bayes=2),
    ),
    "relock-failures": Limit(
        "Failures to re-lock", _pooled("beam-loss", figures.relock_failures), _at_most(bayes=0)
    ),
    "line-misses": Limit(
        "Misses under drifting lines, from −15 dB",
        _each(
            "lines",
            figures.total("misses"),
            lambda cell, _: cell.row != "fixed" and cell.scene.beam.snr_db >= -15,
        ),
        _at_most(bayes=0, deep=0),
    ),
    "broad-lines-error": Limit(
        "Lines with a width: error ÷ the first release's",
        _beside_broad_lines(lambda scores, error, _: figures.mean_error(scores) / error),
        _at_most(deep=1),
    ),
    "broad-lines-ok": Limit(
        "Lines with a width: frames OK, points lost since the first release",
        _beside_broad_lines(lambda scores, _, ok: ok - figures.ok_percent(scores)),
        _at_most(deep=0),
    ),
    "coverage": Limit(
        "Each cell, −20 to +20 dB: OK frames within sigma, %",
        _each(
            "main high-snr",
            figures.coverage_percent,
            lambda _, score: score["ok"] >= ENOUGH_OK_FRAMES,
        ),
        dict.fromkeys(_ALL, (60, 76)),
    ),
    "wrong-ok": Limit(
        "Main grid: misses per 1,000 OK frames",
        _pooled("main", figures.wrong_ok_per_mille),
        _all_at_most(_under(1)),
    ),
    "noise-ok": Limit(
        "Noise alone: OK per 1,000 frames",
        _each("noise", figures.noise_ok_per_mille),
        _all_at_most(_under(1)),
    ),
    "ok-after-loss": Limit(
        "Last OK frame after beam loss, from −15 dB",
        _each("beam-loss", figures.last_ok_in_gap, _snr(-15, 20)),
        _at_most(2),
    ),
    "weak-ok-after-loss": Limit(
        "Last OK frame after beam loss, −20 dB",
        _each("beam-loss", figures.last_ok_in_gap, _snr(-20, -20)),
        _at_most(4),
    ),
    "ok-fraction": Limit(
        "Each cell from −10 dB: frames OK, %",
        _each("main high-snr", figures.ok_percent, _snr(-10, 20)),
        dict.fromkeys(SELECTABLE, (99, math.inf)),
    ),
    "weak-ok-fraction": Limit(
        "Each −20 dB cell: frames OK, %",
        _each("main", figures.ok_percent, _snr(-20, -20)),
        {"bayes": (90, math.inf)} | dict.fromkeys(("deep", PAPER_NET), (80, math.inf)),
    ),
    "out-of-band-ok": Limit(
        "OK frames with the sideband out of band",
        _each("cycle", figures.total("out_of_band_ok")),
        _at_most(0),
    ),
    "tracked-wrong": Limit(
        "All tracked scenes: wrong per 1,000 OK frames",
        _pooled("tracked", figures.wrong_per_mille),
        _all_at_most(_under(2)),
    ),
    "tracked-scene-wrong": Limit(
        "Each tracked scene: OK frames that are wrong, %",
        _each_row("tracked", figures.wrong_percent, "ok_from_start"),
        _all_at_most(_under(2)),
    ),
    "tracked-cell-wrong": Limit(
        "The same at each SNR",
        _each(
            "tracked", figures.wrong_percent, lambda _, s: s["ok_from_start"] >= _FEWEST_OK_FRAMES
        ),
        _all_at_most(_under(2)),
    ),
    "tracked-coverage": Limit(
        "Each tracked scene: OK frames within sigma, %",
        _each_row("tracked", figures.coverage_percent, "ok"),
        dict.fromkeys(("bayes", "deep", PAPER_NET), (55, math.inf)),
    ),
    **_tracked_pair(
        "comb",
        "Resolved satellites at −20 dB",
        lambda cell, _: cell.beam in RESOLVED_COMBS and cell.scene.beam.snr_db == -20,
        ok=85,
        error=0.1,
    ),
    **_tracked_pair(
        "tracked-lhc",
        "Tracked LHC bunch from −10 dB",
        lambda cell, _: cell.beam == "lhc" and cell.scene.beam.snr_db >= -10,
        ok=85,
        error=0.15,
    ),
    **_tracked_pair("leak", "Knock-out leaks", lambda cell, _: cell.row in LEAKS, ok=80, error=0.6),
    **_tracked_pair(
        "f-rev", "f_rev off by up to 1e-3", lambda cell, _: cell.f_rev_error != 0, ok=80, error=0.2
    ),
    **_ramp_pair("ramp", -10, ok=95, error=0.06),
    **_ramp_pair("faint-ramp", -20, ok=60, error=0.12),
    "exciter-ok": Limit(
        "OK frames with the only sideband under the named exciter",
        _each("tracked", figures.total("ok_from_start"), _row(LEAK_ALONE)),
        _at_most(0),
    ),
    "tracked-ok-kept": Limit(
        "Other tracked cells: OK frames lost since the first release ÷ scatter",
        _against_first_release(_ok_lost),
        _at_most(bayes=1),
    ),
    "tracked-error-kept": Limit(
        "Other tracked cells: error gained since the first release ÷ scatter",
        _against_first_release(_error_gained),
        _at_most(bayes=1),
    ),
    "shapes-wrong": Limit(
        "All shapes: wrong per 1,000 OK frames",
        _pooled("shapes", figures.wrong_per_mille),
        _at_most(bayes=_under(2), classical=_under(2)),
    ),
    "shape-wrong": Limit(
        "Each shape: OK frames that are wrong, %",
        _each_row("shapes", figures.wrong_percent, "ok_from_start"),
        _at_most(_under(2)),
    ),
    "shapes-no-beam": Limit(
        "A resonator without beam: OK per 1,000 frames",
        _pooled("shapes", figures.noise_ok_per_mille),
        _at_most(_under(2)),
    ),
    "shapes-ok": Limit(
        "Symmetric shapes, weak space charge, a drive over the tune: frames OK, %",
        _each("shapes", figures.ok_percent, _rows(READABLE)),
        {"bayes": (90, math.inf)},
    ),
    "strong-lines-ok": Limit(
        "Beside a harmonic's skirts or an IQ image: frames OK, %",
        _each("shapes", figures.ok_percent, _rows(BESIDE_STRONG_LINES)),
        {"bayes": (80, math.inf)},
    ),
    **_shapes_averages("tune", "averaged tunes"),
    **_shapes_averages("chromaticity", "Q'"),
    "shapes-chromaticity": Limit(
        "Rectangular, parabolic and hollow beams at −10 dB: RMS error of Q'",
        _each("shapes", figures.rms_error("chromaticity"), _distribution_at_minus_ten),
        _at_most(bayes=0.05),
    ),
    "coasting-chromaticity": _paper_ring(
        "RMS error of Q', coasting", COASTING, figures.rms_error("chromaticity"), 0.05
    ),
    "bunched-chromaticity": _paper_ring(
        "RMS error of Q', bunched", BUNCHED, figures.rms_error("chromaticity"), 0.12
    ),
    "momentum-spread": _paper_ring(
        "RMS error of dp/p, %", COASTING + BUNCHED, figures.rms_error("momentum_spread", 100), 4
    ),
    "synchrotron-tune": _paper_ring(
        "RMS error of Qs, %", BUNCHED, figures.rms_error("synchrotron_tune", 100), 3
    ),
    "faint-ok": Limit(
        "Averages down to −35 dB: intervals OK, %",
        _each("averages-faint", figures.valid_percent("tune")),
        {"bayes": (90, math.inf)},
    ),
    "faint-error": Limit(
        "Averages down to −35 dB: their mean error × 1e3",
        _each("averages-faint", figures.per_valid("tune", "sum", 1e3)),
        _at_most(bayes=_under(0.35)),
    ),
    "averages-noise": Limit(
        "Averages without beam: intervals OK, %",
        _pooled("averages-noise", figures.valid_percent("tune")),
        _at_most(bayes=_under(0.1)),
    ),
    "averages-coverage": Limit("Averages within sigma, %", _averages_coverage, {"bayes": (55, 85)}),
    "electrodes": Limit(
        "Four electrodes ÷ one clean channel, error",
        _quotient(
            _pooled("electrodes", figures.mean_error, _row("four electrodes")),
            _pooled("electrodes", figures.mean_error, _row("one clean channel")),
        ),
        _at_most(1.3),
    ),
    "lhc": Limit(
        "LHC data: median's offset × 1e3", _each("lhc", figures.median_offset), _at_most(0.5)
    ),
    "speed": Limit(
        "Raw frame to reading, FFT units",
        _each("speed", figures.median_fft_units, _one_channel),
        _at_most(bayes=3, deep=3.5, classical=2),
    ),
    "speed-aim": Limit(
        "The same, against the aim for two planes on one core",
        _each("speed", figures.median_fft_units, _one_channel),
        _at_most(bayes=1.6, classical=1.2),
    ),
    "speed-tail": Limit(
        "Its 99th percentile ÷ its median",
        _each("speed", figures.ratio("p99_us", "median_us"), _one_channel),
        _at_most(_under(3)),
    ),
    "electrode-speed": Limit(
        "With four electrodes, FFT units",
        _pooled("speed", figures.median_fft_units, _row("four electrodes")),
        _at_most(8),
    ),
    "both-planes-speed": Limit(
        "The same for both planes from four electrodes",
        _each("speed", figures.median_fft_units, _both_planes_from_electrodes),
        _at_most(bayes=3),
    ),
}


def verdicts(results: Results) -> Iterator[Verdict]:
    for name, limit in LIMITS.items():
        for method, (low, high) in limit.ranges.items():
            yield Verdict(name, method, low, high, limit.measure(results, method))
