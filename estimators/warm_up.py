"""Compile the estimators before the first frame, on a second core where there is one."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence

import numpy as np
from numba.core import event

from estimators.base import Estimator
from estimators.registry import ESTIMATORS
from estimators.settings import Estimation
from preprocessing.errors import InputError
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Spectrum


def warm_estimator(name: str, acquisition: Acquisition, estimation: Estimation) -> Estimator:
    """One that has seen noise, then a sideband with a line on it, so that every kernel has run."""
    if name not in ESTIMATORS:
        raise InputError(f"no estimator {name!r}; choose from {', '.join(ESTIMATORS)}")
    estimator = ESTIMATORS[name](acquisition, estimation)
    bin_width, tune = 0.5 / acquisition.grid_bins, sum(acquisition.searched_tunes) / 2
    w = np.ones(acquisition.grid_bins, np.float32)
    sideband = 100 * np.exp(-0.5 * ((np.arange(len(w)) * bin_width - tune) / 2e-3) ** 2)
    frames: list[tuple[int, list[float]]] = [(0, []), (1, []), (1, []), (1, [tune, 1e-4])]
    for periods, (strength, lines) in enumerate(frames, start=1):
        x = (1 + strength * sideband).astype(np.float32)
        estimator.update(Spectrum(x, w, 1.0, bin_width, 0.0, np.reshape(lines, (-1, 2))), periods)
    estimator.posterior()
    estimator.reset()
    return estimator


class _SecondCompiler(event.Listener):
    """Starts when numba first misses its cache, so that a warm start costs nothing."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = list(names) if (os.cpu_count() or 1) > 1 else []
        self.process: subprocess.Popen[bytes] | None = None

    def on_start(self, _: event.Event) -> None:
        names, self._names = self._names, []
        if names:
            quiet = subprocess.DEVNULL
            with contextlib.suppress(OSError):  # what it does not compile, this process will
                self.process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, *names],
                    stdin=quiet,
                    stdout=quiet,
                    stderr=quiet,
                )

    def on_end(self, _: event.Event) -> None:
        """Nothing follows from the end of a compilation."""


@contextlib.contextmanager
def compiling_meanwhile(names: Sequence[str]) -> Iterator[None]:
    """If the body has to compile, another process puts these estimators into numba's cache."""
    second = _SecondCompiler(names)
    try:
        with event.install_listener("numba:compile", second):
            yield
        if second.process is not None:
            second.process.wait()
    finally:
        if second.process is not None:
            second.process.kill()
            second.process.wait()


if __name__ == "__main__":
    for wanted in sys.argv[1:]:
        warm_estimator(wanted, Acquisition(turn_by_turn=True), Estimation(device="cpu"))
