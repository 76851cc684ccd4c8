"""A kernel that first runs on a rare frame would stall the IOC for seconds while it compiles."""

import subprocess
import sys

import pytest

SCRIPT = """
import gc, sys
from numba.core.dispatcher import Dispatcher
from estimators.averages import Averager
from estimators.chain import Chain
from estimators.settings import Estimation, Machine
from preprocessing.settings import Acquisition
from schottky_tune.simulation import Scene, frames

def compiled():
    kernels = (thing for thing in gc.get_objects() if isinstance(thing, Dispatcher))
    ours = (k for k in kernels if not k.py_func.__module__.startswith(("numba", "schottky_tune")))
    return {(k.py_func.__qualname__, signature) for k in ours for signature in k.signatures}

band, still = {"band": (32.2e6, 39.8e6)}, {"shape": "constant"}
burst = {"frequency": 35.8e6, "level_db": 10, "relative_to": "sideband", "width": 1e4}
estimation = Estimation(estimator=sys.argv[1], device="cpu", average_time=0.02)
acquisition = Acquisition(**Scene(digitiser=band).acquisition())
chain = Chain(acquisition, estimation, switchable=False)
before, intervals = compiled(), []
for beam, faults, f_rev_hz in [
    ({}, {}, 5e6),
    ({}, {"lines": [burst]}, 5e6),
    ({}, {"lines": [burst | {"width": 1e3}]}, 5e6),
    ({"width": 5e-5, "f_rev": 7.2e6}, {"gaps": [{"start": 5, "frames": 20}]}, 7.2e6),
    ({"synchrotron_tune": 3e-3}, {}, 5.004e6),
    ({"f_rev": 1.6e6, "harmonics_db": [35]}, {}, 1.65e6),
]:
    for frame in frames(Scene(digitiser=band, beam=beam, trajectory=still, faults=faults), 40):
        chain.process(frame.samples, f_rev_hz)
        intervals.append(chain.intervals.take())
ramp = Scene(digitiser=band, beam={"harmonics_db": [70]}, ramp={"f_rev_end": 5.1e6, "frames": 10})
for frame in frames(ramp, 10):
    chain.process(frame.samples, frame.f_rev_hz)
chain.display()
chain.front_end.capture_reference(16)
chain.process(frame.samples)
late = compiled() - before

averager = Averager(acquisition, estimation, Machine())
averager.warm_up()
before = compiled()
for interval in filter(None, intervals):
    averager.measure(interval)
print(sorted(name for name, _ in late | (compiled() - before)))
"""


@pytest.mark.parametrize("estimator", ["bayes", "deep", "classical"])
def test_every_kernel_is_ready_before_the_first_frame(estimator):
    command = [sys.executable, "-c", SCRIPT, estimator]
    output = subprocess.run(command, capture_output=True, text=True)
    assert output.stdout.strip() == "[]", output.stderr
