"""The benchmark's own arithmetic and bookkeeping."""

import importlib.util
import json

import numpy as np
import pytest

from estimators.chain import Chain
from estimators.reading import Quality
from estimators.settings import Estimation
from schottky_tune import simulation
from schottky_tune.benchmark import figures, runner, tracked
from schottky_tune.benchmark.accuracy import measure_accuracy, track_sequence
from schottky_tune.benchmark.agreement import stability
from schottky_tune.benchmark.descriptions import DESCRIPTIONS
from schottky_tune.benchmark.limits import LIMITS
from schottky_tune.benchmark.realtime.findings import Findings
from schottky_tune.benchmark.results import Results
from schottky_tune.benchmark.scenarios import SCENARIOS, SELECTABLE
from schottky_tune.benchmark.scores import NO_ANSWER_ERROR, Track, score
from schottky_tune.benchmark.sequences import Draw, acquisition_for, told_f_rev_hz
from schottky_tune.benchmark.shortfalls import SHORTFALLS, Shortfall
from schottky_tune.benchmark.tracked_cells import LEAK_ALONE, RANDOM_RINGS
from schottky_tune.benchmark.verdicts import verdicts
from schottky_tune.cli import main
from schottky_tune.simulation import TRACKED_SCENES


def cell_named(scenario, name):
    return next(cell for cell in SCENARIOS[scenario].cells if cell.name == name)


def track(errors, ok=True, beam_on=True, in_band=True):
    errors = np.array(errors, float)
    ok, beam_on, in_band = (np.full(errors.size, flags, bool) for flags in (ok, beam_on, in_band))
    truth = 0.2 + 1e-3 * np.arange(errors.size)
    return Track(truth + errors, np.full(errors.size, 1e-3), ok, truth, beam_on, in_band)


def test_every_frame_with_a_sideband_counts_whatever_its_flag():
    errors = [0.1, 5e-4, -2e-3, 6e-3, 7e-3, np.nan, 0.1, 0.1]
    flags = {"ok": [1, 1, 1, 1, 0, 0, 1, 1], "beam_on": [1] * 7 + [0], "in_band": [1] * 6 + [0, 1]}
    found = score([track(errors, **flags)], warm_up=1)
    assert found["mean_error"] == pytest.approx((15.5e-3 + NO_ANSWER_ERROR) / 5)
    counts = {"frames": 5, "misses": 3, "ok": 3, "ok_covered": 1, "ok_wrong": 1}
    assert found.items() >= (counts | {"no_beam_ok": 1, "out_of_band_ok": 1}).items()


def test_relock_needs_ten_good_frames_in_a_row():
    beam_on, ok = [1] * 5 + [0] * 5 + [1] * 20, [1] * 6 + [0, 1] + [0] * 22
    late = track([0] * 10 + [0.1, 0, 0, 0.1] + [0] * 16, ok, beam_on)
    never = track([0] * 10 + [0.1, 0, 0, 0] * 5, False, beam_on)
    expected = {"gaps": 2, "relocks": 1, "relock_frames": 4, "last_ok_in_gap": 3}
    assert score([late, never], warm_up=0).items() >= expected.items()


def test_a_lagging_method_is_scored_at_its_best_delay():
    found = score([track([-3e-3] * 50)], longest_lag=6)
    assert (found["lag"], found["mean_error"]) == (3, pytest.approx(0))


def test_the_benchmark_gives_the_chains_numbers():
    cell, draw = cell_named("lines", "drifting with f_rev, -15 dB"), Draw(20, seed=1)
    frames = [frame for frame, _ in zip(draw.sequences(cell)[0], range(40), strict=False)]
    tracks = track_sequence([(cell, name) for name in SELECTABLE], iter(frames), draw)
    for name, found in zip(SELECTABLE, tracks, strict=True):
        estimation = Estimation(estimator=name, device="cpu")
        chain = Chain(acquisition_for(cell), estimation, switchable=False)
        readings = [chain.process(frame.samples, told_f_rev_hz(cell, frame)) for frame in frames]
        np.testing.assert_array_equal(found.tune, [reading.tune for reading in readings])
        np.testing.assert_array_equal(found.ok, [r.quality == Quality.OK for r in readings])


