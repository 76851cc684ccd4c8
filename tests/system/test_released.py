"""Programs written against release 0.1.0 keep working, and the files that it stored open whole.

tests/released/record.py made the expected names and the files, by running that release.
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
from schottky_tune import Quality, replay
from schottky_tune.benchmark import runner
from schottky_tune.benchmark.results import Results
from schottky_tune.benchmark.sequences import Draw
from schottky_tune.cli import main
from schottky_tune.recordings import Selection, open_recording
from schottky_tune.settings import load_settings
from tests.released import names

RELEASE = Path(__file__).resolve().parents[1] / "released/0.1.0"
CONFIG = RELEASE / "small.yaml"
(CAPTURE,) = RELEASE.glob("state/capture-*Z.npz")
TUNE, BIN_WIDTH = 0.31, 1 / 256  # of the recorded beam and its frames


def lost(kind, lines):
    return sorted(set(json.loads((RELEASE / "names.json").read_text())[kind]) - set(lines))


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
def test_names_are_kept(kind, describe):
    assert lost(kind, describe()) == []


def test_result_columns_are_kept(tmp_path):
    assert lost("columns", names.column_names(RELEASE / "recording.npz", tmp_path)) == []


@pytest.fixture(scope="module")
def upgraded_ioc(running_ioc, tmp_path_factory):
    """Today's IOC, started on the state that the release left."""
    state = shutil.copytree(RELEASE / "state", tmp_path_factory.mktemp("upgrade") / "state")
    acquisition = yaml.safe_load(CONFIG.read_text())["acquisition"]
    with running_ioc("--state-dir", state, acquisition=acquisition) as ioc:
        yield ioc


def test_pvs_are_kept(upgraded_ioc, tmp_path):
    assert lost("pvs", names.pv_names(upgraded_ioc, tmp_path)) == []


def test_the_ioc_restores_its_settings_and_reference(upgraded_ioc):
    ioc = upgraded_ioc
    assert ioc.text("LAST_ERROR") == ""
    assert (ioc.text("ESTIMATOR"), ioc.text("CROSS_CHECK")) == ("classical", "bayes")
    assert (ioc.get("TUNE.HIHI"), ioc.text("TUNE.HHSV")) == (0.33, "MINOR")
    assert (ioc.get("FREV"), ioc.get("SIGMA.MDEL")) == (1.0001e6, 1e-4)
    assert ioc.text("REFERENCE_STATE") == "in use"


@pytest.mark.parametrize("path", sorted(RELEASE.glob("settings/*.yaml")), ids=lambda p: p.stem)
def test_settings_keep_their_values(path):
    released = json.loads(path.with_suffix(".json").read_text())
    assert_holds(load_settings(path).model_dump(mode="json"), released)


@pytest.mark.parametrize(
    "path",
    [RELEASE / "recording.npz", RELEASE / "recording.h5", CAPTURE],
    ids=["npz", "hdf5", "capture"],
)
def test_a_recording_opens_whole(path):
    with h5py.File(path) if path.suffix == ".h5" else np.load(path) as file:
        stored = {name: np.asarray(file[name]) for name in file}
    with open_recording(path, Selection(), None, {}) as recording:
        frames, settings = list(recording), recording.settings.model_dump(mode="json")
    np.testing.assert_array_equal([frame.samples for frame in frames], stored["samples"])
    np.testing.assert_array_equal([frame.f_rev_hz for frame in frames], stored["f_rev"])
    released = json.loads(stored["settings"].item())
    if path == CAPTURE:  # it has been moved since, together with its reference
        released["acquisition"]["reference_spectrum"] = str(path.with_suffix(".reference.npz"))
    else:
        np.testing.assert_array_equal(
            [frame.true_tunes[0] for frame in frames], stored["true_tune"]
        )
    assert_holds(settings, released)
    assert_reads_the_tune(replay(path))


def test_bare_samples_are_read_with_a_stored_reference():
    reference = RELEASE / "state/reference.npz"
    assert_reads_the_tune(replay(RELEASE / "recording.npy", CONFIG, reference_spectrum=reference))


def test_weights_load_and_run():
    path = RELEASE / "weights.safetensors"
    np.testing.assert_equal(load_map_weights(path).tensors, safetensors.numpy.load_file(path))
    readings = replay(RELEASE / "recording.npz", estimator="deep", weights=path, device="cpu")
    assert_reads_the_tune(readings)


def test_training_goes_on_from_a_checkpoint(tmp_path, monkeypatch):
    pytest.importorskip("torch")
    from schottky_tune.training import trainer

    checkpoint = Path(shutil.copy(RELEASE / "stopped.safetensors.checkpoint", tmp_path))
    saved, steps, schedule = read_weights(checkpoint), [], trainer.learning_rate_factor

    def noted(step, *rest):
        steps.append(step)
        return schedule(step, *rest)

    monkeypatch.setattr(trainer, "learning_rate_factor", noted)
    out = checkpoint.with_suffix("")
    options = ["--config", str(CONFIG), "--frames", "100", "--epochs", "2", "--device", "cpu"]
    assert main(["train", *options, "--out", str(out), "--resume"]) == 0
    assert steps[0] == saved.training["step"] > 0
    assert load_map_weights(out).architecture == saved.architecture


def test_a_benchmark_resumes_from_its_scores(tmp_path, monkeypatch):
    out = shutil.copytree(RELEASE / "scores", tmp_path / "scores")
    (path,) = out.glob("*/main.json")
    released = json.loads(path.read_text())["scores"]["bayes"]
    monkeypatch.setattr(runner, "run", lambda task, _: pytest.fail(f"{task} was run again"))
    options = ["--scenario", "main", "--estimator", "bayes", "--frames", "20"]
    assert main(["benchmark", *options, "--out", str(out), "--resume"]) == 0
    kept = Results(out, Draw(20, 0, None)).of("main", "bayes")
    assert {cell.name: score for cell, score in kept} == released
