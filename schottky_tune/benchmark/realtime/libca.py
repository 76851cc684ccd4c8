"""libca called directly: pyepics spends a millisecond turning each frame into a list."""

import ctypes
import functools
import time
from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

_DBR_SHORT, _DBR_DOUBLE, _DBR_TIME_STRING = 1, 6, 14
_VALUE_OR_ALARM = 5
_CONNECTED = 2
_SEVERITY_OFFSET = 2
_TIME_DOUBLE_VALUE_OFFSET = 16
_CONNECT_DEADLINE_S = 60


class _Event(ctypes.Structure):
    _fields_ = (
        ("user", ctypes.c_void_p),
        ("channel", ctypes.c_void_p),
        ("data_type", ctypes.c_long),
        ("count", ctypes.c_long),
        ("data", ctypes.c_void_p),
        ("status", ctypes.c_int),
    )


_Callback = ctypes.CFUNCTYPE(None, _Event)
_OnConnection = ctypes.CFUNCTYPE(None)
_IGNORE_CONNECTION = _OnConnection(lambda: None)


@functools.cache
def library() -> Any:
    """Loaded through pyepics, which also opens the first context."""
    import epics

    epics.ca.use_initial_context()
    return ctypes.CDLL(epics.ca.find_libca())


def open_another_context() -> None:
    """Later channels of this thread are another client's, with a connection of their own."""
    library().ca_detach_context()
    library().ca_context_create(1)


class Channel:
    def __init__(self, name: str) -> None:
        self.name = name
        self._ca = library()
        self._id = ctypes.c_void_p()
        self._callbacks: list[object] = []
        self._ca.ca_create_channel(
            name.encode(), _IGNORE_CONNECTION, None, 0, ctypes.byref(self._id)
        )
        self._ca.ca_flush_io()

    def connected(self) -> "Channel":
        deadline = time.monotonic() + _CONNECT_DEADLINE_S
        while self._ca.ca_state(self._id) != _CONNECTED:
            if time.monotonic() > deadline:
                raise TimeoutError(f"{self.name} did not connect")
            time.sleep(0.002)
        return self

    def put(self, frame: NDArray) -> None:
        """Send contiguous int16 samples, without put-completion."""
        address = ctypes.c_void_p(frame.ctypes.data)
        self._ca.ca_array_put(
            ctypes.c_long(_DBR_SHORT), ctypes.c_ulong(len(frame)), self._id, address
        )
        self._ca.ca_flush_io()

    def put_number(self, number: float) -> None:
        """Without put-completion."""
        value = ctypes.byref(ctypes.c_double(number))
        self._ca.ca_array_put(ctypes.c_long(_DBR_DOUBLE), ctypes.c_ulong(1), self._id, value)
        self._ca.ca_flush_io()

    def get(self) -> float:
        value = ctypes.c_double()
        self._ca.ca_array_get(
            ctypes.c_long(_DBR_DOUBLE), ctypes.c_ulong(1), self._id, ctypes.byref(value)
        )
        if self._ca.ca_pend_io(ctypes.c_double(_CONNECT_DEADLINE_S)) != 1:
            raise TimeoutError(f"{self.name} did not answer")
        return value.value

    def monitor(self, callback: Callable[[float, float], None] | None = None) -> None:
        """Calls back with the first element of a double PV and `time.perf_counter()`.

        With no callback libca receives and decodes each update, but no Python runs.
        """

        def deliver(event: _Event) -> None:
            now = time.perf_counter()
            value = ctypes.c_double.from_address(event.data + _TIME_DOUBLE_VALUE_OFFSET).value
            callback(value, now)  # type: ignore[misc]

        self._subscribe(ctypes.CDLL(None).getpid if callback is None else _Callback(deliver), 0)

    def monitor_severity(self, callback: Callable[[int], None]) -> None:
        """Calls back with the severity of each update."""

        def deliver(event: _Event) -> None:
            callback(ctypes.c_short.from_address(event.data + _SEVERITY_OFFSET).value)

        self._subscribe(_Callback(deliver), 1)

    def _subscribe(self, handler: object, elements: int) -> None:
        """0 elements are all."""
        self._callbacks.append(handler)
        self._ca.ca_field_type.restype = ctypes.c_short
        data_type = ctypes.c_long(_DBR_TIME_STRING + self._ca.ca_field_type(self._id))
        count, mask = ctypes.c_ulong(elements), ctypes.c_long(_VALUE_OR_ALARM)
        self._ca.ca_create_subscription(data_type, count, self._id, mask, handler, None, None)
        self._ca.ca_flush_io()

    def close(self) -> None:
        self._ca.ca_clear_channel(self._id)
        self._ca.ca_flush_io()
