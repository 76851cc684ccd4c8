"""A cycling machine, whose digitiser and timing system are a pythonSoftIOC."""

import csv
import os
import subprocess
import sys
import threading
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

from estimators.reading import Quality
from schottky_tune.cli import main
from schottky_tune.simulation import Scene, Simulator

ROOT = Path(__file__).resolve().parents[2]
NUMBER, TUNE, SIGMA, QUALITY = range(4)
MINOR, MAJOR, INVALID = 1, 2, 3
CYCLES, WITH_BEAM, LENGTH = 20, 80, 90
PHASE = np.arange(LENGTH) / WITH_BEAM
TRUTH = np.where(PHASE < 1, 0.3 + 0.02 * PHASE + 0.003 * np.sin(2 * np.pi * PHASE), np.nan)


def simulator(seed, snr_db=-12):
    beam = {"beam": {"snr_db": snr_db}, "trajectory": {"shape": "constant", "tune": 0}}
    return Simulator(Scene(digitiser={"sample_type": "int16"}, **beam), seed)


def one_cycle(machine, tunes):
    return [machine.next_frame(np.nan_to_num(q), bool(np.isfinite(q))).samples for q in tunes]


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


@pytest.fixture(scope="module")
def timing(running_digitiser):
    machine = simulator(seed=1)
    samples = np.vstack([one_cycle(machine, TRUTH) for _ in range(CYCLES)])
    with running_digitiser(samples, 5e6) as digitiser:
        yield digitiser


@pytest.fixture(scope="module")
def ring(running_ioc, timing):
    """Its `send` has the digitiser post those frames, and gives their RESULTs."""
    with running_ioc(
        *("--source-pv", "ADC:WAVE", "--sample-type", "int16", "--capture-frames", "2000"),
        *("--cycle-pv", "ADC:CYCLE", "--cycle-type-pv", "ADC:TYPE", "--gate-pv", "ADC:GATE"),
        environment={"EPICS_CA_ADDR_LIST": f"127.0.0.1:{timing.port}"},
        ioc={"cycle_points": 128},
    ) as ioc:
        ioc.wait_for("SOURCE", "connected")
        heard, results = threading.Semaphore(0), []
        monitor = ioc.epics.ca.create_subscription(
            ioc.channel("RESULT"),
            callback=lambda value, **_: (results.append(value.copy()), heard.release()),
        )
        assert heard.acquire(timeout=30)

        def send(indices):
            for index in indices:
                timing.do(f"wave.set(fresh({index}), timestamp=time.time())")
                assert heard.acquire(timeout=30)
            return np.array(results[-len(indices) :])

        ioc.send = send
        yield ioc
        ioc.epics.ca.clear_subscription(monitor[2])


@pytest.fixture(scope="module")
def twenty_cycles(ring, timing):
    """The live results by cycle, and what the IOC has posted and captured after the last."""
    timing.do("gate.set(1)")
    ring.wait_for("GATE", "open")
    live = []
    for cycle in range(CYCLES):
        timing.do("trigger()")
        live.append(ring.send(range(cycle * LENGTH, (cycle + 1) * LENGTH)))
    timing.do("trigger()")
    ring.wait_for("CYCLE_NUMBER", CYCLES)
    ring.put("CAPTURE", 1)
    names = ("TIME", "TUNE", "SIGMA", "MEAN", "SPREAD", "RESONANCE", "COUNT", "TYPE", "NUMBER")
    posted = {name.lower(): ring.read(f"CYCLE_{name}") for name in names}
    return np.array(live), posted, ring.text("CAPTURE_FILE")