@pytest.mark.parametrize(
    ("method", "low", "high"),
    [
        ("oracle", 0.1e-3, 0.25e-3),
        ("classical-welch", 0.15e-3, 0.33e-3),
        ("t-pd", 0.2e-3, 0.8e-3),
        ("peak", 0.2e-3, 0.8e-3),
        ("centroid", 0.15e-3, 0.5e-3),
        ("curve-fit", 0.15e-3, 0.7e-3),
        ("nafflib", 0.5e-3, 2e-3),
    ],
)
def test_each_baseline_reads_a_strong_sideband(method, low, high):
    if method == "nafflib":
        pytest.importorskip("nafflib")
    (found,) = measure_accuracy([(cell_named("main", "-5 dB, medium"), method)], Draw(100, seed=1))
    assert low < found["mean_error"] < high


@pytest.mark.parametrize(
    "method", ["paper-net-alone", "paper-net-kalman", "paper-net-q-only", "cnn-kf"]
)
def test_ablations_read_a_steady_tune_but_never_vouch_for_it(method):
    if method == "cnn-kf":
        pytest.importorskip("torch")
    cell = cell_named("beams", "flat top, -10 dB")
    (found,) = track_sequence([(cell, method)], simulation.frames(cell.scene, 8, 11), Draw())
    assert np.median(abs(found.error)) < 1e-3 and not found.ok.any()


def test_cells_of_a_scenario_have_distinct_names_and_valid_settings():
    for scenario in SCENARIOS.values():
        assert len({cell.name for cell in scenario.cells}) == len(scenario.cells)
        assert all(acquisition_for(cell).period_s > 0 for cell in scenario.cells)
    at_most_minus_ten = [c for c in SCENARIOS["beam-loss"].cells if c.scene.beam.snr_db <= -10]
    assert sum(len(Draw().sequences(cell)) for cell in at_most_minus_ten) == 120


def test_a_wrong_frame_is_ok_and_off_by_both_limits_even_in_the_warm_up():
    found = track([5e-3, 5e-3, 3e-3, 9e-4, 2e-3], ok=[1, 0, 1, 1, 1])
    found = score([found._replace(sigma=np.array([1e-3, 1e-3, 1e-3, 1e-5, 1e-4]))], warm_up=2)
    assert (found["wrong_from_start"], found["ok_from_start"]) == (2, 4)
    assert figures.ok_mean_error([found]) == pytest.approx(5.9 / 3)


def test_a_beam_is_tracked_once_for_all_its_cells(tmp_path, monkeypatch):
    results = Results(tmp_path, Draw(6, seed=1))
    tasks = runner.plan(results, ["tracked"], ["classical"], resume=False)
    assert len(tasks) == len({*TRACKED_SCENES, *RANDOM_RINGS})
    seeds = []

    def counted(scene, seed):
        seeds.append(seed)
        return simulation.TrackedBeam(scene, seed)

    monkeypatch.setattr(tracked, "TrackedBeam", counted)
    (task,) = (task for task in tasks if task.jobs[0][0].beam == "coasting")
    jobs = [job for job in task.jobs if job[0].column != "-10 dB"][:4]
    scores = tracked.measure_tracked(jobs, results.draw)
    assert len(seeds) == 1 and [found["frames"] for found in scores] == [6] * 4
    assert scores[0]["mean_error"] < 0.3e-3 and scores[0]["mean_error"] < scores[1]["mean_error"]


def test_a_tracked_cell_is_told_its_wrong_f_rev_and_a_ring_follows_the_seed():
    frame = simulation.SimulatedFrame(None, 0.3, 5e6, True, True)
    cell = cell_named("tracked", "coasting, f_rev -0.001, 0 dB")
    assert told_f_rev_hz(cell, frame) == pytest.approx(4.995e6)
    ring = cell_named("tracked", "ring 1, -20 dB")
    first, again, other = (tracked.drawn(ring, Draw(seed=seed)).scene for seed in (1, 1, 2))
    assert first == again != other and first.beam.snr_db == -20


