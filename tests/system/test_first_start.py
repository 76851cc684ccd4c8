"""An IOC with nothing in numba's cache."""

import os
import signal
from pathlib import Path

import pytest

from tests.system.conftest import Ioc


@pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="needs Linux")
def test_pvs_answer_while_it_compiles_and_a_stop_leaves_no_compiler(
    epics, ports, tmp_path, wait_until
):
    cold = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    ioc = Ioc(epics, ports.pop(0), tmp_path, (), {}, environment=cold)
    try:
        wait_until(lambda: "The PVs answer" in ioc.log.read_text())
        assert (ioc.text("QUALITY"), ioc.text("REASON_SLOW")) == ("STALE", "STARTING")
        wait_until(lambda: ioc.text("STARTUP") != "compiling: 0 kernels")
        assert ioc.text("STARTUP").startswith("compiling: ")
        threads = Path(f"/proc/{ioc.process.pid}/task").iterdir()
        compilers = [pid for task in threads for pid in (task / "children").read_text().split()]
        assert len(compilers) == min(len(os.sched_getaffinity(0)), 2)
    finally:
        status = ioc.stop(signal.SIGTERM)
        ports.append(ioc.port)
    assert status == 0
    assert "Serving" not in ioc.log.read_text()
    assert not [pid for pid in compilers if Path(f"/proc/{pid}").exists()]