def test_the_mean_of_twenty_cycles_has_under_a_third_of_the_live_error(twenty_cycles):
    live, posted, _ = twenty_cycles
    tune, sigma, mean, spread = (
        posted[name].value[:LENGTH] for name in ("tune", "sigma", "mean", "spread")
    )
    live_error = rms(np.where(live[..., QUALITY] == Quality.OK, live[..., TUNE] - TRUTH, np.nan))
    assert rms(mean - TRUTH) < live_error / 3
    assert rms(spread) < 0.7 * live_error  # each cycle is smoothed
    # Before frame 8, sigma also covers a shape that is not yet known, which does not scatter.
    assert 0.5 < rms(spread[8:]) / rms(sigma[8:]) < 2
    assert np.isfinite(mean[8:WITH_BEAM]).all()
    np.testing.assert_array_equal(np.isfinite(tune), live[-1, :, QUALITY] == Quality.OK)
    assert (live[:, 0, QUALITY] != Quality.OK).all()


def test_a_cycles_pvs_belong_together(twenty_cycles):
    _, posted, _ = twenty_cycles
    assert len({(update.stamp_ns, update.severity) for update in posted.values()}) == 1
    assert (posted["count"].value, posted["type"].value) == (CYCLES, "protons")
    padding = np.full(128 - LENGTH, np.nan)
    np.testing.assert_allclose(
        posted["time"].value, np.r_[(np.arange(LENGTH) + 0.5) * 1.024e-3, padding]
    )
    np.testing.assert_allclose(posted["resonance"].value, np.r_[[1 / 3] * LENGTH, padding])


def test_replay_gives_and_draws_the_same_cycle(twenty_cycles, tmp_path, monkeypatch):
    _, posted, capture = twenty_cycles
    figures, out, cycles = [], tmp_path / "out.csv", tmp_path / "cycles.csv"
    monkeypatch.setattr(Figure, "savefig", lambda page, path, **_: figures.append(page))
    options = ["--cycles", cycles, "--plot", tmp_path / "plot.png", "--smooth", "--out", out]
    assert main(["replay", capture, *map(str, options)]) == 0
    rows = list(csv.DictReader(cycles.read_text().splitlines()))
    assert len(rows) == CYCLES * LENGTH
    assert (rows[-1]["cycle"], rows[-1]["type"]) == (str(CYCLES), "protons")
    for name in ("time", "tune", "sigma", "mean", "spread"):
        replayed = [float(row[name]) for row in rows[-LENGTH:]]
        np.testing.assert_allclose(replayed, posted[name].value[:LENGTH], atol=1e-9)
    drawn = {line.get_label(): line.get_ydata() for ax in figures[0].axes for line in ax.lines}
    tune = posted["tune"].value[:LENGTH]
    np.testing.assert_allclose(drawn["Cycle 20 ± sigma"], tune, atol=1e-9)
    np.testing.assert_allclose(drawn["Mean of 20 ± spread"], posted["mean"].value[:LENGTH])
    smoothed = [float(row["tune"]) for row in csv.DictReader(out.read_text().splitlines())]
    assert rms(smoothed[-LENGTH:] - tune) < 1e-9


def test_bad_triggers_are_reported_and_cost_no_result(ring, timing, twenty_cycles, wait_until):
    def cycle(frames, state):
        number, results = ring.get("CYCLE_NUMBER"), ring.send(frames)
        timing.do("trigger()")
        ring.wait_for("CYCLE_NUMBER", number + 1)
        assert ring.text("CYCLE_STATE") == state
        assert (np.diff(results[:, NUMBER]) == 1).all()
        return results

    ring.send(range(3))
    timing.do("trigger()")
    wait_until(lambda: "doubled trigger" in ring.text("LAST_ERROR"))
    assert ring.read("CYCLE_STATE").severity == MINOR
    cycle(range(3, LENGTH), "good")
    mean = ring.get("CYCLE_MEAN")
    assert rms(ring.get("CYCLE_TUNE")[:LENGTH] - TRUTH) < 5e-4

    results = cycle(range(LENGTH, 3 * LENGTH), "missed trigger")
    assert (results[130 : LENGTH + WITH_BEAM, QUALITY] == Quality.OK).mean() > 0.9
    assert "raise cycle_points" in ring.log.read_text()
    assert ring.read("CYCLE_MEAN").severity == MINOR
    np.testing.assert_array_equal(ring.get("CYCLE_MEAN"), mean)

    timing.do("kind.set('carbon')")
    cycle(range(30), "good")
    assert (ring.text("CYCLE_TYPE"), ring.get("CYCLE_COUNT")) == ("carbon", 1)


