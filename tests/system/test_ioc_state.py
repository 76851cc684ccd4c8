"""What the IOC writes to disk: settings, the beam-off reference and captures."""

import csv
import os
import resource
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from estimators.reading import Quality
from ioc.client import free_port
from schottky_tune.cli import main

TUNE, QUALITY = 1, 3


def test_settings_and_reference_survive_a_kill_but_not_an_explicit_option(start_ioc, beam):
    ioc = start_ioc(ioc={"reference_frames": 16})
    ioc.put("REFERENCE_TAKE", 1)
    ioc.wait_for("REFERENCE_STATE", "taking")
    ioc.feed(beam(16, present=False))
    ioc.wait_for("REFERENCE_STATE", "in use")
    ioc.put("FREV", 4.9e6)
    ioc.put("TUNE.HIHI", 0.33)
    ioc.put("CROSS_CHECK", "bayes")
    ioc.put("ESTIMATOR", "classical")

    ioc.restart("--set", "estimation.cross_check=classical")
    assert ioc.text("ESTIMATOR") == "classical"
    assert ioc.get("TUNE.HIHI") == ioc.get("TUNE_SLOW.HIHI") == 0.33
    assert ioc.text("REFERENCE_STATE") == "in use"
    assert (ioc.text("CROSS_CHECK"), ioc.get("FREV")) == ("classical", 5e6)
    assert ioc.feed(beam(15, tune=0.35))[-1, QUALITY] == Quality.OK
    assert (ioc.text("ESTIMATOR_RBV"), ioc.text("TUNE.STAT")) == ("classical", "HIHI")

    ioc.put("REFERENCE_CLEAR", 1)
    ioc.wait_for("REFERENCE_STATE", "none")
    assert [path.name for path in ioc.folder.glob("schottky-tune/*/*")] == ["settings.json"]


@pytest.fixture(scope="module")
def capturing(running_ioc, tmp_path_factory):
    folder = tmp_path_factory.mktemp("state")
    (folder / "reference.npz").write_text("not an archive")
    with running_ioc(
        "--sample-type",
        "int16",
        "--state-dir",
        folder,
        "--capture-frames",
        "30",
        ioc={"reference_frames": 16},
    ) as ioc:
        ioc.state, ioc.first_error = folder, ioc.text("LAST_ERROR")
        yield ioc


def test_a_damaged_reference_is_reported_and_kept_aside(capturing):
    (kept,) = capturing.state.glob("reference.npz*")
    assert kept.read_text() == "not an archive"
    assert "damaged" in capturing.first_error
    assert kept.name in capturing.first_error


def test_replay_reproduces_a_capture(capturing, beam, tmp_path):
    samples = list(beam(30, snr_db=-12))
    capturing.feed(samples[:7])  # the ring forgets these
    samples[20] = samples[20][:100]
    capturing.put("RESET", 1)
    live = capturing.feed(samples[:10])
    capturing.put("FREV", 5.0005e6)
    live = np.vstack([live, capturing.feed(samples[10:])])
    capturing.put("CAPTURE", 1)
    assert capturing.text("CAPTURE_STATE") == "saved"  # the put waits for the file

    out = tmp_path / "results.csv"
    assert main(["replay", capturing.text("CAPTURE_FILE"), "--out", str(out)]) == 0
    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert [Quality[row["quality"]] for row in rows] == live[:, QUALITY].tolist()
    ok = np.flatnonzero(live[:, QUALITY] == Quality.OK)
    assert len(ok) > 20
    np.testing.assert_allclose([float(rows[i]["tune"]) for i in ok], live[ok, TUNE], atol=1e-6)


def test_a_replayed_capture_has_the_iocs_stall_and_its_late_frames(start_ioc, beam, tmp_path):
    limits = {"stale_timeout": 2, "max_age": 1, "max_wait": 1}
    ioc = start_ioc("--sample-type", "int16", "--capture-frames", "100", ioc=limits)
    before, after = beam(20, snr_db=-10), beam(12, seed=1, snr_db=-10, coupling_db=10)
    ioc.feed(before)
    reasons = ioc.monitor("REASON")
    ioc.process.send_signal(signal.SIGSTOP)
    time.sleep(1.5)
    ioc.process.send_signal(signal.SIGCONT)
    ioc.feed(beam(1, seed=2, snr_db=-10))
    ioc.wait_for("REASON", "NO_FRAMES")
    time.sleep(0.5)
    ioc.feed(after)
    ioc.put("CAPTURE", 1)
    live = [update.value for update in reasons[1:] if update.value != "NO_FRAMES"]
    assert live[:2] == ["TOO_OLD", "STALL"]

    out = tmp_path / "results.csv"
    main(["replay", ioc.text("CAPTURE_FILE"), "--out", str(out)])
    assert [row["reason"] for row in csv.DictReader(out.read_text().splitlines())][20:] == live


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_full_disk_is_reported_and_leaves_no_half_file(capturing, beam):
    capturing.feed(beam(5))
    files, pid = set(capturing.state.glob("capture*")), capturing.process.pid
    limits = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (50_000, limits[1]))
    capturing.put("CAPTURE", 1)
    assert capturing.text("CAPTURE_STATE") == "failed"
    resource.prlimit(pid, resource.RLIMIT_FSIZE, limits)
    assert "the capture was not written" in capturing.text("LAST_ERROR")
    assert set(capturing.state.glob("capture*")) == files
    assert capturing.feed(beam(5))[-1, QUALITY] == Quality.OK


