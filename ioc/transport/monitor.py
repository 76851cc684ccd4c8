"""Monitors of other IOCs' PVs that reconnect for ever.

caproto's own clients give up a search after some minutes unless a repeater runs, and queue
updates without bound, which would hide a backlog of frames.
"""

import asyncio
import contextlib
import getpass
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass

import caproto as ca
from numpy.typing import NDArray

from ioc.transport.encoding import ECA_NORMAL, decode_alarm_and_time, decode_values
from ioc.transport.stream import Message, ProtocolError, Stream

_SEARCH_PERIOD_S = 0.5
# An IOC with nothing to post is asked for a sign of life. A loaded one answers within 0.4 s.
_PULSE_PERIOD_S = 0.05
_SILENCE_UNTIL_ECHO_S = 0.1
_SILENCE_UNTIL_DOUBT_S = 0.5
_SILENCE_UNTIL_CLOSE_S = 7.0
_VERSION = ca.DEFAULT_PROTOCOL_VERSION


@dataclass
class Watch:
    """One monitored PV. Its functions are called on the event loop."""

    name: str
    mask: int
    on_update: Callable[[NDArray, int, int, float], None]
    """Takes a view of the values, the severity, the Unix time in ns and the arrival time."""
    on_loss: Callable[[str], None]
    takes_text: bool = False
    upstream: "_Upstream | None" = None
    has_value: bool = False
    heard_at: float = 0.0
    """When its IOC last sent anything at all, by `time.monotonic()`; 0 if it never has."""

    def is_silent(self, now: float) -> bool:
        """A hung IOC, or a host that loses power, closes no connection."""
        return now - self.heard_at > _SILENCE_UNTIL_DOUBT_S


class _Upstream(Stream):
    """PVs of one IOC share a connection, which keeps their updates in order."""

    def __init__(self, sock: socket.socket, watches: list[Watch], max_payload_bytes: int) -> None:
        super().__init__(sock, max_payload_bytes)
        self._watches = watches
        self._heard_at = time.monotonic()
        self._asked_at: float | None = None
        self._loop.call_later(_PULSE_PERIOD_S, self._check_pulse)
        self._farewell = "is disconnected"
        try:
            user = getpass.getuser()
        except (KeyError, OSError):
            user = "unknown"
        self.send(
            ca.VersionRequest(0, _VERSION),
            ca.HostNameRequest(socket.gethostname()),
            ca.ClientNameRequest(user),
        )

    def send(self, *commands: ca.Message) -> None:
        self.outbox += b"".join(map(bytes, commands))
        self.send_outbox()

    def add(self, index: int) -> None:
        self._watches[index].upstream = self
        self.send(ca.CreateChanRequest(self._watches[index].name, index, _VERSION))

    def handle(self, message: Message) -> None:
        self._heard_at, self._asked_at = message.arrived, None
        for watch in self._watches:
            if watch.upstream is self:
                watch.heard_at = message.arrived
        if message.command == ca.EventAddResponse.ID and message.parameter1 == ECA_NORMAL:
            severity, stamp_ns = decode_alarm_and_time(message)
            watch = self._watches[message.parameter2]
            watch.has_value = True
            watch.on_update(decode_values(message), severity, stamp_ns, message.arrived)
        elif message.command == ca.CreateChanResponse.ID:
            self._subscribe(message)
        elif message.command in (ca.CreateChFailResponse.ID, ca.ServerDisconnResponse.ID):
            self._lose(self._watches[message.parameter1], "is disconnected")
        elif message.command in (ca.EventAddResponse.ID, ca.ErrorResponse.ID):
            self._farewell = "cannot be read; check its access rights and EPICS_CA_MAX_ARRAY_BYTES"
            self.close()

    def close(self) -> None:
        super().close()
        for watch in self._watches:
            self._lose(watch, self._farewell)

    def _check_pulse(self) -> None:
        if self.closed:
            return
        now = time.monotonic()
        if self._asked_at is not None:
            if now - self._asked_at > _SILENCE_UNTIL_CLOSE_S:
                return self.close()
        elif now - self._heard_at > _SILENCE_UNTIL_ECHO_S:
            self._asked_at = now
            self.send(ca.EchoRequest())
        self._loop.call_later(_PULSE_PERIOD_S, self._check_pulse)

    def _subscribe(self, created: Message) -> None:
        index, native_type = created.parameter1, ca.ChannelType(created.data_type)
        watch = self._watches[index]
        if native_type == ca.ChannelType.STRING and not watch.takes_text:
            self._farewell = "holds text, not numbers"
            raise ProtocolError(f"{watch.name} {self._farewell}")
        if native_type == ca.ChannelType.CHAR:  # unsigned on the wire, whatever the record holds
            native_type = ca.ChannelType.INT
        data_type = ca.field_types["time"][native_type]
        self.send(ca.EventAddRequest(data_type, 0, created.parameter2, index, 0, 0, 0, watch.mask))

    def _lose(self, watch: Watch, why: str) -> None:
        if watch.upstream is self:
            watch.upstream, watch.has_value = None, False
            watch.on_loss(f"{watch.name} {why}")


async def monitor(watches: list[Watch], max_payload_bytes: int) -> None:
    """Runs until cancelled."""
    upstreams: dict[tuple[str, int], _Upstream] = {}
    with ca.bcast_socket() as finder:
        finder.setblocking(False)
        try:
            while True:
                _search(finder, watches)
                with contextlib.suppress(OSError):  # the period's end is a TimeoutError
                    async with asyncio.timeout(_SEARCH_PERIOD_S):
                        await _connect_answers(finder, watches, upstreams, max_payload_bytes)
                for address, upstream in list(upstreams.items()):
                    if upstream.closed:
                        del upstreams[address]
        finally:
            for upstream in upstreams.values():
                upstream.close()


def _search(finder: socket.socket, watches: list[Watch]) -> None:
    requests = [
        bytes(ca.SearchRequest(watch.name, index, _VERSION))
        for index, watch in enumerate(watches)
        if watch.upstream is None
    ]
    for address in ca.get_client_address_list() if requests else ():
        with contextlib.suppress(OSError):
            finder.sendto(bytes(ca.VersionRequest(0, _VERSION)) + b"".join(requests), address)


async def _connect_answers(
    finder: socket.socket,
    watches: list[Watch],
    upstreams: dict[tuple[str, int], _Upstream],
    max_payload_bytes: int,
) -> None:
    loop = asyncio.get_running_loop()
    while True:
        datagram, sender = await loop.sock_recvfrom(finder, 2048)
        with contextlib.suppress(ca.RemoteProtocolError, OSError):
            for answer in ca.Broadcaster(ca.CLIENT).recv(datagram, sender):
                if not isinstance(answer, ca.SearchResponse) or answer.cid >= len(watches):
                    continue
                if watches[answer.cid].upstream is None:
                    address = ca.extract_address(answer)
                    if address not in upstreams or upstreams[address].closed:
                        with socket.socket() as sock:
                            sock.setblocking(False)
                            await loop.sock_connect(sock, address)
                            upstreams[address] = _Upstream(sock.dup(), watches, max_payload_bytes)
                    upstreams[address].add(answer.cid)