def alarms(ring):
    """The exported alarms that are raised, once their delays have passed."""
    raised = {}
    for pv in ElementTree.parse(ROOT / "db/alarms.xml").iter("pv"):
        name = pv.get("name").removeprefix("SCHOTTKY:")
        _, other, condition = (pv.findtext("filter") or "'SCHOTTKY:GATE' >= 0").split("'")
        is_enabled = eval(f"{ring.get(other.removeprefix('SCHOTTKY:'))} {condition}")
        if is_enabled and ring.read(name).severity:
            raised[name] = int(pv.findtext("delay"))
    return raised


def test_the_gate_mutes_the_alarms_outside_and_raises_one_inside(
    ring, timing, twenty_cycles, tmp_path, wait_until
):
    timing.do("gate.set(0)")
    ring.wait_for("GATE", "closed")
    assert (ring.send(range(20))[:, QUALITY] == Quality.NO_SIGNAL).all()
    ring.wait_for("REASON_SLOW", "OUTSIDE_GATE")
    assert alarms(ring) == {}

    timing.do("gate.set(1)")
    wait_until(lambda: ring.text("GATE") != "closed")
    assert ring.send(range(20, 30))[-1, QUALITY] == Quality.OK
    ring.wait_for("GATE", "open")
    ring.put("CAPTURE", 1)
    assert main(["replay", ring.text("CAPTURE_FILE"), "--out", str(tmp_path / "out.csv")]) == 0
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [row["reason"] for row in rows[-30:-9]] == ["OUTSIDE_GATE"] * 20 + [""]

    ring.send(range(WITH_BEAM, LENGTH))
    ring.wait_for("GATE", "open, no beam")
    wait_until(lambda: alarms(ring) == {"GATE": 0, "QUALITY_SLOW": 10})

    timing.do("gate.set(1, severity=3, alarm=1)")
    ring.wait_for("GATE", "unknown")
    assert ring.send(range(20))[-1, QUALITY] == Quality.WEAK
    assert "ADC:GATE is INVALID" in ring.text("LAST_ERROR")


def test_the_example_shrinks_a_repeating_error(ioc, timing):
    """The machine takes up the table at each cycle's start."""
    error, machine, errors = TRUTH - 0.31, simulator(seed=2, snr_db=-5), []
    addresses = {"EPICS_CA_ADDR_LIST": f"127.0.0.1:{ioc.port} 127.0.0.1:{timing.port}"}
    command = [sys.executable, ROOT / "examples/feed_forward.py", ioc.prefix, "ADC:TABLE"]
    timing.do(f"table.set(numpy.zeros({LENGTH}))")
    with subprocess.Popen(
        [*command, "--target", "0.31"],
        env=os.environ | ioc.environment | addresses,
        stdout=subprocess.PIPE,
        text=True,
    ) as example:
        try:
            assert any("waiting" in line for line in example.stdout)
            for cycle in range(7):
                table = timing.ask("table.get().tolist()")
                ioc.put("CYCLE_START", 1)
                if cycle:
                    assert "RMS error" in example.stdout.readline()
                for index, frame in enumerate(one_cycle(machine, 0.31 + error + table)):
                    ioc.put("RAW", frame.tolist(), wait=index % 10 == 9)
                errors.append(rms((error + table)[8:]))
        finally:
            example.kill()
    assert errors[0] > errors[2] > errors[3] > errors[4]
    assert max(errors[-2:]) < errors[0] / 15
