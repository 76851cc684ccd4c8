"""How long the first start after an installation takes to give a result."""

import tempfile
import time

import numpy as np

from preprocessing.errors import InputError
from schottky_tune.benchmark.realtime.findings import Findings
from schottky_tune.benchmark.realtime.probe import Probe
from schottky_tune.benchmark.realtime.rig import OURS, Rig


def first_result_s(rig: Rig, **variables: str) -> float:
    """From the launch of an IOC with no compiled kernels. `variables` go into its environment."""
    frames = rig.frames
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as cache:
        began = time.monotonic()
        with rig.server(OURS, NUMBA_CACHE_DIR=cache, **variables), Probe(OURS, frames) as probe:
            if np.isnan(probe.run(1000, 0)).all():
                raise InputError("the IOC has started, but gives no result")
            return time.monotonic() - began


def start(rig: Rig, findings: Findings, _: float) -> None:
    findings.note("First start: time to the first result, s", first_result_s(rig))
