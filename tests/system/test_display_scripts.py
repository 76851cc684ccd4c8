"""The displays' scripts and rules in Jython, which is what Phoebus runs them in."""

import os
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

from estimators.averages.checks import meaning_of
from estimators.reading import Reason

DISPLAYS = sorted((Path(__file__).resolve().parents[2] / "db").glob("*.bob"))
# A Jython that was named but is absent fails the tests, so that CI skips nothing.
JYTHON = os.environ.get("JYTHON") or shutil.which("jython")
pytestmark = pytest.mark.skipif(not JYTHON, reason="needs Jython: apt-get install jython")

# As in Phoebus, the widget's methods are Java's, which converts what they are given.
HEARTBEATS = """
import sys, time
from java.util import HashMap
properties, data = HashMap(), HashMap()
class widget:
    setPropertyValue = properties.put
    setUserData = data.put
    getUserData = data.get
def beat():
    execfile(sys.argv[1], {"widget": widget})
    print(properties["visible"])
def seconds_until_covered():
    start = time.time()
    while not properties["visible"] and time.time() < start + 30:
        time.sleep(0.02)
    return time.time() - start
beat()
time.sleep(1.5)
beat()
print(seconds_until_covered())
beat()
"""
RULE = """
import sys
conditions = list(open(sys.argv[1]))
for reason in sys.argv[2:]:
    print([k for k, condition in enumerate(conditions) if eval(condition, {"pvStr0": reason})])
"""


def run_jython(folder, program, text, *arguments):
    (folder / "program.py").write_text(program)
    (folder / "given.py").write_text(text)
    command = [JYTHON, "-Dpython.cachedir.skip=true", "program.py", "given.py", *arguments]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
    assert run.returncode == 0, run.stderr
    return run.stdout.splitlines()


def test_the_cover_comes_only_without_heartbeats_and_goes_again(tmp_path):
    (script,) = {
        node.findtext("text")
        for path in DISPLAYS
        for node in ElementTree.parse(path).iter("script")
    }
    first, second, silence_s, again = run_jython(tmp_path, HEARTBEATS, script)
    assert first == second == again == "False"
    assert 2 < float(silence_s) < 30  # the first beat's timer would have fired after 1.5 s


def test_a_rule_picks_the_meaning_of_each_reason(tmp_path):
    display = ElementTree.parse(DISPLAYS[0].with_name("averages.bob"))
    cases = display.find(".//rule[pv_name='ca://$(P)CHROMATICITY_WHY']").findall("exp")
    conditions = "".join(f"{case.get('bool_exp')}\n" for case in cases)
    none, *picked = run_jython(tmp_path, RULE, conditions, *Reason)
    assert none == "[]"
    for reason, line in zip(list(Reason)[1:], picked, strict=True):
        shown = cases[int(line.strip("[]"))].findtext("value")
        assert shown == meaning_of(reason).replace("`", "")
