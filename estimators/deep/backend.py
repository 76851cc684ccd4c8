"""Features and network for one frame, on the CPU; and whether CUDA is worth trying."""

import ctypes
import sys
from collections.abc import Callable
from importlib.util import find_spec

from estimators.deep.features import compact_features, paper_features, pooling
from estimators.deep.network import Network
from estimators.deep.weights import Weights
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Floats

Backend = Callable[[Floats, Floats, Floats], tuple[Floats, float]]
"""(x, w, the analytic log-likelihood ratio) to (the map head's output, the confidence logit)."""


class DeviceLost(Exception):
    """The GPU has failed, or does not answer."""


def cpu_backend(weights: Weights, acquisition: Acquisition) -> Backend:
    if weights.architecture.output == "map":
        network = Network(weights, acquisition.grid_bins)
        return lambda x, w, llr: network(paper_features(x, w))
    pool, coherent = pooling(acquisition.grid_bins), acquisition.keeps_lines
    network = Network(weights, acquisition.grid_bins // pool)
    return lambda x, w, llr: network(compact_features(x, w, llr, coherent, pool))


def cuda_may_work() -> bool:
    """Answers without importing torch, which takes seconds."""
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return find_spec("torch") is not None
