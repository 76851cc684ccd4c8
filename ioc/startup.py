"""The order of a start: PVs first, then the selected estimator, then all that can be selected."""

import asyncio
import gc
import logging
import time
from collections.abc import Callable
from functools import partial

from estimators.chain import Chain
from estimators.exercises import EXERCISES
from ioc.live_pvs import Pvs
from preprocessing.kernels.jit import has_cache

log = logging.getLogger("ioc")

_LOG_PERIOD_S = 5.0


class Startup:
    """With every kernel in the cache, all is ready before the PVs are served."""

    def __init__(
        self, chain: Chain, pvs: Pvs, needed: list[str], on_complete: Callable[[], None]
    ) -> None:
        """`needed` are the parts, beyond the chain's own, that the first frames will use."""
        self._chain, self._pvs, self._warm_up = chain, pvs, chain.warm_up
        self._on_complete = on_complete
        # Without a cache, the rest could only be compiled in this process, beside the frames.
        self._first = [*chain.first_parts, *needed] if has_cache() else list(EXERCISES)
        self._began = self._logged_at = time.monotonic()
        self.must_compile_first = bool(self._warm_up.load(self._first))
        self._is_complete = not (self.must_compile_first or self._warm_up.load(EXERCISES))
        if not self.must_compile_first:
            self._start_chain()
        if self._is_complete:
            self._complete()
        else:
            self._show("compiling" if self.must_compile_first else "running; compiling more", 0)

    async def until_it_can_measure(self) -> None:
        if self.must_compile_first:
            await asyncio.to_thread(
                self._warm_up.run, self._first, partial(self._show, "compiling")
            )
            await asyncio.to_thread(self._start_chain)

    async def finish(self, between_frames: Callable[[Callable[[], None]], None]) -> None:
        if not self._is_complete:
            show = partial(self._show, "running; compiling more")
            show(0)
            await asyncio.to_thread(self._warm_up.run, EXERCISES, show, in_background=True)
            between_frames(self._complete)
            log.info("Everything is compiled, %.0f s after the start", self._elapsed_s)

    def cancel(self) -> None:
        self._warm_up.cancel()

    @property
    def _elapsed_s(self) -> float:
        return time.monotonic() - self._began

    def _start_chain(self) -> None:
        self._chain.start()
        gc.collect()
        gc.freeze()  # a full collection of numba's objects would hold up many frames

    def _complete(self) -> None:
        self._chain.prepare_switches()
        self._on_complete()
        gc.freeze()
        self._pvs.set("STARTUP", "ready")

    def _show(self, stage: str, kernels: int) -> None:
        self._pvs.set("STARTUP", f"{stage}: {kernels} kernels")
        if time.monotonic() - self._logged_at > _LOG_PERIOD_S:
            self._logged_at = time.monotonic()
            log.info(
                "%s: %d kernels so far, at %.0f s", stage.capitalize(), kernels, self._elapsed_s
            )
