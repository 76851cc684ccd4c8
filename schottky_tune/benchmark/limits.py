"""The one table of limits, read by the benchmark's verdict and by the accuracy tests."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from schottky_tune.benchmark import figures
from schottky_tune.benchmark.figures import Figure
from schottky_tune.benchmark.results import Results
from schottky_tune.benchmark.scenarios import SELECTABLE, Cell
from schottky_tune.benchmark.scores import Score

Measure = Callable[[Results, str], dict[str, float]]
"""A method's values by where they were taken; empty if that has not been run."""
Filter = Callable[[Cell, Score], bool]
ENOUGH_OK_FRAMES = 300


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


def _at_most(every: float | None = None, **highest: float) -> dict[str, tuple[float, float]]:
    if every is not None:
        highest = dict.fromkeys(SELECTABLE, every)
    return {method: (-math.inf, high) for method, high in highest.items()}


def _under(limit: float) -> float:
    return math.nextafter(limit, 0)


_MAIN_ERROR = _pooled("main", figures.mean_error)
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
        _pooled("low-snr", figures.mean_error),
        _at_most(bayes=_under(4.6)),
    ),
    "against-classical": Limit(
        "Each tracked cell: error ÷ classical's",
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
    "coverage": Limit(
        "Each cell, −20 to +20 dB: OK frames within sigma, %",
        _each(
            "main high-snr",
            figures.coverage_percent,
            lambda _, score: score["ok"] >= ENOUGH_OK_FRAMES,
        ),
        dict.fromkeys(SELECTABLE, (60, 76)),
    ),
    "wrong-ok": Limit(
        "Main grid: misses per 1,000 OK frames",
        _pooled("main", figures.wrong_ok_per_mille),
        _at_most(_under(1)),
    ),
    "noise-ok": Limit(
        "Noise alone: OK per 1,000 frames",
        _each("noise", figures.noise_ok_per_mille),
        _at_most(_under(1)),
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
        dict.fromkeys(("bayes", "deep"), (90, math.inf)),
    ),
    "out-of-band-ok": Limit(
        "OK frames with the sideband out of band",
        _each("cycle", figures.total("out_of_band_ok")),
        _at_most(0),
    ),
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
        _each("speed", figures.median_fft_units, lambda cell, _: cell.row != "four electrodes"),
        _at_most(bayes=3, deep=4, classical=2),
    ),
    "electrode-speed": Limit(
        "The same with four electrodes",
        _pooled("speed", figures.median_fft_units, _row("four electrodes")),
        _at_most(8),
    ),
}


def verdicts(results: Results) -> Iterator[Verdict]:
    for name, limit in LIMITS.items():
        for method, (low, high) in limit.ranges.items():
            yield Verdict(name, method, low, high, limit.measure(results, method))
