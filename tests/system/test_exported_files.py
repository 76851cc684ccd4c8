"""The exported files against a live IOC, and the template against EPICS base's own loader."""

import os
import re
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest

from ioc.client import loopback_environment
from ioc.pv_table import pv_table
from schottky_tune.cli import main

# Runs a database, and lists its records.
BASE_IOC = """
import ctypes, sys
from softioc import asyncio_dispatcher, softioc
softioc.dbLoadDatabase(sys.argv[1], substitutions=sys.argv[2])
softioc.iocInit(asyncio_dispatcher.AsyncioDispatcher(), enable_pva=False)
softioc.dbl("", "")
ctypes.CDLL(None).fflush(None)
print("ready", flush=True)
sys.stdin.read()
"""


@pytest.fixture
def exported(ioc, tmp_path):
    options = ("--config", str(ioc.folder / "ioc.yaml"), "--set", "ioc.sample_type=int16")
    assert main(["export", "--out", str(tmp_path), "--prefix", ioc.prefix, *options]) == 0
    return tmp_path


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("operator.bob", {"TUNE_SLOW", "SIGMA_SLOW", "QUALITY_SLOW", "ESTIMATOR"}),
        ("cycle.bob", {"CYCLE_TUNE", "CYCLE_MEAN", "CYCLE_RESONANCE"}),
        ("averages.bob", {"TUNE_AVG", "CHROMATICITY", "FIT_SPECTRUM", "FIT_MODEL"}),
        ("ripple.bob", {"RIPPLE_AMPLITUDE", "RIPPLE_WHY", "RIPPLE_TIME", "BLOCK_UNFILTERED"}),
        ("input.bob", {"INPUT_PEAK", "RAW_SPECTRUM", "RAW_NOTCHES", "WATERFALL", "SOURCE_PV"}),
        ("expert.bob", {"TUNE", "SIGMA", "QUALITY", "ESTIMATOR", "TUNE_RANGE", "VERSION"}),
    ],
)
def test_every_pv_of_a_display_connects_and_suits_its_widget(ioc, exported, epics, name, shown):
    display = ElementTree.parse(exported / name).getroot()
    assert display.find("macros") is None  # its own macro would win over the caller's
    assert ElementTree.parse(exported / "schottky-tune.bob").findtext("macros/P") == ioc.prefix
    seen = set()
    for widget in display.iter("widget"):
        for node in (node for tag in ("pv_name", "x_pv", "y_pv") for node in widget.iter(tag)):
            if not node.text or node.text.startswith("sim://const("):
                continue
            protocol, _, pv = node.text.partition("$(P)")
            assert protocol == "ca://"
            channel = ioc.channel(pv)
            seen.add(pv)
            if widget.get("type") in ("textentry", "combo", "action_button"):
                assert epics.ca.write_access(channel), pv
            if widget.get("type") == "combo":
                assert epics.ca.get_enum_strings(channel), pv
            is_array = widget.get("type") in ("xyplot", "image") or pv == "BAND"
            is_array |= widget.findtext("format") == "6"
            if widget.get("type") != "textentry":  # which takes a list too
                assert (epics.ca.element_count(channel) > 1) == is_array, pv
    assert shown <= seen


def test_every_pv_of_the_alarm_configuration_connects(ioc, exported):
    config = ElementTree.parse(exported / "alarms.xml")
    names = [pv.get("name") for pv in config.iter("pv")]
    names += [re.search("'(.*)'", node.text)[1] for node in config.iter("filter")]
    assert len(names) > 2
    for name in names:
        assert name.startswith(ioc.prefix)
        ioc.channel(name.removeprefix(ioc.prefix))


@pytest.fixture
def base_records(exported, ports):
    """The names of the records in an EPICS base IOC that runs the template with P=BASE:."""
    port = ports.pop(0)
    with subprocess.Popen(
        [sys.executable, "-c", BASE_IOC, exported / "schottky-tune.template", "P=BASE:"],
        env=os.environ | loopback_environment(port),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        try:
            lines = []
            while (line := process.stdout.readline()) not in ("ready\n", ""):
                lines.append(line.strip())
            assert line, lines
            yield [line.removeprefix("BASE:") for line in lines if line.startswith("BASE:")]
        finally:
            process.kill()
            ports.append(port)


def read_all(epics, channels):
    """Menus by their words, and numbers whatever their width."""
    ca, dbr = epics.ca, epics.dbr
    types = {
        name: dbr.STRING if ca.field_type(channel) in (dbr.STRING, dbr.ENUM) else dbr.DOUBLE
        for name, channel in channels.items()
    }
    for name, channel in channels.items():
        ca.get(channel, ftype=types[name], wait=False)
    return {name: ca.get_complete(c, ftype=types[name], timeout=30) for name, c in channels.items()}


def test_epics_base_runs_the_template_and_agrees_with_the_ioc(
    ioc, exported, base_records, epics, wait_until
):
    assert sorted(base_records) == sorted(pv_table())
    template = (exported / "schottky-tune.template").read_text()
    fields = [
        f"{record}.{field}"
        for record, body in re.findall(r'\)(\w+)"\) \{(.*?)^\}', template, re.DOTALL | re.MULTILINE)
        for field in ("RTYP", *re.findall(r"field\((\w+),", body))
    ]
    assert len(fields) > 10 * len(base_records)
    ca = epics.ca
    base = {name: ca.create_channel(f"BASE:{name}") for name in base_records + fields}
    try:
        for name in base:
            ca.create_channel(ioc.prefix + name)  # pyepics keeps it, so all searches run at once
        live = {name: ioc.channel(name) for name in base}
        wait_until(lambda: all(map(ca.isConnected, base.values())), "every field to connect")
        for name in base_records:
            assert ca.field_type(base[name]) == ca.field_type(live[name]), name
            assert ca.element_count(base[name]) == ca.element_count(live[name]), name
        expected = read_all(epics, {name: live[name] for name in fields})
        assert None not in expected.values()
        np.testing.assert_equal(read_all(epics, {name: base[name] for name in fields}), expected)
    finally:
        for channel in base.values():
            ca.clear_channel(channel)