@pytest.mark.parametrize(
    ("cell", "change", "missed"),
    [
        ("kick, 0 dB", {}, ""),
        ("kick, 0 dB", {"wrong_from_start": 20}, "tracked-cell-wrong"),
        (
            "kick, 0 dB",
            {"wrong_from_start": 300},
            "tracked-wrong tracked-scene-wrong tracked-cell-wrong",
        ),
        ("kick, 0 dB", {"ok_covered": 200}, "tracked-coverage"),
        ("kick, 0 dB", {"ok": 900}, "tracked-ok"),
        ("kick, 0 dB", {"ok_error_sum": 0.2}, "tracked-error"),
        ("bunched_3e-3_low, upper sideband, -20 dB", {"ok": 840}, "comb-ok"),
        ("bunched_3e-3_high, -20 dB", {"ok_error_sum": 0.11}, "comb-error tracked-error"),
        ("lhc, -10 dB", {"ok": 840, "ok_error_sum": 0.13}, "tracked-lhc-ok tracked-lhc-error"),
        ("rfko_chirp, -20 dB", {"ok": 790, "ok_error_sum": 0.5}, "leak-ok leak-error"),
        ("coasting, f_rev -0.001, 0 dB", {"ok": 790, "ok_error_sum": 0.2}, "f-rev-ok f-rev-error"),
        ("rising, IQ, -10 dB", {"ok": 840, "ok_error_sum": 0.2}, "ramp-ok ramp-error"),
        (
            "rising, IQ, -20 dB",
            {"frames": 4000, "ok_error_sum": 0.6},
            "faint-ramp-ok faint-ramp-error",
        ),
        (f"{LEAK_ALONE}, 0 dB", {"ok_from_start": 1}, "exciter-ok"),
    ],
)
def test_each_tracked_limit_can_be_missed(tmp_path, cell, change, missed):
    good = dict.fromkeys(("frames", "ok", "ok_from_start"), 1000)
    good |= {"ok_covered": 700, "ok_error_sum": 0.01, "wrong_from_start": 0}
    results = Results(tmp_path, Draw())
    for scenario in ("tracked", "ramps"):
        for each in SCENARIOS[scenario].cells:
            usual = dict.fromkeys(good, 0) if each.row == LEAK_ALONE else good
            results.add(scenario, "bayes", each, usual | (change if each.name == cell else {}))
    assert [verdict.limit for verdict in verdicts(results) if verdict.failures] == missed.split()


@pytest.mark.parametrize(
    ("cell", "ok_frames", "fails"),
    [("white", 5, False), ("white", 7, True), ("fixed lines", 2, True)],
)
def test_a_known_shortfall_is_held_where_it_is_and_excuses_no_other_cell(
    tmp_path, monkeypatch, cell, ok_frames, fails
):
    known = Shortfall("noise-ok", {"noise: white": {"bayes": 6}}, "")
    monkeypatch.setattr("schottky_tune.benchmark.verdicts.SHORTFALLS", [known])
    results = Results(tmp_path, Draw())
    for each in SCENARIOS["noise"].cells:
        counts = {"no_beam": 1000, "no_beam_ok": ok_frames * (each.name == cell)}
        results.add("noise", "bayes", each, counts)
    assert any(verdict.failures for verdict in verdicts(results)) == fails


def test_each_scenario_is_described_and_each_shortfall_misses_a_limit():
    assert set(SCENARIOS) < set(DESCRIPTIONS)
    for shortfall in SHORTFALLS:
        for method, held in (pair for place in shortfall.held.values() for pair in place.items()):
            low, high = LIMITS[shortfall.limit].ranges[method]
            assert not low <= held <= high


def run(out, *options, scenario="noise"):
    fixed = ["--scenario", scenario, "--frames", "20", "--out", str(out)]
    return main(["benchmark", *fixed, "--estimator", "classical", *options])


def test_a_run_resumes_and_a_missed_limit_fails_the_check(tmp_path, capsys):
    saved = tmp_path / "seed-0-frames-20" / "noise.json"
    assert run(tmp_path, "--check") == 0
    first = json.loads(saved.read_text())

    edited = json.loads(saved.read_text())
    edited["scores"]["bayes"] = first["scores"]["classical"]
    edited["scores"]["classical"]["white"]["no_beam_ok"] = 7
    del edited["scores"]["classical"]["fixed lines"]
    saved.write_text(json.dumps(edited))
    partial = Results(tmp_path, Draw(20))
    assert not any(v.values for v in verdicts(partial) if v.method == "classical")
    assert len(runner.plan(partial, ["noise"], ["classical"], resume=True)) == 1
    capsys.readouterr()
    assert run(tmp_path, "--resume", "--check") == 1
    assert "70 (1) FAIL" in capsys.readouterr().out

    assert run(tmp_path, "--check") == 0
    assert json.loads(saved.read_text())["scores"] == edited["scores"] | first["scores"]


