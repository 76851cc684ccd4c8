"""A p4p client beside a libca client, on one IOC."""

import math
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from p4p.client.thread import Context, RemoteError

from ioc.client import free_port
from ioc.pv_table import RESULT_ELEMENTS, pv_table
from schottky_tune.cli import main

STALLING_CLIENT = """
import sys, threading
from p4p.client.thread import Context
context, heard = Context("pva"), threading.Semaphore(0)
monitors = [context.monitor(name, lambda _: heard.release()) for name in sys.argv[1:]]
[heard.acquire() for _ in monitors]
print("ready", flush=True)
sys.stdin.read()
"""


@pytest.fixture(scope="module")
def both(running_ioc):
    ports = {f"EPICS_PVA_{kind}_PORT": str(free_port()) for kind in ("SERVER", "BROADCAST")}
    with running_ioc("--pva", "--sample-type", "int16", environment=ports) as ioc:
        yield ioc


@pytest.fixture
def pva(both):
    with Context("pva", conf=both.environment, useenv=False, nt=False) as context:
        yield context
    both.end_monitors()


@pytest.fixture
def monitor(both, pva, wait_until):
    subscriptions = []

    def start(name):
        updates, request = [], "record[queueSize=1000]"
        subscriptions.append(pva.monitor(both.prefix + name, updates.append, request))
        wait_until(lambda: updates, f"the first value of {name}")
        return updates

    yield start
    for subscription in subscriptions:
        subscription.close()


def as_update(value):
    """As the libca client's."""
    plain = value.value.index if "NTEnum" in value.getID() else value.value
    stamp_ns = value.timeStamp.secondsPastEpoch * 10**9 + value.timeStamp.nanoseconds
    return plain, value.alarm.severity, stamp_ns


def test_both_clients_get_the_same_values_severities_and_timestamps(
    both, monitor, beam, wait_until
):
    names = ("RESULT", "TUNE", "SIGMA", "QUALITY", "REASON", "LATENCY")
    over_ca = {name: both.monitor(name) for name in names}
    over_pva = {name: monitor(name) for name in (*names, "READING")}
    both.put("TUNE.HIGH", 0.2)
    frames = [*beam(15), beam(1)[0, :100], *beam(10, present=False)]
    both.feed(frames)
    both.put("TUNE.HIGH", math.nan)
    wait_until(lambda: all(len(got) > len(frames) for got in over_ca.values()))
    last_ns = over_ca["RESULT"][-1].stamp_ns
    wait_until(lambda: all(as_update(got[-1])[2] == last_ns for got in over_pva.values()))
    for name in names:
        by_stamp = {update[2]: update for update in map(as_update, over_pva[name])}
        np.testing.assert_equal(list(by_stamp.values()), [tuple(u) for u in over_ca[name]], name)
    assert {update.severity for update in over_ca["RESULT"]} == {0, 1, 3}
    assert 0.2 in [value.valueAlarm.highWarningLimit for value in over_pva["TUNE"]]
    readings = zip(over_pva["READING"], over_ca["RESULT"], over_ca["REASON"], strict=True)
    for reading, result, reason in readings:
        fields = [reading["value" if name == "tune" else name] for name in RESULT_ELEMENTS]
        np.testing.assert_equal(fields, result.value)
        assert (reading.reason, *as_update(reading)[1:]) == (reason.value, *result[1:])


def test_every_pv_of_the_table_is_a_normative_type_with_its_display_data(both, pva, epics):
    table = {name: pv for name, pv in pv_table().items() if pv.access != "frames"}
    values = dict(zip(table, pva.get([both.prefix + name for name in table]), strict=True))
    for name, pv in table.items():
        value = values[name]
        assert value.getID().startswith("epics:nt/NT")
        assert value.display.description == pv.description
        if pv.states:
            assert value.value.choices == [state.label for state in pv.states]
        elif not isinstance(value.value, str):
            assert (value.display.units, value.display.precision) == (pv.units, pv.precision)
            assert np.size(value.value) == pv.length
    assert values["VERSION"].value == both.text("VERSION") != ""
    reading = pva.get(both.prefix + "READING")
    assert (reading.getID(), reading.display.units) == ("epics:nt/NTScalar:1.0", "tune")


def test_a_client_that_returns_gets_the_present_value(both, beam):
    for _ in range(3):
        both.feed(beam(2))
        with Context("pva", conf=both.environment, useenv=False, nt=False) as context:
            assert context.get(both.prefix + "READING").frame == both.get("RESULT")[0]


def test_a_put_is_refused(both, pva):
    with pytest.raises(RemoteError, match="read-only"):
        pva.put(both.prefix + "TUNE", {"value": 0.1})


def test_a_stalled_client_holds_nobody_up(both, monitor, beam, wait_until):
    names = [both.prefix + name for name in ("READING", "TUNE", "CYCLE_MEAN", "CYCLE_SPREAD")]
    # On one host, a stopped client that listens on the common port would swallow others' searches.
    apart = {
        "EPICS_PVA_ADDR_LIST": f"127.0.0.1:{both.environment['EPICS_PVA_BROADCAST_PORT']}",
        "EPICS_PVA_BROADCAST_PORT": str(free_port()),
    }
    with subprocess.Popen(
        [sys.executable, "-c", STALLING_CLIENT, *names],
        env=os.environ | both.environment | apart,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    ) as stalled:
        try:
            assert stalled.stdout.readline() == b"ready\n"
            stalled.send_signal(signal.SIGSTOP)
            for _ in range(100):  # 26 MB for it, which no socket holds
                both.put("CYCLE_CLEAR", 1)
            readings = monitor("READING")
            numbers = both.feed(beam(50))[:, 0].tolist()
            wait_until(lambda: readings[-1].frame == numbers[-1])
        finally:
            stalled.kill()
    assert [reading.frame for reading in readings[1:]] == numbers


def test_a_limit_that_is_off_is_nan(both, pva):
    limits = pva.get(f"{both.prefix}SIGMA").valueAlarm
    sides = ("lowAlarm", "lowWarning", "highWarning", "highAlarm")
    assert np.isnan([limits[f"{side}Limit"] for side in sides]).all()
    assert "valueAlarm" not in pva.get(f"{both.prefix}HEARTBEAT")


def test_it_stops_cleanly_with_a_client_connected(both, monitor):
    monitor("READING")
    assert both.stop() == 0
    assert "Traceback" not in both.log.read_text()


def test_without_the_extra_the_option_says_how_to_install_it(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "p4p", None)
    assert main(["serve", "--pva"]) == 2
    assert "pip install '.[pva]'" in capsys.readouterr().err
