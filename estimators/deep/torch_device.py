"""Runs the torch chain frame by frame: as CUDA graphs on a GPU, and directly elsewhere."""

import ctypes
import math
import threading
import time
from collections.abc import Callable

import torch

from estimators.deep.architecture import PEAK_OUTPUTS
from estimators.deep.backend import DeviceLost, NoDevice
from estimators.deep.torch_chain import TorchChain
from estimators.deep.weights import Weights
from estimators.tracking.grid import CELLS, Grid
from preprocessing.arrays import Floats
from preprocessing.settings import Acquisition

TIMEOUT_S = 0.25
"""For one answer: hundreds of frames' work, and half of the IOC's default `stale_timeout`."""
_WARM_UP_RUNS = 3
"""Before a graph is captured, as in torch's guide to CUDA graphs."""
_SUMS_SHAPE = (2, 3, CELLS)
"""The prediction's two terms, each summed over the velocities with 1, v and v²."""

_OPENING = threading.Lock()
"""Only one graph capture may be under way in a process (torch/cuda/graphs.py). A capture also
begins by synchronising the device, which would spoil another, and cuDNN's flags are global."""

Work = Callable[[], None]


class Device:
    """The CPU, as a stand-in for a GPU."""

    name = "cpu"

    def host_buffer(self, size: int) -> torch.Tensor:
        """Zeros that the device can reach directly. They are never freed, not even at exit.

        Freeing pinned memory records a CUDA event. After a sticky error that throws inside a
        destructor, which aborts the process (`free` in ATen/core/CachingHostAllocator.h).
        """
        buffer = torch.zeros(size, pin_memory=self.name == "cuda")
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(buffer))
        return buffer

    def record(self, work: Work) -> Work:
        """A function that starts the same work again."""
        return work

    def is_idle(self) -> bool:
        """Whether all started work is done. It does not wait."""
        return True


class Cuda(Device):
    """A GPU."""

    name = "cuda"

    def record(self, work: Work) -> Work:
        """Capture the work as a CUDA graph, and give the function that replays it."""
        # cuFFT, cuBLAS and cuDNN make their plans on first use, which a capture forbids.
        stream = torch.cuda.Stream()
        stream.wait_stream(torch.cuda.current_stream())
        graph = torch.cuda.CUDAGraph()
        with torch.backends.cudnn.flags(enabled=True, allow_tf32=False):
            with torch.cuda.stream(stream):
                for _ in range(_WARM_UP_RUNS):
                    work()
            stream.synchronize()
            # Another thread may be running another graph.
            with torch.cuda.graph(graph, stream=stream, capture_error_mode="thread_local"):
                work()
        return graph.replay

    def is_idle(self) -> bool:
        """Whether all started work is done. It does not wait."""
        return torch.cuda.current_stream().query()


class DeviceChain(Grid):
    """Stands in for the CPU backend (`infer`) and for the tracker's grid filter (`step`).

    Both raise DeviceLost if the device fails or does not answer.
    """

    def __init__(
        self, weights: Weights, acquisition: Acquisition, max_step: float, device: Device
    ) -> None:
        chain = TorchChain(weights, acquisition, max_step).requires_grad_(requires_grad=False)
        self._birth_sums = (chain.grid.powers @ chain.grid.birth).numpy()[:, None]
        self._device = device
        self._chain = chain.to(device.name)
        self._predicted = torch.zeros(2, len(chain.grid.birth), CELLS, device=device.name)

        # What goes to the device, and numpy's views of its parts.
        self._upload = device.host_buffer(sum(chain.input_sizes))
        self._input = torch.zeros_like(self._upload, device=device.name)
        features, ratio, rates = self._upload.split(chain.input_sizes)
        self._features = features.numpy()
        self._ratio = ratio.numpy()
        self._rates = rates.numpy()

        # What comes back, likewise.
        packed, _ = self._chain(self._input, self._predicted)
        self._read_back = device.host_buffer(len(packed))
        answer = self._read_back.numpy()
        sums_size = math.prod(_SUMS_SHAPE)
        self._sums = answer[:sums_size].reshape(_SUMS_SHAPE)
        self._confidence = answer[sums_size : sums_size + 1]
        self._logits = answer[sums_size + 1 :]
        if weights.architecture.output == "peaks":
            self._logits = self._logits.reshape(PEAK_OUTPUTS, -1)

        self._start_frame = device.record(self._frame)
        self._start_coasting = device.record(self._coast)
        self._has_predicted = False
        """The device has taken the last step's update, and predicted from it."""

    def infer(self, features: Floats) -> tuple[Floats, float]:
        """Run the network. The same call to the device predicts the grid for the next `step`."""
        self._features[:] = features.ravel()
        self._run(self._start_frame)
        return self._logits, self._confidence.item()

    def step(self, ratio: Floats, keep: float, born: float, change: float) -> Floats:
        """The posterior's sums with 1, v and v², as [3, CELLS].

        The host forms them from the device's prediction, and leaves the update for the next upload.
        """
        if not self._has_predicted:
            self._run(self._start_coasting)
        self._has_predicted = False
        self._ratio[:] = ratio
        self._rates[:] = keep, born, change
        keep, born, change = self._rates  # rounded to 32 bits, as the device will have them
        predicted = self._sums[0] + change * self._sums[1]
        return (keep * predicted + born * self._birth_sums) * ratio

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
        self._has_predicted = True

    def _frame(self) -> None:
        self._input.copy_(self._upload, non_blocking=True)
        self._finish(*self._chain(self._input, self._predicted))

    def _coast(self) -> None:
        """A missed frame moves the grid alone."""
        self._input.copy_(self._upload, non_blocking=True)
        self._finish(*self._chain.coast(self._input, self._predicted))

    def _finish(self, packed: torch.Tensor, predicted: torch.Tensor) -> None:
        self._predicted.copy_(predicted)
        self._read_back[: len(packed)].copy_(packed, non_blocking=True)


def open_cuda(weights: Weights, acquisition: Acquisition, max_step: float) -> DeviceChain:
    """Put the network and the grid filter on the GPU, which takes seconds.

    Each plane and each network calls this from a thread of its own, and they take turns.
    """
    with _OPENING:
        if not torch.backends.cuda.is_built():
            raise NoDevice("this torch was built without CUDA")
        if not torch.cuda.is_available():
            raise DeviceLost("torch finds no CUDA device")
        return DeviceChain(weights, acquisition, max_step, Cuda())
