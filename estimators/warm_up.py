"""Have the kernels ready before the first frame.

What numba's cache lacks is compiled by other processes, on two cores where there are two. That
also leaves this process free to answer its clients, and to stop at once.
"""

import contextlib
import gc
import json
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import partial

from estimators.exercises import EXERCISES, NETWORKS
from estimators.registry import ESTIMATORS
from estimators.settings import Estimation
from preprocessing.kernels import quick_compiler
from preprocessing.kernels.jit import has_cache
from preprocessing.kernels.misses import Abandoned, abandon, before_each_kernel
from preprocessing.settings import Acquisition

Progress = Callable[[int], None]
"""Is told how many kernels have been compiled so far."""
_BACKGROUND_NICENESS = 10


class WarmUp:
    """Parts are keys of EXERCISES. It touches no chain, so any thread may use it."""

    def __init__(self, acquisition: Acquisition, estimation: Estimation) -> None:
        self._settings = acquisition, estimation
        self._ready: set[str] = set()
        self._compilers: list[subprocess.Popen[bytes]] = []
        self._is_cancelled = False

    def load(self, parts: Iterable[str]) -> list[str]:
        """Take what the cache has. Gives the parts that need compiling."""
        wanted = list(dict.fromkeys(parts))
        for part in wanted:
            self._exercise(part, abandon)
        return [part for part in wanted if part not in self._ready]

    def run(
        self, parts: Iterable[str], progress: Progress | None = None, in_background: bool = False
    ) -> None:
        """Load or compile. In the background it takes one core, and gives way to other work."""
        missing = self.load(parts)
        kernels = 0

        def count() -> None:
            nonlocal kernels
            if self._is_cancelled:
                raise Abandoned
            kernels += 1
            if progress:
                progress(kernels)

        if missing and has_cache():
            self._compile_elsewhere(missing, count, in_background)
        for part in missing:  # this also compiles whatever the others have failed to
            if not self._is_cancelled:
                self._exercise(part, count)

    def cancel(self) -> None:
        """Make a `run` on another thread return soon."""
        self._is_cancelled = True
        for compiler in self._compilers.copy():
            compiler.kill()

    def _exercise(self, part: str, action: Callable[[], None]) -> None:
        if part not in self._ready:
            with before_each_kernel(action):
                EXERCISES[part](*self._settings)
                self._ready.add(part)

    def _compile_elsewhere(
        self, parts: list[str], count: Callable[[], None], in_background: bool
    ) -> None:
        """The estimators share most of their kernels, and are about half of the work."""
        estimators = [part for part in parts if part in (*ESTIMATORS, NETWORKS)]
        shares = [estimators, [part for part in parts if part not in estimators]]
        if in_background or _cores() == 1:
            shares = [parts]
        reading, writing = os.pipe()
        with contextlib.ExitStack() as stack:
            ticks = stack.enter_context(os.fdopen(reading, "rb", buffering=0))
            with os.fdopen(writing, "wb"), contextlib.suppress(OSError):
                for share in filter(None, shares):
                    compiler = stack.enter_context(self._start(share, writing, in_background))
                    stack.callback(compiler.kill)
                    self._compilers.append(compiler)
            with contextlib.suppress(Abandoned):
                while ticks.read(1):  # until both have ended
                    count()

    def _start(
        self, parts: Sequence[str], ticks: int, in_background: bool
    ) -> subprocess.Popen[bytes]:
        settings = [part.model_dump(mode="json") for part in self._settings]
        job = json.dumps([parts, *settings, in_background])
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, job],
            stdin=subprocess.DEVNULL,
            stdout=ticks,
            stderr=subprocess.DEVNULL,
        )


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _compile(job: str) -> None:
    """Writes a byte before each kernel, and so fails once its parent has gone."""
    parts, acquisition, estimation, in_background = json.loads(job)
    for number in (signal.SIGINT, signal.SIGTERM):  # they are the parent's to act on
        signal.signal(number, signal.SIG_IGN)
    if in_background and hasattr(os, "nice"):
        os.nice(_BACKGROUND_NICENESS)
    quick_compiler.install()
    gc.disable()  # collecting would be a tenth of the time, and frees little

    def tick() -> None:
        os.write(sys.stdout.fileno(), b".")

    settings = Acquisition(**acquisition), Estimation(**estimation)
    with before_each_kernel(tick):
        for part in parts:
            quick_compiler.call_with_deep_stack(partial(EXERCISES[part], *settings))
    os._exit(0)  # without freeing the compiler's objects one by one


if __name__ == "__main__":
    _compile(sys.argv[1])
