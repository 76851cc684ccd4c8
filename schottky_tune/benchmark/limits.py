"""The one table of limits, read by the benchmark's verdict and by the accuracy tests."""

import math
from dataclasses import dataclass

from schottky_tune.benchmark import cell_limits, figures
from schottky_tune.benchmark.averages_cells import BUNCHED, COASTING
from schottky_tune.benchmark.cell import Cell
from schottky_tune.benchmark.figures import Figure
from schottky_tune.benchmark.measures import (
    FEWEST_OK_FRAMES,
    Filter,
    Measure,
    each_cell,
    each_row,
    in_row,
    in_rows,
    pooled,
    quotient,
    share_of,
    snr_between,
)
from schottky_tune.benchmark.results import Results
from schottky_tune.benchmark.scenarios import PAPER_NET, SELECTABLE
from schottky_tune.benchmark.scores import Score
from schottky_tune.benchmark.shapes_cells import (
    BESIDE_STRONG_LINES,
    NAMED_DISTRIBUTIONS,
    READABLE,
)
from schottky_tune.benchmark.slow_cells import CHANGES, MOVING, STEADY
from schottky_tune.benchmark.tracked_cells import LEAK_ALONE, LEAKS, RESOLVED_COMBS

_ALL = (*SELECTABLE, PAPER_NET)
ENOUGH_OK_FRAMES = 300


@dataclass(frozen=True)
class Limit:
    claim: str
    measure: Measure
    ranges: dict[str, tuple[float, float]]
    """Lowest and highest allowed value, for each estimator that the limit binds."""


def _tracked_pair(
    name: str, cells: str, where: Filter, ok: float, error: float
) -> dict[str, Limit]:
    """`bayes` has at least `ok` % of frames OK in each cell, with a mean error under `error`."""
    return {
        f"{name}-ok": Limit(
            f"{cells}: frames OK, %",
            each_cell("tracked", figures.ok_percent, where),
            {"bayes": (ok, math.inf)},
        ),
        f"{name}-error": Limit(
            f"{cells}: their mean error × 1e3",
            each_cell("tracked", figures.ok_mean_error, where),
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
            pooled("ramps", figures.ok_percent, is_judged),
            {"bayes": (ok, math.inf)},
        ),
        f"{name}-error": Limit(
            f"{cells}: their mean error × 1e3",
            pooled("ramps", figures.ok_mean_error, is_judged),
            _at_most(bayes=error),
        ),
    }


def _shapes_averages(value: str, name: str) -> dict[str, Limit]:
    """The limits on how often this value of the averages is valid and wrong."""
    return {
        f"shapes-{value}-wrong": Limit(
            f"All shapes: wrong per 1,000 valid {name}",
            pooled("shapes", figures.wrong_valid(value, 1000)),
            _at_most(bayes=_under(2), classical=_under(2)),
        ),
        f"shape-{value}-wrong": Limit(
            f"Each shape: valid {name} that are wrong, %",
            each_row("shapes", figures.wrong_valid(value), "intervals", fewest=1),
            _at_most(bayes=_under(2), classical=_under(2)),
        ),
    }


def _distribution_at_minus_ten(cell: Cell, _: Score) -> bool:
    return cell.row in NAMED_DISTRIBUTIONS and cell.scene.beam.snr_db == -10


def _steady_at_minus_ten(cell: Cell, _: Score) -> bool:
    return cell.row == STEADY and cell.scene.beam.snr_db == -10


def _paper_ring(claim: str, beams: tuple[str, ...], figure: Figure, most: float) -> Limit:
    def is_judged(cell: Cell, _: Score) -> bool:
        return cell.row.partition(",")[0] in beams

    return Limit(
        f"Averages: {claim}", each_cell("averages", figure, is_judged), _at_most(bayes=most)
    )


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


def _one_channel(cell: Cell, _: Score) -> bool:
    return cell.scene.digitiser.channels == 1


def _both_planes_from_electrodes(cell: Cell, _: Score) -> bool:
    return cell.scene.digitiser.channels == 4 and cell.acquisition.get("plane") == "both"


