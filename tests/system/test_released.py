"""Programs written against each release keep working, and the files that it stored open whole.

tests/released/record.py made the expected names and the files, by running those releases.
"""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import safetensors.numpy
import yaml

from estimators.deep.weights import load_map_weights, read_weights
from schottky_tune import Quality, __version__, replay
from schottky_tune.benchmark import runner
from schottky_tune.benchmark.results import Results
from schottky_tune.benchmark.sequences import Draw
from schottky_tune.cli import main
from schottky_tune.recordings import Selection, open_recording
from schottky_tune.settings import load_settings
from tests.released import names

RELEASED = Path(__file__).resolve().parents[1] / "released"
RELEASES = sorted(path.parent for path in RELEASED.glob("*/names.json"))
WITH_BOTH_PLANES = [release for release in RELEASES if (release / "both-planes").exists()]
TUNE, BIN_WIDTH = 0.31, 1 / 256  # of the recorded beam and its frames


@pytest.fixture(scope="module", params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


def lost(release, kind, lines):
    return sorted(set(json.loads((release / "names.json").read_text())[kind]) - set(lines))


def assert_holds(tree, released, key=""):
    """`tree` has every value of `released`, and may have more keys."""
    if isinstance(released, dict):
        for name, value in released.items():
            assert_holds(tree[name], value, f"{key}.{name}")
    elif isinstance(released, list):
        for item, value in zip(tree, released, strict=True):
            assert_holds(item, value, key)
    else:
        assert tree == released, key


def assert_reads_the_tune(readings):
    *_, last = readings
    assert last.quality <= Quality.WEAK
    assert last.tune == pytest.approx(TUNE, abs=2 * BIN_WIDTH)


@pytest.mark.parametrize(
    ("kind", "describe"),
    [
        ("python", names.python_names),
        ("commands", names.command_names),
        ("settings", names.setting_names),
    ],
)
def test_names_are_kept(release, kind, describe):
    assert lost(release, kind, describe()) == []


def test_result_columns_are_kept(release, tmp_path):
    assert lost(release, "columns", names.column_names(release / "recording.npz", tmp_path)) == []


def test_this_version_is_past_every_release():
    def numbers(version):
        return [int(part) for part in version.split(".")]

    assert numbers(__version__) > max(numbers(release.name) for release in RELEASES)


@pytest.fixture(scope="module")
def upgraded_ioc(release, running_ioc, tmp_path_factory):
    """Today's IOC, started on the state that the release left."""
    state = shutil.copytree(release / "state", tmp_path_factory.mktemp("upgrade") / "state")
    acquisition = yaml.safe_load((release / "small.yaml").read_text())["acquisition"]
    with running_ioc("--state-dir", state, acquisition=acquisition) as ioc:
        yield ioc


def test_pvs_are_kept(release, upgraded_ioc, tmp_path):
    assert lost(release, "pvs", names.pv_names(upgraded_ioc, tmp_path)) == []


@pytest.mark.parametrize("earlier", WITH_BOTH_PLANES, ids=lambda path: path.name)
def test_both_planes_keep_their_pvs_and_live_settings(earlier, start_ioc, tmp_path):
    state = shutil.copytree(earlier / "both-planes", tmp_path / "state")
    acquisition = yaml.safe_load((earlier / "small.yaml").read_text())["acquisition"]
    acquisition |= {"channels": 2, "plane": "both"}
    ioc = start_ioc("--state-dir", state, acquisition=acquisition)
    assert lost(earlier, "pvs of both planes", names.pv_names(ioc, tmp_path / "db")) == []
    assert ioc.get("TUNE_RANGE").tolist() == [0.25, 0.35]
    assert ioc.get("Y:TUNE_RANGE").tolist() == [0.05, 0.5]
    assert ioc.get("NOTCHES")[0] == 1.2e5
    assert ioc.get("MAX_SIGMA") == 0.004


@pytest.mark.parametrize("earlier", WITH_BOTH_PLANES, ids=lambda path: path.name)
def test_a_capture_keeps_its_events_and_its_tables(earlier, tmp_path):
    (capture,) = earlier.glob("both-planes/capture-*Z.npz")
    columns = names.capture_column_names(capture, tmp_path)
    assert lost(earlier, "columns of a capture", columns) == []
    with np.load(capture) as file:
        stored = json.loads(file["events"].item())
    with open_recording(capture, Selection(), None, {}) as recording:
        events = [event.model_dump(mode="json") for event in recording.events.values()]
    assert_holds(events, stored)
    assert_reads_the_tune(replay(capture))


def test_the_ioc_restores_its_settings_and_reference(upgraded_ioc):
    ioc = upgraded_ioc
    assert ioc.text("LAST_ERROR") == ""
    assert (ioc.text("ESTIMATOR"), ioc.text("CROSS_CHECK")) == ("classical", "bayes")
    assert (ioc.get("TUNE.HIHI"), ioc.text("TUNE.HHSV")) == (0.33, "MINOR")
    assert (ioc.get("FREV"), ioc.get("SIGMA.MDEL")) == (1.0001e6, 1e-4)
    assert ioc.text("REFERENCE_STATE") == "in use"


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*/settings/*.yaml")), ids=lambda p: p.stem)
def test_settings_keep_their_values(path):
    released = json.loads(path.with_suffix(".json").read_text())
    assert_holds(load_settings(path).model_dump(mode="json"), released)


@pytest.mark.parametrize("pattern", ["recording.npz", "recording.h5", "state/capture-*Z.npz"])
def test_a_recording_opens_whole(release, pattern):
    (path,) = release.glob(pattern)
    with h5py.File(path) if path.suffix == ".h5" else np.load(path) as file:
        stored = {name: np.asarray(file[name]) for name in file}
    with open_recording(path, Selection(), None, {}) as recording:
        frames, settings = list(recording), recording.settings.model_dump(mode="json")
    np.testing.assert_array_equal([frame.samples for frame in frames], stored["samples"])
    np.testing.assert_array_equal([frame.f_rev_hz for frame in frames], stored["f_rev"])
    released = json.loads(stored["settings"].item())
    if path.name.startswith("capture"):  # it has been moved since, together with its reference
        released["acquisition"]["reference_spectrum"] = str(path.with_suffix(".reference.npz"))
    else:
        np.testing.assert_array_equal(
            [frame.true_tunes[0] for frame in frames], stored["true_tune"]
        )
    assert_holds(settings, released)
    assert_reads_the_tune(replay(path))


def test_bare_samples_are_read_with_a_stored_reference(release):
    reference = release / "state/reference.npz"
    assert_reads_the_tune(
        replay(release / "recording.npy", release / "small.yaml", reference_spectrum=reference)
    )


def test_weights_load_and_run(release):
    path = release / "weights.safetensors"
    np.testing.assert_equal(load_map_weights(path).tensors, safetensors.numpy.load_file(path))
    readings = replay(release / "recording.npz", estimator="deep", weights=path, device="cpu")
    assert_reads_the_tune(readings)


def test_training_goes_on_from_a_checkpoint(release, tmp_path, monkeypatch):
    pytest.importorskip("torch")
    from schottky_tune.training import trainer

    checkpoint = Path(shutil.copy(release / "stopped.safetensors.checkpoint", tmp_path))
    saved, steps, schedule = read_weights(checkpoint), [], trainer.learning_rate_factor

    def noted(step, *rest):
        steps.append(step)
        return schedule(step, *rest)

    monkeypatch.setattr(trainer, "learning_rate_factor", noted)
    out = checkpoint.with_suffix("")
    options = [
        "--config",
        str(release / "small.yaml"),
        "--frames",
        "100",
        "--epochs",
        "2",
        "--device",
        "cpu",
    ]
    assert main(["train", *options, "--out", str(out), "--resume"]) == 0
    assert steps[0] == saved.training["step"] > 0
    assert load_map_weights(out).architecture == saved.architecture


def test_a_benchmark_resumes_from_its_scores(release, tmp_path, monkeypatch):
    out = shutil.copytree(release / "scores", tmp_path / "scores")
    (path,) = out.glob("*/main.json")
    released = json.loads(path.read_text())["scores"]["bayes"]
    monkeypatch.setattr(runner, "run", lambda task, _: pytest.fail(f"{task} was run again"))
    options = ["--scenario", "main", "--estimator", "bayes", "--frames", "20"]
    assert main(["benchmark", *options, "--out", str(out), "--resume"]) == 0
    kept = Results(out, Draw(20, 0, None)).of("main", "bayes")
    assert {cell.name: score for cell, score in kept} == released
