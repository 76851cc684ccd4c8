"""Notice when a kernel is not in the cache, and is about to be compiled."""

import contextlib
import threading
from collections.abc import Callable, Iterator

from numba.core import event


class Abandoned(BaseException):
    """Not an Exception, which numba would take for a fault of the kernel."""


class _BeforeEachKernel(event.Listener):
    def __init__(self, action: Callable[[], None]) -> None:
        self._action, self._thread = action, threading.current_thread()

    def on_start(self, compiling: event.Event) -> None:
        is_numbas_own = compiling.data["dispatcher"].py_func.__module__.startswith("numba")
        if threading.current_thread() is self._thread and not is_numbas_own:
            self._action()

    def on_end(self, _: event.Event) -> None:
        """Nothing follows from the end of a compilation."""


@contextlib.contextmanager
def before_each_kernel(action: Callable[[], None]) -> Iterator[None]:
    """The action is called where this thread misses the cache, and may abandon the block."""
    listener = _BeforeEachKernel(action)
    with contextlib.suppress(Abandoned), event.install_listener("numba:compile", listener):
        yield


def abandon() -> None:
    """As the action of `before_each_kernel`, leave the block without compiling."""
    raise Abandoned
