"""A small Channel Access client for this IOC, and the environment that keeps both on loopback."""

import socket
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from caproto import AccessRights, ChannelType, field_types, native_type
from caproto.threading.client import PV, Context
from numpy.typing import NDArray

from ioc.inputs.samples import fit_samples
from ioc.transport.search import Searcher
from preprocessing.errors import BadFrame, InputError

_SAMPLE_TYPES = {
    ChannelType.INT: np.int16,
    ChannelType.LONG: np.int32,
    ChannelType.FLOAT: np.float32,
}


def is_free(port: int) -> bool:
    """Whether a server could take this port on loopback, for both TCP and UDP."""
    with socket.socket() as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp:
        tcp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # closed connections may linger
        try:
            tcp.bind(("127.0.0.1", port))
            udp.bind(("127.0.0.1", port))
        except OSError:
            return False
    return True


def free_port() -> int:
    """A port that is free on loopback for both TCP and UDP."""
    while True:
        with socket.socket() as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp:
            tcp.bind(("127.0.0.1", 0))
            try:
                udp.bind(tcp.getsockname())
            except OSError:
                continue
            return tcp.getsockname()[1]


def loopback_environment(port: int | None = None) -> dict[str, str]:
    """Variables that confine servers and clients to 127.0.0.1, on a free port unless given."""
    return {
        "EPICS_CA_SERVER_PORT": str(port := port or free_port()),
        "EPICS_CAS_SERVER_PORT": str(port),
        "EPICS_CA_ADDR_LIST": "127.0.0.1",
        "EPICS_CA_AUTO_ADDR_LIST": "NO",
        "EPICS_CAS_INTF_ADDR_LIST": "127.0.0.1",
        "EPICS_CAS_BEACON_ADDR_LIST": "127.0.0.1",
        "EPICS_CAS_AUTO_BEACON_ADDR_LIST": "NO",
        "EPICS_PVA_ADDR_LIST": "127.0.0.1",
        "EPICS_PVA_AUTO_ADDR_LIST": "NO",
        "EPICS_PVAS_INTF_ADDR_LIST": "127.0.0.1",
        "EPICS_PVAS_BEACON_ADDR_LIST": "127.0.0.1",
        "EPICS_PVAS_AUTO_BEACON_ADDR_LIST": "NO",
    }


class IocClient:
    """PVs are named without the prefix. An IOC that does not answer raises InputError."""

    def __init__(self, prefix: str, timeout_s: float = 5.0) -> None:
        self._prefix = prefix
        self._timeout_s = timeout_s
        self._context = Context(Searcher(), timeout=timeout_s)
        self._pvs: dict[str, PV] = {}
        self._callbacks: list[Callable[..., None]] = []  # caproto holds them only weakly

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._context.disconnect()

    @property
    def sample_type(self) -> np.dtype:
        return np.dtype(_SAMPLE_TYPES[self._pv("RAW").channel.native_data_type])

    def get(self, name: str) -> Any:
        """A number, an array, text, or an enum's label."""
        pv = self._pv(name)
        return _value_of(self._answered(pv.read, data_type=_wanted_type(pv)))

    def put(self, name: str, value: Any, wait: bool = True) -> None:
        """Write a number, an array or an enum's label."""
        pv = self._pv(name)
        if not pv.access_rights & AccessRights.WRITE:
            raise InputError(f"{pv.name} does not accept writes from this host")
        data_type = ChannelType.STRING if isinstance(value, str) else None
        reply = self._answered(pv.write, value, wait=wait, data_type=data_type)
        if wait and not reply.status.success:
            raise InputError(f"{pv.name} refused the value: {self.get('LAST_ERROR')}")

    def put_frame(self, samples: NDArray, wait: bool = True) -> None:
        """Put real or complex samples, [N] or [channels, N]. Integer types need whole numbers."""
        flat = np.ravel(samples)
        if np.iscomplexobj(flat):
            flat = flat.view(flat.real.dtype)
        raw = self._pv("RAW")
        if flat.size != (length := raw.channel.native_data_count):
            raise InputError(
                f"{raw.name} takes {length} values, but a frame has {flat.size}: "
                "give both sides the same frame length, channels and center_frequency"
            )
        try:
            self.put("RAW", fit_samples(flat, self.sample_type), wait)
        except BadFrame as error:
            raise InputError(f"{raw.name}: {error}") from None

    def monitor(self, name: str, callback: Callable[[Any, float], None]) -> None:
        """Call back, from another thread, with each value from now on, and its timestamp."""

        def deliver(_subscription: object, response: Any) -> None:
            callback(_value_of(response), response.metadata.timestamp)

        self._callbacks.append(deliver)
        pv = self._pv(name)
        pv.subscribe(data_type=field_types["time"][_wanted_type(pv)]).add_callback(deliver)

    def _pv(self, name: str) -> PV:
        if name not in self._pvs:
            (self._pvs[name],) = self._context.get_pvs(self._prefix + name)
        pv = self._pvs[name]
        if not pv.connected:
            self._answered(pv.wait_for_connection)
        return pv

    def _answered(self, request: Callable[..., Any], *args: Any, **options: Any) -> Any:
        try:
            return request(*args, timeout=self._timeout_s, **options)
        except OSError:
            raise InputError(
                f"no IOC with the prefix {self._prefix} answered within {self._timeout_s:g} s; "
                "check that it runs, and EPICS_CA_ADDR_LIST and EPICS_CA_SERVER_PORT"
            ) from None


def _wanted_type(pv: PV) -> ChannelType:
    native = pv.channel.native_data_type
    return ChannelType.STRING if native == ChannelType.ENUM else native


def _value_of(response: Any) -> Any:
    data, data_type = response.data, native_type(response.data_type)
    if data_type == ChannelType.STRING:
        return data[0].decode()
    if data_type == ChannelType.CHAR:
        return bytes(data).partition(b"\0")[0].decode(errors="replace")
    return data[0].item() if len(data) == 1 else data.astype(data.dtype.newbyteorder("="))
