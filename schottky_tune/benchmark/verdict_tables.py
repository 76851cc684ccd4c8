"""The tables that judge a run: its headline figures, its verdicts and its shortfalls."""

import math
from itertools import chain

from schottky_tune.benchmark import figures
from schottky_tune.benchmark.limits import LIMITS
from schottky_tune.benchmark.measures import Measure, in_row, pooled, snr_between
from schottky_tune.benchmark.results import Results
from schottky_tune.benchmark.shortfalls import SHORTFALLS
from schottky_tune.benchmark.tables import FLAGGED, Table, number
from schottky_tune.benchmark.verdicts import Verdict, verdicts


def _trust(beams: str, scenarios: str) -> dict[str, Measure]:
    return {
        f"{beams}: frames OK, %": pooled(scenarios, figures.ok_percent),
        f"{beams}: their mean error × 1e3": pooled(scenarios, figures.ok_mean_error),
        f"{beams}: wrong per 1,000 OK": pooled(scenarios, figures.wrong_per_mille),
    }


_HEADLINES = {
    "Main grid: mean error × 1e3": pooled("main", figures.mean_error),
    "The same at −20 dB": pooled("main", figures.mean_error, snr_between(-20, -20)),
    "The same at −25 dB": pooled("low-snr", figures.mean_error),
    "Main grid: OK frames within sigma, %": pooled("main", figures.coverage_percent),
    **_trust("Tracked particles", "tracked"),
    **_trust("Other shapes", "shapes"),
    "Noise alone: OK per 1,000 frames": pooled("noise", figures.noise_ok_per_mille),
    "Frame to reading, FFT units": pooled("speed", figures.median_fft_units, in_row("reference")),
}


def headline_table(results: Results) -> Table:
    """One row for each figure that has been measured."""
    rows = []
    for label, measure in _HEADLINES.items():
        values = [next(iter(measure(results, method).values()), math.nan) for method in FLAGGED]
        if not all(map(math.isnan, values)):
            rows.append([label, *map(number, values)])
    draw = results.draw
    return Table(f"Seed {draw.seed}, {draw.frames} frames a cell", ["", *FLAGGED], rows)


def verdict_table(results: Results) -> Table:
    """One row for each limit that was measured; an entry is the worst value, then the limit."""
    judged = list(verdicts(results))
    entries = {(verdict.limit, verdict.method): _entry(verdict) for verdict in judged}
    measured = dict.fromkeys(verdict.limit for verdict in judged if verdict.values)
    rows = [
        [LIMITS[name].claim, *(entries.get((name, method), "") for method in FLAGGED)]
        for name in measured
    ]
    draw = results.draw
    title = f"Verdict on seed {draw.seed}, {draw.frames} frames a cell: the worst value (its limit)"
    return Table(title, ["", *FLAGGED], rows)


def failure_table(results: Results) -> Table:
    """Each value that fails the check."""
    rows = [
        [LIMITS[verdict.limit].claim, verdict.method, place, number(value)]
        for verdict in verdicts(results)
        for place, value in verdict.failures.items()
    ]
    return Table("Where a limit is missed", ["Limit", "Estimator", "Cell", "Value"], rows)


def shortfall_table(results: Results) -> Table:
    """The known shortfalls that this run has measured."""
    judged = list(verdicts(results))
    rows = []
    for limit, held, cause in SHORTFALLS:
        of_method = {verdict.method: verdict for verdict in judged if verdict.limit == limit}
        places = {
            place: [of_method[method] for method in methods if place in of_method[method].values]
            for place, methods in held.items()
        }
        measured = {place: found for place, found in places.items() if found}
        if measured:
            first, *_ = chain.from_iterable(measured.values())
            reached = "; ".join(_reached(place, found) for place, found in measured.items())
            rows.append([LIMITS[limit].claim, _allowed(first), reached, cause])
    return Table("Known shortfalls", ["Figure", "Aim", "Reached", "Cause"], rows)


def _reached(place: str, judged: list[Verdict]) -> str:
    """The cell's name without its scenario, and each estimator's value there."""
    _, _, cell = place.rpartition(": ")
    values = (f"{verdict.method} {number(verdict.values[place])}" for verdict in judged)
    return f"{cell}: {', '.join(values)}"


def _allowed(verdict: Verdict) -> str:
    bounds = [bound for bound in (verdict.low, verdict.high) if math.isfinite(bound)]
    return " to ".join(f"{bound:.3g}" for bound in bounds)


def _entry(verdict: Verdict) -> str:
    if not verdict.values:
        return "not run"
    values = list(verdict.values.values())
    if math.isinf(verdict.low):
        worst = number(max(values))
    elif math.isinf(verdict.high):
        worst = number(min(values))
    else:
        worst = f"{number(min(values))} to {number(max(values))}"
    is_met = all(verdict.low <= value <= verdict.high for value in values)
    outcome = "FAIL" if verdict.failures else "pass" if is_met else "known shortfall"
    return f"{worst} ({_allowed(verdict)}) {outcome}"
