"""The IOC under a supervisor: readiness, the watchdog, and a port that is still busy."""

import configparser
import socket
from pathlib import Path

import pytest

from ioc.client import free_port
from tests.system.conftest import Ioc

HANGS_ON_A_RESET = """
import time
from estimators.chain import Chain
reset = Chain.reset
def hang(chain):
    import threading
    time.sleep(600 if threading.current_thread().name == "chain" else 0)
    reset(chain)
Chain.reset = hang
"""


def test_the_watchdog_is_fed_only_while_the_chain_runs(start_ioc, beam, tmp_path, wait_until):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address := f"\0schottky-tune-test-{free_port()}")
        systemd.settimeout(30)
        environment = {"NOTIFY_SOCKET": "@" + address[1:], "WATCHDOG_USEC": "400000"}
        ioc = start_ioc(prelude=HANGS_ON_A_RESET, environment=environment)
        assert [systemd.recv(64) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
        ioc.put("RESET", 1)
        ioc.put("RAW", beam(1)[0], wait=False)
        beats = ioc.get("HEARTBEAT")
        wait_until(lambda: ioc.get("HEARTBEAT") > beats + 1)
        systemd.settimeout(1)
        with pytest.raises(TimeoutError):
            for _ in range(30):  # more than those that were sent before the hang
                systemd.recv(64)


@pytest.mark.parametrize("protocol", ["CA", "PVA"])
def test_a_busy_port_is_tried_until_it_is_free(epics, ports, tmp_path, wait_until, protocol):
    port = ports.pop(0)
    pva_ports = {f"EPICS_PVA_{kind}_PORT": str(free_port()) for kind in ("SERVER", "BROADCAST")}
    busy_port = port if protocol == "CA" else int(pva_ports["EPICS_PVA_BROADCAST_PORT"])
    squatter = socket.socket(type=socket.SOCK_DGRAM)
    squatter.bind(("127.0.0.1", busy_port))
    ioc = Ioc(epics, port, tmp_path, ["--pva"], {}, environment=pva_ports)
    try:
        wait_until(lambda: "is busy" in ioc.log.read_text(), "the warning", 300)
        assert "Serving" not in ioc.log.read_text()
        squatter.close()
        assert ioc.wait_until_serving().text("QUALITY") == "STALE"
    finally:
        squatter.close()
        ioc.stop()
        ports.append(port)


def test_the_unit_uses_the_watchdog_and_leaves_captures_readable():
    unit = configparser.ConfigParser(strict=False, interpolation=None)
    unit.read(Path(__file__).resolve().parents[2] / "examples/schottky-tune@.service")
    assert unit["Service"]["Type"] == "notify"
    assert int(unit["Service"]["WatchdogSec"]) > 0
    assert "DynamicUser" not in unit["Service"]
    assert "time-sync.target" not in unit["Unit"]["Wants"]
