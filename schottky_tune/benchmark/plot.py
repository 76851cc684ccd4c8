"""Error, and how far the flags can be trusted, against SNR."""

from collections import defaultdict
from pathlib import Path

from matplotlib.figure import Figure

from schottky_tune.benchmark import figures
from schottky_tune.benchmark.limits import ENOUGH_OK_FRAMES, LIMITS
from schottky_tune.benchmark.results import Results
from schottky_tune.benchmark.scenarios import SCENARIOS, SELECTABLE
from schottky_tune.benchmark.scores import Score
from schottky_tune.output import replacing

SNR_SCENARIOS = ("low-snr", "main", "high-snr")


def _by_snr(results: Results, method: str) -> dict[float, list[Score]]:
    scores = defaultdict(list)
    for scenario in SNR_SCENARIOS:
        for cell, score in results.of(scenario, method):
            scores[cell.scene.beam.snr_db].append(score)
    return scores


def save_plot(results: Results, path: Path) -> bool:
    """Whether there was anything to draw."""
    curves = {name: _by_snr(results, name) for name in SCENARIOS["main"].methods}
    if not any(curves.values()):
        return False
    figure = Figure(figsize=(11, 5), layout="constrained")
    axes = figure.subplot_mosaic([["error", "ok"], ["error", "sigma"]], width_ratios=[3, 2])
    for index, (method, scores) in enumerate(curves.items()):
        if not scores:
            continue
        errors = [figures.mean_error(cells) for cells in scores.values()]
        if method not in SELECTABLE:
            style = ":" if index >= 10 else "--"
            axes["error"].plot(list(scores), errors, f"C{index % 10}{style}", lw=1.1, label=method)
            continue
        style = f"C{index}o-"
        axes["error"].plot(list(scores), errors, style, lw=2, ms=4, label=method, zorder=5 - index)
        axes["ok"].plot(list(scores), list(map(figures.ok_percent, scores.values())), style, ms=4)
        covered = {
            snr: figures.coverage_percent(cells)
            for snr, cells in scores.items()
            if figures.total("ok")(cells) >= ENOUGH_OK_FRAMES
        }
        axes["sigma"].plot(list(covered), list(covered.values()), style, ms=4)
    axes["error"].set(yscale="log", xlabel="SNR, dB", ylabel="Mean absolute tune error × 1000")
    axes["error"].legend(ncols=2, frameon=False)
    axes["ok"].set(ylabel="Frames OK, %", ylim=(-3, 103))
    axes["sigma"].axhspan(*LIMITS["coverage"].ranges["bayes"], color="0.92")
    axes["sigma"].set(xlabel="SNR, dB", ylabel="OK frames within sigma, %", ylim=(45, 90))
    axes["sigma"].sharex(axes["ok"])
    for panel in axes.values():
        panel.grid(alpha=0.3)
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=90)
    return True
