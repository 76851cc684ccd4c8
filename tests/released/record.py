"""Record a release's names, and a small file in each of its formats, for later ones to keep.

Run it once, in a checkout of the release, and never edit what it wrote:

    PYTHONPATH=. python path/to/tests/released/record.py path/to/tests/released/VERSION

0.1.0 is commit 18f0f29, and 0.2.0 is 0c5334f, whose VERSION still read 0.1.0.
"""

import json
import os
import runpy
import shutil
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import names
import yaml

from estimators.deep.architecture import ARCHITECTURES, Architecture
from ioc.client import free_port, loopback_environment
from schottky_tune import simulate
from schottky_tune.cli import main
from schottky_tune.settings import load_settings
from schottky_tune.training import trainer

SMALL = {
    "acquisition": {"sample_rate": 1e6, "f_rev": 1e6, "frame_length": 256, "grid_bins": 512},
    "simulation": {
        "beam": {"snr_db": 10, "width": 5e-3},
        "trajectory": {"shape": "constant", "tune": 0.31},
        "digitiser": {"sample_type": "int16"},
    },
}
FRAMES, REFERENCE_FRAMES = 6, 16
BOTH_PLANES = {"channels": 2, "plane": "both"}
CYCLES, CYCLE_FRAMES = 2, 10
TINY_NETWORK = Architecture(output="peaks", channels=2, blocks=1, groups=1, stride=8)
OPTIONAL_PARTS = {
    "simulation.ramp": {"f_rev_end": 5.1e6, "frames": 100},
    "simulation.cycle": {"pause_frames": 20},
    "simulation.faults.gaps": [{"start": 150, "frames": 50, "jump": 0.025}],
    "simulation.faults.lines": [{"frequency": 36.2e6, "level_db": 30}],
}


def run(*arguments):
    assert main([str(argument) for argument in arguments]) == 0


def record_settings(out):
    """The shipped files and one with every key, each beside the values that it gave."""
    shutil.copytree("config", out)
    every_key = load_settings("config/reference.yaml", OPTIONAL_PARTS).model_dump(mode="json")
    (out / "every-key.yaml").write_text(yaml.safe_dump(every_key, sort_keys=False))
    for path in sorted(out.glob("*.yaml")):
        values = load_settings(path).model_dump(mode="json", exclude_unset=True)
        path.with_suffix(".json").write_text(json.dumps(values) + "\n")


def record_training(out, config):
    command = ["train", "--config", config, "--frames", 100, "--epochs", 2, "--device", "cpu"]
    with mock.patch.dict(ARCHITECTURES, compact=TINY_NETWORK):
        until_it_finds_the_tune = ["--frames", 2000, "--epochs", 6, "--learning-rate", 0.02]
        run(*command, *until_it_finds_the_tune, "--out", out / "weights.safetensors")
        schedule = trainer.learning_rate_factor

        def stop_in_second_epoch(step, steps_per_epoch, epochs):
            if step == steps_per_epoch:
                raise OSError("stopped, to leave a checkpoint")
            return schedule(step, steps_per_epoch, epochs)

        with mock.patch.object(trainer, "learning_rate_factor", stop_in_second_epoch):
            assert main([*map(str, command), "--out", str(out / "stopped.safetensors")]) == 2


@contextmanager
def running_ioc(state, scratch, capture_frames, **acquisition):
    """An IOC on the port of the environment. Its state folder is kept as `state`."""
    import epics

    port = int(os.environ["EPICS_CA_SERVER_PORT"])
    folder = scratch / state.name
    options = ["--sample-type", "int16", "--state-dir", folder]
    sections = {
        "acquisition": SMALL["acquisition"] | acquisition,
        "ioc": {"reference_frames": REFERENCE_FRAMES, "capture_frames": capture_frames},
    }
    ioc = runpy.run_path("tests/system/conftest.py")["Ioc"](epics, port, scratch, options, sections)
    try:
        yield ioc.wait_until_serving()
    finally:
        ioc.stop()
        shutil.copytree(folder, state)


def record_ioc(out, config, scratch):
    """Its saved state and a capture. Gives the lines about its PVs."""
    with running_ioc(out / "state", scratch, FRAMES) as ioc:
        ioc.put("REFERENCE_TAKE", 1)
        ioc.wait_for("REFERENCE_STATE", "taking")
        noise = simulate(REFERENCE_FRAMES, config, beam={"present": False})
        ioc.feed(frame.samples for frame in noise)
        ioc.wait_for("REFERENCE_STATE", "in use")
        ioc.put("FREV", 1.0001e6)
        ioc.put("ESTIMATOR", "classical")
        ioc.put("CROSS_CHECK", "bayes")
        ioc.put("TUNE.HIHI", 0.33)
        ioc.put("TUNE.HHSV", "MINOR")
        ioc.put("SIGMA.MDEL", 1e-4)
        ioc.feed(frame.samples for frame in simulate(FRAMES, config))
        ioc.put("CAPTURE", 1)
        ioc.wait_for("CAPTURE_STATE", "saved")
        return list(names.pv_names(ioc, scratch / "db"))


def record_both_planes(out, config, scratch):
    """Saved live settings, and a capture with events. Gives the lines about its PVs."""
    with running_ioc(out / "both-planes", scratch, CYCLES * CYCLE_FRAMES, **BOTH_PLANES) as ioc:
        for cycle in range(CYCLES):
            ioc.put("CYCLE_START", 1)
            frames = simulate(CYCLE_FRAMES, config, seed=cycle, **BOTH_PLANES)
            ioc.feed(frame.samples for frame in frames)
            ioc.put("TUNE_RANGE", [0.25, 0.35])
            ioc.put("Y:TUNE_RANGE", [0.05, 0.5])
            ioc.put("NOTCHES", [1.2e5, 0.0])
            ioc.put("MAX_SIGMA", 0.004)
            ioc.put("RESET", 1)
        ioc.put("CYCLE_START", 1)
        ioc.put("CAPTURE", 1)
        return list(names.pv_names(ioc, scratch / "db"))


def record(out, scratch):
    out.mkdir()
    config = out / "small.yaml"
    config.write_text(yaml.safe_dump(SMALL))
    record_settings(out / "settings")
    for name in ("recording.npz", "recording.h5", "recording.npy"):
        run("simulate", "--config", config, "--frames", FRAMES, "--out", out / name)
    os.environ.update(loopback_environment(free_port()))
    facts = {
        "python": list(names.python_names()),
        "commands": list(names.command_names()),
        "settings": list(names.setting_names()),
        "columns": names.column_names(out / "recording.npz", scratch),
        "pvs": record_ioc(out, config, scratch),
        "pvs of both planes": record_both_planes(out, config, scratch),
    }
    (capture,) = out.glob("both-planes/capture-*Z.npz")
    facts["columns of a capture"] = names.capture_column_names(capture, scratch)
    (out / "names.json").write_text(json.dumps(facts, indent=1) + "\n")
    record_training(out, config)
    run("benchmark", "--scenario", "main", "--estimator", "bayes", "--frames", 20, "--out", scratch)
    (scores,) = scratch.glob("seed-*/main.json")
    (out / "scores" / scores.parent.name).mkdir(parents=True)
    shutil.copy(scores, out / "scores" / scores.parent.name)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        record(Path(sys.argv[1]), Path(folder))
