"""`deep`: picks the network and the device, and survives the loss of the device."""

import threading
from typing import TYPE_CHECKING

from estimators.base import Estimate
from estimators.deep.backend import DeviceLost, cpu_backend, cuda_may_work
from estimators.deep.legacy import CheckedMapEstimator, CorrectedEstimator
from estimators.deep.maps import CompactEstimator, PaperEstimator
from estimators.deep.weights import load_map_weights, shipped_path
from estimators.settings import Estimation, NetworkName
from preprocessing.arrays import Floats
from preprocessing.errors import InputError
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Advice, Spectrum

if TYPE_CHECKING:
    from estimators.deep.torch_device import DeviceChain

OPENING_TIMEOUT_S = 120.0  # importing torch from a cold disk can take a good part of this

_Tracked = CompactEstimator | PaperEstimator | CheckedMapEstimator | CorrectedEstimator


class _Network:
    """One set of weights in front of its tracker. Both can move between the CPU and a device."""

    def __init__(self, name: NetworkName, acquisition: Acquisition, estimation: Estimation) -> None:
        path = estimation.weights if name == "file" else shipped_path(name)
        if path is None:
            raise InputError("no file of weights is configured: set estimation.weights")
        self.weights = weights = load_map_weights(path)
        self._backend = self._cpu_backend = cpu_backend(weights, acquisition.grid_bins)
        shape, parts = weights.architecture, (acquisition, estimation, self._infer)
        self.tracked: _Tracked
        match shape.output:
            case "peaks":
                self.tracked = CompactEstimator(*parts)
            case "likelihood":
                self.tracked = PaperEstimator(*parts)
            case "map":
                self.tracked = CheckedMapEstimator(*parts)
            case _:
                self.tracked = CorrectedEstimator(*parts, shape.stride)
        self._cpu_grid = self.tracked.tracker.grid
        self.device: DeviceChain | None = None
        self.opened: DeviceChain | None = None
        """Set by the thread that opens it."""
        self.opening: threading.Thread | None = None

    def move_to(self, device: "DeviceChain | None") -> None:
        """The lattice does not move, so the track is taken up from its tune."""
        tracker, self.device = self.tracked.tracker, device
        self._backend = device.infer if device else self._cpu_backend
        tracker.grid = device or self._cpu_grid
        tracker.resume(tracker.belief)

    def _infer(self, features: Floats) -> tuple[Floats, float]:
        return self._backend(features)


class DeepEstimator:
    """Runs on the CPU until `open_device` is called."""

    def __init__(self, acquisition: Acquisition, estimation: Estimation) -> None:
        self._acquisition, self._estimation = acquisition, estimation
        self._networks: dict[NetworkName, _Network] = {}
        self._cuda_fault, self._is_fault_reported = "", False
        self.select_network(estimation.selected_network)

    @property
    def device(self) -> str:
        return "cuda" if self._active.device else "cpu"

    @property
    def has_lost_cuda(self) -> bool:
        return bool(self._cuda_fault)

    @property
    def advice(self) -> Advice:
        return self._active.tracked.advice

    def load_network(self, name: NetworkName) -> None:
        if name not in self._networks:
            self._networks[name] = _Network(name, self._acquisition, self._estimation)

    def select_network(self, name: NetworkName) -> None:
        """It starts afresh."""
        self.load_network(name)
        self._active = self._networks[name]
        self._active.tracked.reset()

    def open_device(self, wait: bool) -> None:
        """For the selected network. It takes seconds; without `wait`, the CPU runs meanwhile."""
        network, wanted = self._active, self._estimation.device
        if network.opening or self._cuda_fault or wanted == "cpu":
            return
        if wanted == "auto" and not cuda_may_work():
            return
        network.opening = threading.Thread(target=self._open, args=(network,), daemon=True)
        network.opening.start()
        if wait:
            network.opening.join(OPENING_TIMEOUT_S)
            if network.opening.is_alive():
                self._lose_cuda(DeviceLost(f"it did not start within {OPENING_TIMEOUT_S:g} s"))
            self._follow_device()

    def update(self, spectrum: Spectrum, periods: int = 1) -> Estimate:
        self._follow_device()
        tracked = self._active.tracked
        try:
            estimate = tracked.update(spectrum, periods)
        except DeviceLost as error:
            self._lose_cuda(error)
            self._follow_device()
            tracked.reset()  # its state is half updated
            estimate = tracked.update(spectrum, periods)
        if self._cuda_fault and not self._is_fault_reported:
            estimate, self._is_fault_reported = estimate._replace(fault=self._cuda_fault), True
        return estimate

    def reset(self) -> None:
        self._active.tracked.reset()
        self._is_fault_reported = False  # whoever selects `deep` next is told again

    def restart(self) -> None:
        self._active.tracked.restart()

    def configure(self, acquisition: Acquisition) -> None:
        self._acquisition = acquisition
        for network in self._networks.values():
            network.tracked.configure(acquisition)

    def posterior(self) -> Floats:
        return self._active.tracked.posterior()

    def _open(self, network: _Network) -> None:
        try:
            from estimators.deep.torch_device import open_cuda

            network.opened = open_cuda(
                network.weights, self._acquisition, self._estimation.max_step
            )
        except Exception as error:
            self._lose_cuda(error)

    def _follow_device(self) -> None:
        """A failed device stays in `opened`: letting go of it would call into CUDA again."""
        usable = None if self._cuda_fault else self._active.opened
        if usable is not self._active.device:
            self._active.move_to(usable)

    def _lose_cuda(self, error: Exception) -> None:
        cause = str(error).strip().partition("\n")[0] or type(error).__name__
        self._cuda_fault = f"CUDA failed; using the CPU: {cause}"