def test_only_the_marked_parts_of_a_page_are_rewritten(tmp_path):
    page = tmp_path / "page.md"
    kept = "<!-- benchmark: noise -->\nnot run now\n<!-- end -->\nAfter.\n"
    page.write_text(f"Before.\n<!-- benchmark: low-snr -->\nold\n<!-- end -->\n{kept}")
    assert run(tmp_path, "--page", str(page), scenario="low-snr") == 0
    text = page.read_text()
    assert text.startswith("Before.\n") and text.endswith(kept)
    assert "old" not in text and "| -25 dB |" in text
    assert page.with_suffix(".png").read_bytes().startswith(b"\x89PNG")


def test_speed_is_stated_in_fft_units(tmp_path, capsys, monkeypatch):
    planes = []

    def chain(acquisition, *arguments, **options):
        planes.append(acquisition.plane)
        return Chain(acquisition, *arguments, **options)

    monkeypatch.setattr("schottky_tune.benchmark.speed.Chain", chain)
    assert run(tmp_path, scenario="speed") == 0
    assert planes.count("both") == planes.count("x")  # even where two cells share their frames
    assert "Raw frame to reading, FFT units" in capsys.readouterr().out
    for _, timed in Results(tmp_path, Draw(20)).of("speed", "classical"):
        assert timed["p99_us"] >= timed["median_us"] > 0 < timed["fft_us"]
        assert timed["warm_p99_us"] > 0
        assert ("fftw_us" in timed) == (importlib.util.find_spec("pyfftw") is not None)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--scenario", "mian"], "unknown scenario 'mian'"),
        (["--estimator", "bays"], "unknown estimator 'bays'"),
        (["--scenario", "noise", "--estimator", "oracle"], "only these estimators"),
        (["--scenario", "lhc"], "--beam-data"),
        (["--beam-data", "absent"], "lhc_doros_hor.npy"),
        (["--quick", "--frames", "50"], "not both"),
        (["--realtime", "--resume"], "--realtime takes only"),
        (["--frames", "0"], "--frames"),
        (["--page", "plain.md"], "needs pairs"),
        (["--frames", "21"], "format version 2"),
        (["--frames", "22"], "damaged"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(tmp_path, monkeypatch, capsys, options, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plain.md").write_text("No markers.\n")
    for frames, content in ((21, '{"version": 2}'), (22, '{"version": 1, "scores": [')):
        folder = tmp_path / "benchmark-results" / f"seed-0-frames-{frames}"
        folder.mkdir(parents=True)
        (folder / "main.json").write_text(content)
    assert main(["benchmark", *options]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


def test_time_taken_by_the_hypervisor_is_a_share_of_the_scenario(tmp_path, monkeypatch):
    times = tmp_path / "stat"
    monkeypatch.setattr("schottky_tune.benchmark.realtime.findings._CPU_TIMES", times)
    findings = Findings()
    times.write_text("cpu 100 0 10 500 0 0 0 40 7 0\ncpu0 1 2 3\n")
    with findings.noting_stolen_time("crowd"):
        times.write_text("cpu 160 0 20 620 0 0 0 50 99 0\ncpu0 4 5 6\n")
    assert findings.checks == [["Time taken by the hypervisor in crowd, %", "5", "", ""]]


def test_two_processes_give_the_scores_of_one(tmp_path):
    assert run(tmp_path / "one", scenario="low-snr") == 0
    assert run(tmp_path / "two", "--processes", "2", scenario="low-snr") == 0
    one, two = (Results(tmp_path / name, Draw(20)) for name in ("one", "two"))
    assert one.of("low-snr", "classical") == two.of("low-snr", "classical") != []


def test_stability_is_the_papers_four_figures_after_the_warm_up():
    tunes = np.array([0.1] * 4 + [0.301, 0.299] * 3)
    found = stability(track([0] * 10)._replace(tune=tunes), consensus=np.full(10, 0.302))
    expected = {"scatter": 1e-3, "jitter": 2e-3, "sigma": 1e-3, "deviation": 2e-3}
    assert found == pytest.approx(expected)