def _under(limit: float) -> float:
    return math.nextafter(limit, 0)


_MAIN_ERROR = pooled("main", figures.mean_error)
_LOW_SNR_ERROR = pooled("low-snr", figures.mean_error)
_ERROR_ANYWHERE = each_cell(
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
        "The same, against what a full run reaches",
        _MAIN_ERROR,
        _at_most(bayes=0.2256, classical=0.4027),
    ),
    "deep-error": Limit(
        "The same ÷ that of bayes",
        quotient(_MAIN_ERROR, _MAIN_ERROR, under="bayes"),
        _at_most(deep=1.15) | {PAPER_NET: (-math.inf, 1.2)},
    ),
    "main-misses": Limit(
        "Main grid: misses, %", pooled("main", figures.miss_percent), _at_most(bayes=_under(0.14))
    ),
    "weak-error": Limit(
        "Each −20 dB cell: mean error × 1e3",
        each_cell("main", figures.mean_error, snr_between(-20, -20)),
        _at_most(bayes=_under(1), deep=_under(1.2)),
    ),
    "low-snr-error": Limit(
        "−25 dB: geometric mean error × 1e3",
        _LOW_SNR_ERROR,
        _at_most(bayes=_under(4.6)),
    ),
    "deep-low-snr-error": Limit(
        "The same ÷ that of bayes, at −25 dB",
        quotient(_LOW_SNR_ERROR, _LOW_SNR_ERROR, under="bayes"),
        dict.fromkeys(("deep", PAPER_NET), (-math.inf, 1.5)),
    ),
    "against-classical": Limit(
        "Each quick-simulator cell: error ÷ classical's",
        quotient(_ERROR_ANYWHERE, _ERROR_ANYWHERE, under="classical"),
        _at_most(bayes=1.05),
    ),
    "smoother": Limit(
        "Main grid: smoothed ÷ live error",
        quotient(_MAIN_ERROR, _MAIN_ERROR, over="{}-smoothed"),
        _at_most(bayes=0.7),
    ),
    "relock": Limit(
        "Frames to re-lock at −20 dB",
        pooled("beam-loss", figures.relock_frames, snr_between(-20, -20)),
        _at_most(bayes=2),
    ),
    "relock-failures": Limit(
        "Failures to re-lock", pooled("beam-loss", figures.relock_failures), _at_most(bayes=0)
    ),
    "line-misses": Limit(
        "Misses under drifting lines, from −15 dB",
        each_cell(
            "lines",
            figures.total("misses"),
            lambda cell, _: cell.row != "fixed" and cell.scene.beam.snr_db >= -15,
        ),
        _at_most(bayes=0, deep=0),
    ),
    "broad-lines-error": Limit(
        "Lines with a width: mean error ÷ its row's limit",
        share_of(
            each_row("broad-lines", figures.mean_error, "frames"), cell_limits.BROAD_LINES_ERROR
        ),
        _at_most(deep=1),
    ),
    "broad-lines-ok": Limit(
        "Lines with a width: frames OK ÷ their row's limit",
        share_of(each_row("broad-lines", figures.ok_percent, "frames"), cell_limits.BROAD_LINES_OK),
        {"deep": (1, math.inf)},
    ),
    "coverage": Limit(
        "Each cell, −20 to +20 dB: OK frames within sigma, %",
        each_cell(
            "main high-snr",
            figures.coverage_percent,
            lambda _, score: score["ok"] >= ENOUGH_OK_FRAMES,
        ),
        dict.fromkeys(_ALL, (60, 76)),
    ),
    "wrong-ok": Limit(
        "Main grid: misses per 1,000 OK frames",
        pooled("main", figures.wrong_ok_per_mille),
        _all_at_most(_under(1)),
    ),
    "noise-ok": Limit(
        "Noise alone: OK per 1,000 frames",
        each_cell("noise", figures.noise_ok_per_mille),
        _all_at_most(_under(1)),
    ),
    "ok-after-loss": Limit(
        "Last OK frame after beam loss, from −15 dB",
        each_cell("beam-loss", figures.last_ok_in_gap, snr_between(-15, 20)),
        _at_most(2),
    ),
    "weak-ok-after-loss": Limit(
        "Last OK frame after beam loss, −20 dB",
        each_cell("beam-loss", figures.last_ok_in_gap, snr_between(-20, -20)),
        _at_most(4),
    ),
    "ok-fraction": Limit(
        "Each cell from −10 dB: frames OK, %",
        each_cell("main high-snr", figures.ok_percent, snr_between(-10, 20)),
        dict.fromkeys(SELECTABLE, (99, math.inf)),
    ),
    "weak-ok-fraction": Limit(
        "Each −20 dB cell: frames OK, %",
        each_cell("main", figures.ok_percent, snr_between(-20, -20)),
        {"bayes": (90, math.inf)} | dict.fromkeys(("deep", PAPER_NET), (80, math.inf)),
    ),
    "out-of-band-ok": Limit(
        "OK frames with the sideband out of band",
        each_cell("cycle", figures.total("out_of_band_ok")),
        _at_most(0),
    ),
    "tracked-wrong": Limit(
        "All tracked scenes: wrong per 1,000 OK frames",
        pooled("tracked", figures.wrong_per_mille),
        _all_at_most(_under(2)),
    ),
    "tracked-scene-wrong": Limit(
        "Each tracked scene: OK frames that are wrong, %",
        each_row("tracked", figures.wrong_percent, "ok_from_start"),
        _all_at_most(_under(2)),
    ),
    "tracked-cell-wrong": Limit(
        "The same at each SNR",
        each_cell(
            "tracked", figures.wrong_percent, lambda _, s: s["ok_from_start"] >= FEWEST_OK_FRAMES
        ),
        _all_at_most(_under(2)),
    ),
    "tracked-coverage": Limit(
        "Each tracked scene: OK frames within sigma, %",
        each_row("tracked", figures.coverage_percent, "ok"),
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
    "stack-ok": Limit(
        "Stacks of a moving tune: points OK, %",
        pooled("stacks", figures.ok_percent, in_rows(MOVING)),
        {"bayes": (85, math.inf)},
    ),
    "stack-error": Limit(
        "Stacks of a moving tune: their mean error × 1e3",
        pooled("stacks", figures.ok_mean_error, in_rows(MOVING)),
        _at_most(bayes=0.45),
    ),
    "stack-coverage": Limit(
        "Stacks of a moving tune: points within sigma, %",
        pooled("stacks", figures.coverage_percent, in_rows(MOVING)),
        {"bayes": (55, 85)},
    ),
    "stack-wrong": Limit(
        "Stacks of a moving tune: OK points that are wrong, %",
        pooled("stacks", figures.ratio("ok_wrong", "ok", 100), in_rows(MOVING)),
        _at_most(bayes=_under(2)),
    ),
    "stack-blend": Limit(
        "Stacks after a change of the machine: OK points that are wrong",
        pooled("stacks", figures.total("ok_wrong"), in_rows(tuple(CHANGES))),
        _at_most(bayes=0),
    ),
    "stack-noise": Limit(
        "Stacks without beam: OK per 1,000 points",
        pooled("stacks", figures.noise_ok_per_mille),
        _at_most(bayes=_under(1)),
    ),
    "ripple-sigma": Limit(
        "Ripple in 10 s at −10 dB: a line's sigma × 1e6",
        each_cell("ripple", figures.average("largest_sigma", 1e6), _steady_at_minus_ten),
        _at_most(bayes=_under(10)),
    ),
    "ripple-bias": Limit(
        "Ripple from 50 to 600 Hz: mean bias, %",
        each_cell("ripple", figures.average("bias", 100)),
        {"bayes": (-10, 10)},
    ),
    "ripple-coverage": Limit(
        "Ripple: lines within sigma, %",
        pooled("ripple", figures.ratio("lines_covered", "lines", 100)),
        {"bayes": (55, 85)},
    ),
    "exciter-ok": Limit(
        "OK frames with the only sideband under the named exciter",
        each_cell("tracked", figures.total("ok_from_start"), in_row(LEAK_ALONE)),
        _at_most(0),
    ),
    "tracked-ok": Limit(
        "Other tracked cells: frames OK ÷ their cell's limit",
        share_of(each_cell("tracked", figures.ok_percent), cell_limits.TRACKED_OK),
        {"bayes": (1, math.inf)},
    ),
    "tracked-error": Limit(
        "Other tracked cells: their mean error ÷ their cell's limit",
        share_of(each_cell("tracked", figures.ok_mean_error), cell_limits.TRACKED_ERROR),
        _at_most(bayes=1),
    ),
    "shapes-wrong": Limit(
        "All shapes: wrong per 1,000 OK frames",
        pooled("shapes", figures.wrong_per_mille),
        _at_most(bayes=_under(2), classical=_under(2)),
    ),
    "shape-wrong": Limit(
        "Each shape: OK frames that are wrong, %",
        each_row("shapes", figures.wrong_percent, "ok_from_start"),
        _at_most(_under(2)),
    ),
    "shapes-no-beam": Limit(
        "A resonator without beam: OK per 1,000 frames",
        pooled("shapes", figures.noise_ok_per_mille),
        _at_most(_under(2)),
    ),
    "shapes-ok": Limit(
        "Symmetric shapes, weak space charge, a drive over the tune: frames OK, %",
        each_cell("shapes", figures.ok_percent, in_rows(READABLE)),
        {"bayes": (90, math.inf)},
    ),
    "strong-lines-ok": Limit(
        "Beside a harmonic's skirts or an IQ image: frames OK, %",
        each_cell("shapes", figures.ok_percent, in_rows(BESIDE_STRONG_LINES)),
        {"bayes": (80, math.inf)},
    ),
    **_shapes_averages("tune", "averaged tunes"),
    **_shapes_averages("chromaticity", "Q'"),
    "shapes-chromaticity": Limit(
        "Rectangular, parabolic and hollow beams at −10 dB: RMS error of Q'",
        each_cell("shapes", figures.rms_error("chromaticity"), _distribution_at_minus_ten),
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
        each_cell("averages-faint", figures.valid_percent("tune")),
        {"bayes": (90, math.inf)},
    ),
    "faint-error": Limit(
        "Averages down to −35 dB: their mean error × 1e3",
        each_cell("averages-faint", figures.per_valid("tune", "sum", 1e3)),
        _at_most(bayes=_under(0.35)),
    ),
    "averages-noise": Limit(
        "Averages without beam: intervals OK, %",
        pooled("averages-noise", figures.valid_percent("tune")),
        _at_most(bayes=_under(0.1)),
    ),
    "averages-coverage": Limit("Averages within sigma, %", _averages_coverage, {"bayes": (55, 85)}),
    "electrodes": Limit(
        "Four electrodes ÷ one clean channel, error",
        quotient(
            pooled("electrodes", figures.mean_error, in_row("four electrodes")),
            pooled("electrodes", figures.mean_error, in_row("one clean channel")),
        ),
        _at_most(1.3),
    ),
    "lhc": Limit(
        "LHC data: median's offset × 1e3", each_cell("lhc", figures.median_offset), _at_most(0.5)
    ),
    "speed": Limit(
        "Raw frame to reading, FFT units",
        each_cell("speed", figures.median_fft_units, _one_channel),
        _at_most(bayes=3, deep=3.5, classical=2),
    ),
    "speed-aim": Limit(
        "Raw frame to reading, FFT units, as two planes on one core need it",
        each_cell("speed", figures.median_fft_units, _one_channel),
        _at_most(bayes=1.6, classical=1.2),
    ),
    "speed-tail": Limit(
        "Time of a frame: 99th percentile ÷ median",
        each_cell("speed", figures.ratio("p99_us", "median_us"), _one_channel),
        _at_most(_under(3)),
    ),
    "electrode-speed": Limit(
        "With four electrodes, FFT units",
        pooled("speed", figures.median_fft_units, in_row("four electrodes")),
        _at_most(8),
    ),
    "both-planes-speed": Limit(
        "Both planes from four electrodes, FFT units",
        each_cell("speed", figures.median_fft_units, _both_planes_from_electrodes),
        _at_most(bayes=3),
    ),
}
