"""A network on the CPU; and whether CUDA is worth trying."""

import ctypes
import sys
from importlib.util import find_spec

from estimators.deep.architecture import TRAINING_BINS, Architecture, Backend
from estimators.deep.legacy import pooling
from estimators.deep.network import Network
from estimators.deep.peak_network import PeakNetwork
from estimators.deep.weights import Weights


class DeviceLost(Exception):
    """The GPU has failed, or does not answer."""


class NoDevice(Exception):
    """torch cannot use a GPU at all, so none has failed."""


def feature_bins(architecture: Architecture, grid_bins: int) -> int:
    """The length of a network's input. Only legacy weights follow the chain's own grid."""
    if architecture.is_absolute:
        return TRAINING_BINS
    if architecture.output == "map":
        return grid_bins
    return grid_bins // pooling(grid_bins)


def cpu_backend(weights: Weights, grid_bins: int) -> Backend:
    """The numba network that runs these weights."""
    if weights.architecture.output == "peaks":
        return PeakNetwork(weights)
    return Network(weights, feature_bins(weights.architecture, grid_bins))


def cuda_may_work() -> bool:
    """Whether a driver and torch are installed. It does not import torch, which takes seconds."""
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return find_spec("torch") is not None
