"""The processes of a real-time benchmark, all on loopback."""

import contextlib
import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.exercises import EXERCISES
from estimators.settings import Estimation
from estimators.warm_up import WarmUp
from ioc.client import free_port, loopback_environment
from preprocessing.errors import InputError
from preprocessing.settings import Acquisition
from schottky_tune.simulation import Scene, frames

OURS, ECHO, STOCK = "TUNE:", "ECHO:", "STOCK:"
DIGITISER = "ADC:"
_START_DEADLINE_S = 600
_SCENE = Scene.model_validate({"digitiser": {"sample_type": "int16"}})
_DISTINCT_FRAMES = 600  # there and back, more than the chain remembers
_HERE = __name__.rpartition(".")[0]


class Rig:
    """Sets this process's EPICS variables, so build it before libca is first used."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._ports = {prefix: free_port() for prefix in (OURS, ECHO, STOCK, DIGITISER)}
        os.environ.update(loopback_environment())
        os.environ["EPICS_PVA_BROADCAST_PORT"] = str(free_port())
        os.environ["EPICS_CA_ADDR_LIST"] = " ".join(f"127.0.0.1:{p}" for p in self._ports.values())

    @cached_property
    def frames(self) -> list[NDArray]:
        return self.frames_of(channels=1)

    def frames_of(self, channels: int) -> list[NDArray]:
        """Reference frames, there and back, so that repeating them makes no jump in tune."""
        digitiser = _SCENE.digitiser.model_copy(update={"channels": channels})
        scene = _SCENE.model_copy(update={"digitiser": digitiser})
        forth = [frame.samples.ravel() for frame in frames(scene, _DISTINCT_FRAMES)]
        return forth + [-samples for samples in forth[-2:0:-1]]

    def settings_file(self, sections: dict[str, Any]) -> Path:
        """For our IOC's `--config`."""
        path = self._folder / "settings.yaml"
        path.write_text(json.dumps(sections))
        return path

    def compile_everything(self) -> None:
        """Or else a first start would do so beside the frames, and without its slow results."""
        WarmUp(Acquisition(**_SCENE.acquisition()), Estimation()).run(EXERCISES)

    def server(
        self, prefix: str, *options: str, **variables: str
    ) -> contextlib.AbstractContextManager[subprocess.Popen]:
        """`options` are for our IOC, which without them has the reference set-up."""
        length = str(_SCENE.digitiser.frame_length)
        ours = ["schottky_tune", "serve", "--prefix", prefix, "--sample-type", "int16"]
        arguments = {
            OURS: [*ours, "--state-dir", str(self._folder), *options],
            ECHO: [f"{_HERE}.echo", prefix, length],
            STOCK: ["ioc.transport.stock", prefix, length],
        }[prefix]
        return self.program(prefix, arguments, self._environment(prefix) | variables)

    def digitiser(
        self, protocol: str, frames_per_post: int, seconds: float
    ) -> contextlib.AbstractContextManager[subprocess.Popen]:
        """A source that posts the reference frames, for that long after each put to its RATE."""
        path, posts = self._folder / "posts.npy", len(self.frames) // frames_per_post
        np.save(
            path, np.reshape(self.frames[: posts * frames_per_post], (posts, frames_per_post, -1))
        )
        arguments = [f"{_HERE}.digitiser", DIGITISER, protocol, str(path), str(seconds)]
        return self.program(DIGITISER, arguments, self._environment(DIGITISER))

    def viewers(
        self, clients: int, *more_names: str
    ) -> contextlib.AbstractContextManager[subprocess.Popen]:
        arguments = [f"{_HERE}.viewers", OURS, str(clients), *more_names]
        return self.program(f"viewers{clients}", arguments)

    def pva_viewer(self) -> contextlib.AbstractContextManager[subprocess.Popen]:
        return self.program("pva_viewer", [f"{_HERE}.pva_client", OURS])

    def output(self, name: str) -> str:
        return self._log(name).read_text()

    @contextlib.contextmanager
    def program(
        self,
        name: str,
        arguments: list[str],
        environment: dict[str, str] | None = None,
        ready: str = "Serving",
    ) -> Iterator[subprocess.Popen]:
        """Runs a module from when it has printed `ready` until the block ends."""
        with self._log(name).open("w") as log:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", *arguments],
                env=os.environ | (environment or {}),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        try:
            deadline = time.monotonic() + _START_DEADLINE_S
            while ready not in self.output(name):
                if process.poll() is not None or time.monotonic() > deadline:
                    last_line = self.output(name).strip().rpartition("\n")[2]
                    raise InputError(f"{arguments[0]} did not start: {last_line}")
                time.sleep(0.02)
            yield process
        finally:
            time.sleep(0.1)  # libca complains if a server goes while it is closing channels
            process.kill()
            process.wait()

    def _environment(self, prefix: str) -> dict[str, str]:
        """Of a server on its own port, which finds the others."""
        others = {"EPICS_CA_ADDR_LIST": os.environ["EPICS_CA_ADDR_LIST"]}
        return loopback_environment(self._ports[prefix]) | others

    def _log(self, name: str) -> Path:
        return self._folder / f"{name.removesuffix(':')}.log"
