"""The shortcuts through numba must change no result, and must still fit this numba."""

import os
import subprocess
import sys

import numpy as np

SCRIPT = """
import sys
import numpy as np
if sys.argv[1] == "quick":
    from preprocessing.kernels import quick_compiler
    quick_compiler.install()
from estimators.sideband.shape import Blur, likelihood
from preprocessing.repeats import Repeats

x = np.random.default_rng(0).exponential(size=256).astype(np.float32)
comb = np.array([40.0, 120.0, 12.0, 9.0, 1.0, 0.1, 1.2])
found = [likelihood(x, np.ones_like(x), comb, Blur(0.3, 1.0, 0.8), 1.0)]
repeats = Repeats()
found += [repeats.frames_since(1 + key % 1000) for key in range(1100)]  # it indexes from the end
np.save(sys.argv[2], [len(likelihood.stats.cache_hits), *found])
"""


def run(way, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    result = cache.with_suffix(".npy")
    subprocess.run([sys.executable, "-c", SCRIPT, way, result], env=environment, check=True)
    was_cached, *found = np.load(result)
    return was_cached, found


def test_its_kernels_load_in_an_ordinary_process_and_give_numbas_own_results(tmp_path):
    _, expected = run("plain", tmp_path / "plain")
    run("quick", tmp_path / "quick")
    was_cached, found = run("plain", tmp_path / "quick")
    assert was_cached
    assert expected[-1] == 1000
    np.testing.assert_allclose(found, expected, rtol=1e-5)
