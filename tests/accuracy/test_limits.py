"""Short, seeded runs of the benchmark, judged by the benchmark's own table of limits.

What a short run cannot decide cell by cell is pooled over cells, against the same limit.
"""

import pytest

from schottky_tune.benchmark import figures, runner
from schottky_tune.benchmark.accuracy import measure_accuracy
from schottky_tune.benchmark.limits import LIMITS
from schottky_tune.benchmark.results import Results
from schottky_tune.benchmark.scenarios import SCENARIOS, SELECTABLE
from schottky_tune.benchmark.sequences import Draw
from schottky_tune.benchmark.verdicts import verdicts
from tests.beam_data import BEAM_DATA, needs_beam_data

SEED = 11


def run(folder, scenario, frames):
    results = Results(folder, Draw(frames, SEED, BEAM_DATA))
    for task in runner.plan(results, [scenario], [*SELECTABLE, "bayes-smoothed"], resume=False):
        runner.run(task, results)
    return results


def run_cell(scenario, name, frames):
    (cell,) = (cell for cell in SCENARIOS[scenario].cells if cell.name == name)
    scores = measure_accuracy([(cell, method) for method in SELECTABLE], Draw(frames, SEED))
    return dict(zip(SELECTABLE, scores, strict=True))


def assert_met(results, *limits):
    judged = [v for v in verdicts(results) if v.limit in limits and v.method in SELECTABLE]
    assert {verdict.limit for verdict in judged} == set(limits)
    assert all(verdict.values for verdict in judged)
    assert {(v.limit, v.method): v.failures for v in judged if v.failures} == {}


def assert_within(limit, figure, scores_of):
    for method, (low, high) in LIMITS[limit].ranges.items():
        assert method not in SELECTABLE or low <= figure(scores_of(method)) <= high, (limit, method)


def test_main_grid(tmp_path):
    results = run(tmp_path, "main", 300)
    assert_met(results, "main-error", "main-misses", "weak-error", "against-classical", "smoother")
    assert_met(results, "wrong-ok", "ok-fraction", "deep-error")

    def rows(*names):
        return lambda method: [s for cell, s in results.of("main", method) if cell.row in names]

    assert_within("weak-ok-fraction", figures.ok_percent, rows("-20 dB"))
    assert_within("coverage", figures.coverage_percent, rows("-20 dB", "-15 dB"))
    assert_within("coverage", figures.coverage_percent, rows("-10 dB", "-5 dB", "0 dB"))


def test_beam_loss(tmp_path):
    results = run(tmp_path, "beam-loss", 200)
    assert_met(results, "relock", "relock-failures", "ok-after-loss", "weak-ok-after-loss")


def test_noise_alone(tmp_path):
    assert_met(run(tmp_path, "noise", 250), "noise-ok")


@needs_beam_data
def test_measured_lhc_tunes(tmp_path):
    assert_met(run(tmp_path, "lhc", 20), "lhc")


@pytest.mark.parametrize(
    ("scenario", "cell", "limit", "figure"),
    [
        ("high-snr", "+20 dB, medium", "coverage", figures.coverage_percent),
        ("lines", "drifting, -10 dB", "line-misses", figures.total("misses")),
        ("lines", "drifting with f_rev, -15 dB", "line-misses", figures.total("misses")),
        ("cycle", "slow ramp, 0 dB", "out-of-band-ok", figures.total("out_of_band_ok")),
    ],
)
def test_one_cell_of_a_longer_scenario(scenario, cell, limit, figure):
    scores = run_cell(scenario, cell, 1600)
    assert_within(limit, figure, lambda method: [scores[method]])
    assert all(score["out_of_band"] > 50 for score in scores.values()) == (scenario == "cycle")
