"""`deep`: picks the weights and the device, and survives the loss of the device."""

import numpy as np

from estimators.base import Estimate
from estimators.deep.backend import Backend, cpu_backend, cuda_may_work
from estimators.deep.features import pooling
from estimators.deep.tracked import CorrectedEstimator, MapEstimator
from estimators.deep.weights import load_map_weights, shipped_path
from estimators.settings import Estimation
from preprocessing.folding import spectrum_of
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Advice, Floats, Spectrum

Tracked = CorrectedEstimator | MapEstimator


class DeepEstimator:
    def __init__(self, acquisition: Acquisition, estimation: Estimation) -> None:
        self._acquisition, self._estimation = acquisition, estimation
        self._weights = load_map_weights(estimation.weights or shipped_path(estimation.network))
        self._active = self._on_cpu = self._tracked(cpu_backend(self._weights, acquisition))
        self._cuda_fault = self._unreported = ""
        if estimation.device == "cuda" or (estimation.device == "auto" and cuda_may_work()):
            try:
                self._active = self._on_cuda()
            except Exception as error:
                self._fall_back(error)

    @property
    def device(self) -> str:
        return "cpu" if self._active is self._on_cpu else "cuda"

    @property
    def advice(self) -> Advice:
        return self._active.advice

    def update(self, spectrum: Spectrum, periods: int = 1) -> Estimate:
        try:
            estimate = self._active.update(spectrum, periods)
        except Exception as error:
            if self._active is self._on_cpu:
                raise
            self._fall_back(error)
            estimate = self._active.update(spectrum, periods)
        if self._unreported:
            estimate, self._unreported = estimate._replace(fault=self._unreported), ""
        return estimate

    def reset(self) -> None:
        self._active.reset()
        self._unreported = self._cuda_fault  # whoever selects `deep` next is told again

    def restart(self) -> None:
        self._active.restart()

    def configure(self, acquisition: Acquisition) -> None:
        for tracked in (self._active, self._on_cpu):
            tracked.configure(acquisition)
            tracked.reset()

    def posterior(self) -> Floats:
        return self._active.posterior()

    def _tracked(self, backend: Backend) -> Tracked:
        acquisition, shape = self._acquisition, self._weights.architecture
        if shape.output == "map":
            return MapEstimator(acquisition, self._estimation, backend)
        spacing = shape.stride * pooling(acquisition.grid_bins)
        return CorrectedEstimator(acquisition, self._estimation, backend, spacing)

    def _on_cuda(self) -> Tracked:
        from estimators.deep.torch_device import open_cuda

        chain = open_cuda(self._weights, self._acquisition, self._estimation.max_step)
        tracked = self._tracked(chain.infer)
        tracked.tracker.grid = chain
        # Compile the CPU path now: when the device fails there is no time for it.
        self._on_cpu.update(spectrum_of(np.ones(self._acquisition.grid_bins), self._acquisition))
        self._on_cpu.reset()
        return tracked

    def _fall_back(self, error: Exception) -> None:
        cause = str(error).strip().partition("\n")[0] or type(error).__name__
        self._cuda_fault = self._unreported = f"CUDA failed; using the CPU: {cause}"
        self._active = self._on_cpu
