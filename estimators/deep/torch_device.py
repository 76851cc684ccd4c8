"""Runs the torch chain frame by frame: as a CUDA graph on a GPU, and directly elsewhere."""

import numpy as np
import torch

from estimators.deep.torch_chain import TorchChain
from estimators.deep.weights import Weights
from estimators.tracking.grid import CELLS, Grid
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Floats

_WARM_UP_RUNS = 3
_SUMS = (2, 3, CELLS)


class DeviceChain(Grid):
    """Stands in for the CPU backend (`infer`) and for the tracker's lattice (`step`)."""

    def __init__(
        self, weights: Weights, acquisition: Acquisition, max_step: float, device: str
    ) -> None:
        chain = TorchChain(weights, acquisition, max_step).requires_grad_(False)
        self._birth_sums = (chain.lattice.powers @ chain.lattice.birth).numpy()[:, None]
        self._chain = chain.to(device)
        is_cuda = device == "cuda"
        self._upload = torch.zeros(sum(chain.input_sizes), pin_memory=is_cuda)
        self._input = torch.zeros_like(self._upload, device=device)
        self._predicted = torch.zeros(2, len(chain.lattice.birth), CELLS, device=device)
        size = len(self._chain(self._input, self._predicted)[0])
        self._read_back = torch.zeros(size, pin_memory=is_cuda)
        self._x, self._w, self._llr, self._ratio, self._rates = (
            part.numpy() for part in self._upload.split(chain.input_sizes)
        )
        sums, self._confidence, self._logits = np.split(
            self._read_back.numpy(), np.cumsum([np.prod(_SUMS), 1])
        )
        self._sums = sums.reshape(_SUMS)
        self._graph = self._capture() if is_cuda else None
        self._is_ahead = False
        """The device has taken the last step's update, and predicted from it."""

    def infer(self, x: Floats, w: Floats, llr: Floats) -> tuple[Floats, float]:
        self._x[:], self._w[:], self._llr[:] = x, w, llr
        self._run()
        return self._logits, self._confidence.item()

    def step(self, ratio: Floats, keep: float, born: float, kick: float) -> Floats:
        if not self._is_ahead:  # only when coasting over missed frames
            self._run()
        self._is_ahead = False
        self._ratio[:], self._rates[:] = ratio, (keep, born, kick)
        keep, born, kick = self._rates
        return (keep * (self._sums[0] + kick * self._sums[1]) + born * self._birth_sums) * ratio

    def _run(self) -> None:
        if self._graph is None:
            self._frame()
        else:
            self._graph.replay()
            torch.cuda.current_stream().synchronize()
        self._is_ahead = True

    def _frame(self) -> None:
        self._input.copy_(self._upload, non_blocking=True)
        packed, predicted = self._chain(self._input, self._predicted)
        self._predicted.copy_(predicted)
        self._read_back.copy_(packed, non_blocking=True)

    def _capture(self) -> torch.cuda.CUDAGraph:
        # cuFFT, cuBLAS and cuDNN make their plans on first use, which a capture forbids.
        side = torch.cuda.Stream()
        side.wait_stream(torch.cuda.current_stream())
        graph = torch.cuda.CUDAGraph()
        with torch.backends.cudnn.flags(enabled=True, allow_tf32=False):
            with torch.cuda.stream(side):
                for _ in range(_WARM_UP_RUNS):
                    self._frame()
            side.synchronize()
            with torch.cuda.graph(graph):
                self._frame()
        return graph


def open_cuda(weights: Weights, acquisition: Acquisition, max_step: float) -> DeviceChain:
    if not torch.cuda.is_available():
        raise RuntimeError("torch finds no CUDA device")
    return DeviceChain(weights, acquisition, max_step, "cuda")