def test_a_reference_is_not_taken_with_beam_unless_forced(capturing, beam):
    capturing.feed(beam(10))
    capturing.put("REFERENCE_TAKE", 1)
    assert "REFERENCE_TAKE was refused" in capturing.text("LAST_ERROR")

    capturing.feed(beam(10, present=False))
    capturing.put("REFERENCE_TAKE", 1)
    capturing.wait_for("REFERENCE_STATE", "taking")
    capturing.feed([*beam(6, present=False, seed=1), *beam(12)])
    assert "abandoned" in capturing.text("LAST_ERROR")
    assert capturing.text("REFERENCE_STATE") == "none"

    capturing.put("REFERENCE_FORCE", 1)
    capturing.wait_for("REFERENCE_STATE", "taking")
    capturing.feed(beam(16))
    capturing.wait_for("REFERENCE_STATE", "in use")
    capturing.put("REFERENCE_CLEAR", 1)
    capturing.wait_for("REFERENCE_STATE", "none")


def test_a_clearing_that_cannot_be_saved_is_reported_and_tried_again(capturing, beam, wait_until):
    capturing.put("RESET", 1)
    capturing.put("REFERENCE_TAKE", 1)
    capturing.wait_for("REFERENCE_STATE", "taking")
    capturing.feed(beam(16, present=False))
    capturing.wait_for("REFERENCE_STATE", "in use")
    away = capturing.state.rename(capturing.state.with_name("unmounted"))
    capturing.put("REFERENCE_CLEAR", 1)
    wait_until(lambda: "a restart would undo it" in capturing.text("LAST_ERROR"))
    away.rename(capturing.state)
    wait_until(lambda: not (capturing.state / "reference.npz").exists())


def test_a_second_ioc_is_refused_the_folder_and_warned_of_the_prefix(
    capturing, wait_until, tmp_path
):
    command = [sys.executable, "-m", "schottky_tune", "serve", "--prefix", capturing.prefix]
    own_port = {"EPICS_CAS_SERVER_PORT": str(free_port())}
    options = {"env": os.environ | capturing.environment | own_port, "text": True}
    refused = subprocess.run(
        [*command, "--state-dir", capturing.state], capture_output=True, timeout=60, **options
    )
    assert refused.returncode == 2
    assert f"another IOC is using the state folder {capturing.state}" in refused.stderr
    assert "already served" not in capturing.log.read_text()

    log = tmp_path / "log"
    with (
        log.open("w") as errors,
        subprocess.Popen([*command, "--state-dir", tmp_path], stderr=errors, **options) as twin,
    ):
        try:
            wait_until(lambda: "Serving" in log.read_text(), "the second IOC", 300)
        finally:
            twin.kill()
    assert f"already served by 127.0.0.1:{capturing.port}" in log.read_text()


def test_after_a_kill_in_a_ramp_f_rev_is_not_trusted(capturing, beam, wait_until):
    def is_marked():
        capturing.put("FREV", next(ramp))
        return '"settled": false' in (capturing.state / "settings.json").read_text()

    ramp = iter(range(5_000_001, 6_000_000))
    capturing.put("ESTIMATOR", "bayes")
    wait_until(is_marked)
    (unfinished := capturing.state / "capture-1.npz.part").touch()
    capturing.restart("--sample-type", "int16", "--state-dir", capturing.state)
    assert not unfinished.exists()
    assert Quality.OK not in capturing.feed(beam(12))[:, QUALITY]
    assert capturing.text("REASON") == "F_REV_OLD"
    capturing.put("FREV", 5e6)
    assert capturing.feed(beam(6, seed=1))[-1, QUALITY] == Quality.OK
