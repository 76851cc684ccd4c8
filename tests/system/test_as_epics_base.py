"""Finding and reading other IOCs' PVs, by the rules of EPICS base."""

import os
import socket
import subprocess
import sys

import pytest

from ioc.client import IocClient, free_port, loopback_environment
from ioc.transport.addresses import are_beacons_off, name_servers, search_addresses
from preprocessing.errors import InputError

GUARDED_IOC = """
import ctypes, sys, time
from epicscorelibs.ioc import dbCore
from softioc import asyncio_dispatcher, builder, softioc
builder.SetDeviceName("SITE")
f_rev = builder.aIn("FREV", initial_value=5e6)
builder.aIn("SECRET", initial_value=1, ASG="LOCKED")
builder.stringIn("TEXT", initial_value="open")
builder.WaveformIn("HUGE", [1.0] * 100_000)
builder.aOut("KEY", initial_value=0)
builder.LoadDatabase()
dbCore.asSetFilename(sys.argv[1].encode())
softioc.iocInit(asyncio_dispatcher.AsyncioDispatcher(), enable_pva=False)
for line in sys.stdin:
    exec(line)
"""
RULES = """
ASG(DEFAULT) { RULE(1, WRITE) }
ASG(LOCKED) { INPA("SITE:KEY") RULE(1, READ) { CALC("A=1") } }
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    rules, port = tmp_path_factory.mktemp("site") / "rules.acf", free_port()
    rules.write_text(RULES)
    with subprocess.Popen(
        [sys.executable, "-c", GUARDED_IOC, rules],
        env=os.environ | loopback_environment(port),
        stdin=subprocess.PIPE,
        text=True,
    ) as process:
        process.address = f"127.0.0.1:{port}"
        yield process
        process.kill()


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("SECRET", "cannot be read: its IOC refuses this user read access"),
        ("TEXT", "holds text, not numbers"),
        ("HUGE", "posts 800016 bytes, and at most 262144 are taken"),
    ],
)
def test_an_unreadable_pv_fails_alone(start_ioc, site, beam, name, fault):
    ioc = start_ioc(
        *("--gate-pv", f"SITE:{name}", "--f-rev-pv", "SITE:FREV"),
        prelude="import ioc.service; ioc.service._MAX_POST_BYTES = 0",
        environment={"EPICS_CA_ADDR_LIST": site.address},
    )
    ioc.wait_for("LAST_ERROR", f"SITE:{name} {fault}")
    for f_rev_hz in (5e6 + 1, 5e6):
        print(f"f_rev.set({f_rev_hz})", file=site.stdin, flush=True)
        ioc.wait_for("FREV", f_rev_hz)
    assert "SITE:FREV" not in ioc.log.read_text()
    assert ioc.text("GATE") == "unknown"
    if name == "SECRET":
        print("softioc.dbpf('SITE:KEY', '1')", file=site.stdin, flush=True)
        ioc.wait_for("SOURCE", "connected")


def test_a_name_server_finds_the_source(start_ioc, site):
    servers = f"127.0.0.1:{free_port()} {site.address}"  # the first is down
    environment = {"EPICS_CA_ADDR_LIST": "", "EPICS_CA_NAME_SERVERS": servers}
    start_ioc("--f-rev-pv", "SITE:FREV", environment=environment).wait_for("SOURCE", "connected")


def test_the_small_client_asks_a_name_server_and_sends_no_datagram(ioc, monkeypatch):
    environment = {"EPICS_CA_ADDR_LIST": "", "EPICS_CA_NAME_SERVERS": f"127.0.0.1:{ioc.port}"}
    for variable, value in (ioc.environment | environment).items():
        monkeypatch.setenv(variable, value)
    sent = []
    monkeypatch.setattr(socket.socket, "sendto", lambda _, data, address: sent.append(address))
    with IocClient(ioc.prefix, timeout_s=30) as client:
        assert client.get("ESTIMATOR") == "bayes"
    assert {host for host, _ in sent} <= {"127.0.0.1"}  # the repeater's


def test_an_empty_list_is_no_reason_to_broadcast(monkeypatch):
    for variable in ("EPICS_CA_ADDR_LIST", "EPICS_CAS_BEACON_ADDR_LIST"):
        monkeypatch.setenv(variable, "")
    for automatic in ("NO", "YES"):
        for variable in ("EPICS_CA_AUTO_ADDR_LIST", "EPICS_CAS_AUTO_BEACON_ADDR_LIST"):
            monkeypatch.setenv(variable, automatic)
        assert (search_addresses() == []) == are_beacons_off() == (automatic == "NO")


def test_a_faulty_list_is_refused_by_name(monkeypatch):
    monkeypatch.setenv("EPICS_CA_NAME_SERVERS", "127.0.0.1:ca")
    with pytest.raises(InputError, match=r"EPICS_CA_NAME_SERVERS has '127\.0\.0\.1:ca'"):
        name_servers()
