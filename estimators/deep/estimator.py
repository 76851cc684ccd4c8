"""`deep`: picks the network and the device, and survives the loss of the device."""

import threading
from typing import TYPE_CHECKING

from estimators.base import Estimate
from estimators.deep.architecture import Architecture, Backend
from estimators.deep.backend import DeviceLost, NoDevice, cpu_backend, cuda_may_work
from estimators.deep.compact import CompactEstimator
from estimators.deep.legacy import CheckedMapEstimator, CorrectedEstimator
from estimators.deep.paper import PaperEstimator
from estimators.deep.weights import load_map_weights, shipped_path
from estimators.settings import Estimation, NetworkName
from preprocessing.arrays import Floats
from preprocessing.errors import InputError
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Advice, Spectrum

if TYPE_CHECKING:
    from estimators.deep.torch_device import DeviceChain

OPENING_TIMEOUT_S = 120.0
"""For CUDA to start. Importing torch from a cold disk can take a good part of this."""

_NetworkEstimator = CompactEstimator | PaperEstimator | CheckedMapEstimator | CorrectedEstimator


class DeepEstimator:
    """The estimator of the selected network. It runs on the CPU until `open_device` is called."""

    def __init__(self, acquisition: Acquisition, estimation: Estimation) -> None:
        self._acquisition = acquisition
        self._estimation = estimation
        self._networks: dict[NetworkName, _Network] = {}
        self._has_lost_cuda = False
        self._notice = ""
        """Why the CPU runs in place of CUDA."""
        self._is_notice_given = False
        self.select_network(estimation.selected_network)

    @property
    def device(self) -> str:
        """Where the selected network runs: `cuda` or `cpu`."""
        return "cuda" if self._selected.device else "cpu"

    @property
    def has_lost_cuda(self) -> bool:
        """Whether CUDA has failed. It is then not tried again."""
        return self._has_lost_cuda

    @property
    def advice(self) -> Advice:
        """For the front end's next frame."""
        return self._selected.estimator.advice

    def load_network(self, name: NetworkName) -> None:
        """Read its weights now, so that selecting it later costs no frame."""
        if name not in self._networks:
            self._networks[name] = _Network(name, self._acquisition, self._estimation)

    def select_network(self, name: NetworkName) -> None:
        """Use this network from the next frame on. It starts afresh."""
        self.load_network(name)
        self._selected = self._networks[name]
        self._selected.estimator.reset()

    def open_device(self, wait: bool) -> None:
        """Start CUDA for the selected network, if the settings call for it.

        That takes seconds; without `wait`, the CPU runs meanwhile.
        """
        network = self._selected
        wanted = self._estimation.device
        if network.opening or self._has_lost_cuda or wanted == "cpu":
            return
        if wanted == "auto" and not cuda_may_work():
            return
        network.opening = threading.Thread(target=self._open, args=(network,), daemon=True)
        network.opening.start()
        if wait:
            network.opening.join(OPENING_TIMEOUT_S)
            if network.opening.is_alive():
                self._lose_cuda(DeviceLost(f"it did not start within {OPENING_TIMEOUT_S:g} s"))
            self._move_to_usable_device()

    def update(self, spectrum: Spectrum, periods: int = 1) -> Estimate:
        """Take the next frame. If the device fails on it, the CPU takes the same frame."""
        self._move_to_usable_device()
        estimator = self._selected.estimator
        try:
            estimate = estimator.update(spectrum, periods)
        except DeviceLost as error:
            self._lose_cuda(error)
            self._move_to_usable_device()
            estimator.reset()  # its state is half updated
            estimate = estimator.update(spectrum, periods)
        if self._notice and not self._is_notice_given:
            self._is_notice_given = True
            return estimate._replace(fault=self._notice)
        return estimate

    def reset(self) -> None:
        """Forget everything tracked and learned."""
        self._selected.estimator.reset()
        self._is_notice_given = False  # whoever selects `deep` next is told again

    def restart(self) -> None:
        """Forget the track and the beam's shape, but not what has stood beside the beam."""
        self._selected.estimator.restart()

    def configure(self, acquisition: Acquisition) -> None:
        """Take up another tune range and exciter, in every loaded network."""
        self._acquisition = acquisition
        for network in self._networks.values():
            network.estimator.configure(acquisition)

    def posterior(self) -> Floats:
        """Where the tune is thought to be, for displays."""
        return self._selected.estimator.posterior()

    def _open(self, network: "_Network") -> None:
        """Runs in a thread of its own."""
        try:
            from estimators.deep.torch_device import open_cuda

            network.opened = open_cuda(
                network.weights, self._acquisition, self._estimation.max_step
            )
        except NoDevice as error:
            if self._estimation.device == "cuda":  # for `auto` the CPU is simply the choice
                self._notice = f"`device` is cuda, but {error}; using the CPU"
        except Exception as error:
            self._lose_cuda(error)

    def _move_to_usable_device(self) -> None:
        """A failed device stays in `opened`: letting go of it would call into CUDA again."""
        usable = None if self._has_lost_cuda else self._selected.opened
        if usable is not self._selected.device:
            self._selected.move_to(usable)

    def _lose_cuda(self, error: Exception) -> None:
        first_line = str(error).strip().partition("\n")[0]
        cause = first_line or type(error).__name__
        self._notice = f"CUDA failed; using the CPU: {cause}"
        self._has_lost_cuda = True


class _Network:
    """One set of weights with its estimator. Both can move between the CPU and a device."""

    def __init__(self, name: NetworkName, acquisition: Acquisition, estimation: Estimation) -> None:
        path = estimation.weights if name == "file" else shipped_path(name)
        if path is None:
            raise InputError("no file of weights is configured: set estimation.weights")
        self.weights = load_map_weights(path)
        self._cpu_backend = cpu_backend(self.weights, acquisition.grid_bins)
        self._backend = self._cpu_backend
        self.estimator = _estimator_for(
            self.weights.architecture, acquisition, estimation, self._infer
        )
        self._cpu_grid = self.estimator.tracker.grid
        self.opening: threading.Thread | None = None
        """The thread that opens the device, once that has been asked for."""
        self.opened: DeviceChain | None = None
        """Set by that thread."""
        self.device: DeviceChain | None = None
        """The one in use; None on the CPU."""

    def move_to(self, device: "DeviceChain | None") -> None:
        """The posterior on the tracker's grid stays behind, so the track resumes from its tune."""
        self.device = device
        self._backend = device.infer if device else self._cpu_backend
        tracker = self.estimator.tracker
        tracker.grid = device or self._cpu_grid
        tracker.resume(tracker.belief)

    def _infer(self, features: Floats) -> tuple[Floats, float]:
        """The estimator keeps this one backend, wherever the network runs."""
        return self._backend(features)


def _estimator_for(
    architecture: Architecture, acquisition: Acquisition, estimation: Estimation, backend: Backend
) -> _NetworkEstimator:
    match architecture.output:
        case "peaks":
            return CompactEstimator(acquisition, estimation, backend)
        case "likelihood":
            return PaperEstimator(acquisition, estimation, backend)
        case "map":
            return CheckedMapEstimator(acquisition, estimation, backend)
        case _:
            return CorrectedEstimator(acquisition, estimation, backend, architecture.stride)
