"""Compile the estimators before the first frame, on a second core where there is one."""

import contextlib
import math
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence

import numpy as np
from numba.core import event

from estimators.base import Estimator
from estimators.deep import DeepEstimator
from estimators.registry import ESTIMATORS
from estimators.settings import Estimation
from preprocessing.errors import BadFrame
from preprocessing.folding import spectrum_of
from preprocessing.front_end import FrontEnd
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Advice

_SAMPLES = 4096


def warm_front_end(front_end: FrontEnd, acquisition: Acquisition, f_rev_search: bool) -> None:
    values = acquisition.channels * acquisition.frame_length * (2 if acquisition.is_iq else 1)
    noise = np.random.default_rng(0).normal(size=values)
    tone = 10 * np.sin(2.0 * np.arange(values))
    scale = min((acquisition.clip_level or math.inf) / 100, 1.0)
    advices = [Advice()] * len(front_end.planes)
    for f_rev_hz in [acquisition.rate_hz / 3, 0.0] if f_rev_search else [acquisition.rate_hz / 3]:
        with contextlib.suppress(BadFrame):  # the kernels up to the refusal are compiled
            front_end.process_planes(scale * (noise + tone), f_rev_hz, 1, advices)


def warm_estimator(
    estimator: Estimator, acquisition: Acquisition, estimation: Estimation, every_network: bool
) -> None:
    """Show it noise and each kind of sideband, so that every kernel has run."""
    axis, tune = np.arange(_SAMPLES) * 0.5 / _SAMPLES, sum(acquisition.searched_tunes) / 2
    smooth = np.exp(-0.5 * ((axis - tune) / 2e-3) ** 2)
    wide = np.exp(-0.5 * ((axis - tune) / 4e-3) ** 2)
    comb = wide * np.cos(np.pi * (axis - tune) / 4e-3) ** 20
    line = np.exp(-0.5 * ((axis - tune) / 3e-5) ** 2)
    for sideband in (smooth, comb, line):
        estimator.reset()
        for height in (0, 100, 10, 300, 30, 200, 10, 100):  # a steady line would be a tone
            lacking_its_partner = np.r_[1 + height * sideband, np.ones(_SAMPLES)]
            estimator.update(spectrum_of(lacking_its_partner, 0.5 / _SAMPLES, acquisition), 2)
    estimator.posterior()
    if every_network and isinstance(estimator, DeepEstimator):
        for network in ("compact", "paper"):
            estimator.select_network(network)
            estimator.update(spectrum_of(1 + 100 * smooth, 0.5 / _SAMPLES, acquisition))
        estimator.select_network(estimation.selected_network)
    estimator.reset()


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
        settings = Acquisition(turn_by_turn=True), Estimation()
        warm_estimator(ESTIMATORS[wanted](*settings), *settings, every_network=True)
