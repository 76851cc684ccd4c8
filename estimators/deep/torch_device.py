"""Runs the torch chain frame by frame: as CUDA graphs on a GPU, and directly elsewhere."""

import ctypes
import time
from collections.abc import Callable

import numpy as np
import torch

from estimators.deep.architecture import PEAK_OUTPUTS
from estimators.deep.backend import DeviceLost
from estimators.deep.torch_chain import TorchChain
from estimators.deep.weights import Weights
from estimators.tracking.grid import CELLS, Grid
from preprocessing.arrays import Floats
from preprocessing.settings import Acquisition

TIMEOUT_S = 0.25  # hundreds of frames' work, and half of the IOC's default `stale_timeout`
_WARM_UP_RUNS = 3
_SUMS = (2, 3, CELLS)

Work = Callable[[], None]


class Device:
    """The CPU, as a stand-in for a GPU."""

    name = "cpu"

    def host_buffer(self, size: int) -> torch.Tensor:
        """Never freed, not even at exit.

        Freeing pinned memory records a CUDA event. After a sticky error that throws inside a
        destructor, which aborts the process (`free` in ATen/core/CachingHostAllocator.h).
        """
        buffer = torch.zeros(size, pin_memory=self.name == "cuda")
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(buffer))
        return buffer

    def record(self, work: Work) -> Work:
        """What starts the same work again."""
        return work

    def is_idle(self) -> bool:
        return True


class Cuda(Device):
    name = "cuda"

    def record(self, work: Work) -> Work:
        # cuFFT, cuBLAS and cuDNN make their plans on first use, which a capture forbids.
        side = torch.cuda.Stream()
        side.wait_stream(torch.cuda.current_stream())
        graph = torch.cuda.CUDAGraph()
        with torch.backends.cudnn.flags(enabled=True, allow_tf32=False):
            with torch.cuda.stream(side):
                for _ in range(_WARM_UP_RUNS):
                    work()
            side.synchronize()
            # Another thread may be running another graph.
            with torch.cuda.graph(graph, stream=side, capture_error_mode="thread_local"):
                work()
        return graph.replay

    def is_idle(self) -> bool:
        return torch.cuda.current_stream().query()


class DeviceChain(Grid):
    """Stands in for the CPU backend (`infer`) and for the tracker's lattice (`step`).

    Both raise DeviceLost if the device fails or does not answer.
    """

    def __init__(
        self, weights: Weights, acquisition: Acquisition, max_step: float, device: Device
    ) -> None:
        chain = TorchChain(weights, acquisition, max_step).requires_grad_(False)
        self._birth_sums = (chain.lattice.powers @ chain.lattice.birth).numpy()[:, None]
        self._device, self._chain = device, chain.to(device.name)
        self._upload = device.host_buffer(sum(chain.input_sizes))
        self._input = torch.zeros_like(self._upload, device=device.name)
        self._predicted = torch.zeros(2, len(chain.lattice.birth), CELLS, device=device.name)
        self._read_back = device.host_buffer(len(self._chain(self._input, self._predicted)[0]))
        self._features, self._ratio, self._rates = (
            part.numpy() for part in self._upload.split(chain.input_sizes)
        )
        sums, self._confidence, self._logits = np.split(
            self._read_back.numpy(), np.cumsum([np.prod(_SUMS), 1])
        )
        self._sums = sums.reshape(_SUMS)
        if weights.architecture.output == "peaks":
            self._logits = self._logits.reshape(PEAK_OUTPUTS, -1)
        self._start_frame = device.record(self._frame)
        self._start_coasting = device.record(self._coast)
        self._is_ahead = False
        """The device has taken the last step's update, and predicted from it."""

    def infer(self, features: Floats) -> tuple[Floats, float]:
        self._features[:] = features.ravel()
        self._run(self._start_frame)
        return self._logits, self._confidence.item()

    def step(self, ratio: Floats, keep: float, born: float, change: float) -> Floats:
        if not self._is_ahead:
            self._run(self._start_coasting)
        self._is_ahead = False
        self._ratio[:], self._rates[:] = ratio, (keep, born, change)
        keep, born, change = self._rates
        return (keep * (self._sums[0] + change * self._sums[1]) + born * self._birth_sums) * ratio

    def _run(self, start: Work) -> None:
        """It polls, since torch's `synchronize` would wait for a hung device for ever."""
        try:
            start()
            deadline = time.monotonic() + TIMEOUT_S
            is_late = False
            while not self._device.is_idle():
                if is_late:  # asked once more, in case it was this thread that stood still
                    raise TimeoutError(f"the device gave no answer within {TIMEOUT_S:g} s")
                is_late = time.monotonic() > deadline
                time.sleep(0)
        except Exception as error:
            raise DeviceLost(str(error) or type(error).__name__) from error
        self._is_ahead = True

    def _frame(self) -> None:
        self._input.copy_(self._upload, non_blocking=True)
        self._finish(*self._chain(self._input, self._predicted))

    def _coast(self) -> None:
        """A missed frame moves the lattice alone."""
        self._input.copy_(self._upload, non_blocking=True)
        self._finish(*self._chain.coast(self._input, self._predicted))

    def _finish(self, packed: torch.Tensor, predicted: torch.Tensor) -> None:
        self._predicted.copy_(predicted)
        self._read_back[: len(packed)].copy_(packed, non_blocking=True)


def open_cuda(weights: Weights, acquisition: Acquisition, max_step: float) -> DeviceChain:
    if not torch.cuda.is_available():
        raise DeviceLost("torch finds no CUDA device")
    return DeviceChain(weights, acquisition, max_step, Cuda())
