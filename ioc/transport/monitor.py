"""Channel Access monitors of other IOCs' PVs that reconnect for ever.

caproto's own clients give up a search after some minutes unless a repeater runs, and queue
updates without bound, which would hide a backlog of frames.
"""

import asyncio
import contextlib
import getpass
import socket
import time
from collections.abc import Callable

import caproto as ca

from ioc.transport.addresses import Address, answering_address, name_servers, search_addresses
from ioc.transport.encoding import ECA_NORMAL, decode_alarm_and_time, decode_values
from ioc.transport.stream import HEADER, Message, Stream
from ioc.transport.watch import (
    PULSE_PERIOD_S,
    SILENCE_UNTIL_ASKED_S,
    SILENCE_UNTIL_CLOSE_S,
    Watch,
)

_SEARCH_PERIOD_S = 0.5
_VERSION = ca.DEFAULT_PROTOCOL_VERSION
_ADVICE_OF_STATUS = {
    ca.CAStatus.ECA_NORDACCESS.value.code_with_severity: "its IOC refuses this user read access",
    ca.CAStatus.ECA_TOLARGE.value.code_with_severity: "raise EPICS_CA_MAX_ARRAY_BYTES on its IOC",
}


class _Upstream(Stream):
    """PVs of one IOC share a connection, which keeps their updates in order.

    A PV's number serves as the id of its search, its channel and its subscription.
    """

    def __init__(
        self, sock: socket.socket, max_payload_bytes: int, on_found: Callable[[int, Address], None]
    ) -> None:
        super().__init__(sock, max_payload_bytes)
        self.watches: dict[int, Watch] = {}
        self._on_found = on_found
        self._heard_at = time.monotonic()
        self._asked_at: float | None = None
        self._loop.call_later(PULSE_PERIOD_S, self._check_pulse)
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

    def add(self, number: int, watch: Watch) -> None:
        self.watches[number] = watch
        self.send(ca.CreateChanRequest(watch.name, number, _VERSION))

    def handle(self, message: Message) -> None:
        self._hear(message.arrived)
        if message.command == ca.EventAddResponse.ID:
            self._take_update(message)
        elif message.command == ca.CreateChanResponse.ID:
            self._subscribe(message)
        elif message.command in (ca.CreateChFailResponse.ID, ca.ServerDisconnResponse.ID):
            if watch := self.watches.pop(message.parameter1, None):
                watch.lose("is disconnected")
        elif message.command == ca.ErrorResponse.ID:
            command, *_, number = HEADER.unpack_from(message.payload)  # of the failed request
            if command == ca.EventAddRequest.ID and number in self.watches:
                _fail(self.watches[number], message.parameter2)
        elif message.command == ca.SearchResponse.ID:
            address = answering_address(message.parameter1, message.data_type, self.peer)
            self._on_found(message.parameter2, address)

    def handle_oversized(self, message: Message, size: int) -> None:
        if message.command != ca.EventAddResponse.ID or message.parameter2 not in self.watches:
            return super().handle_oversized(message, size)
        self._hear(message.arrived)
        why = f"posts {size} bytes, and at most {self.max_payload_bytes} are taken"
        self.watches[message.parameter2].lose(why)

    def close(self) -> None:
        super().close()
        while self.watches:
            self.watches.popitem()[1].lose("is disconnected")

    def _hear(self, arrived: float) -> None:
        self._heard_at = arrived
        self._asked_at = None
        for watch in self.watches.values():
            watch.heard_at = arrived

    def _check_pulse(self) -> None:
        if self.closed:
            return
        now = time.monotonic()
        if self._asked_at is not None:
            if now - self._asked_at > SILENCE_UNTIL_CLOSE_S:
                return self.close()
        elif now - self._heard_at > SILENCE_UNTIL_ASKED_S:
            self._asked_at = now
            self.send(ca.EchoRequest())
        self._loop.call_later(PULSE_PERIOD_S, self._check_pulse)

    def _subscribe(self, created: Message) -> None:
        number = created.parameter1
        native_type = ca.ChannelType(created.data_type)
        if native_type == ca.ChannelType.CHAR:  # unsigned on the wire, whatever the record holds
            native_type = ca.ChannelType.INT
        data_type = ca.field_types["time"][native_type]
        mask = self.watches[number].mask
        self.send(ca.EventAddRequest(data_type, 0, created.parameter2, number, 0, 0, 0, mask))

    def _take_update(self, message: Message) -> None:
        if (watch := self.watches.get(message.parameter2)) is None:
            return
        if message.parameter1 != ECA_NORMAL:
            return _fail(watch, message.parameter1)
        severity, stamp_ns = decode_alarm_and_time(message)
        watch.update(decode_values(message), severity, stamp_ns, message.arrived)


def _fail(watch: Watch, status: int) -> None:
    """The subscription stays, so the PV comes back once its IOC can send it."""
    advice = _ADVICE_OF_STATUS.get(status, f"its IOC answers with the status {status}")
    watch.lose(f"cannot be read: {advice}")


class Monitors:
    """Finds each PV by datagram or through a name server, and keeps it subscribed."""

    def __init__(self, watches: list[Watch], max_payload_bytes: int) -> None:
        self._watches = watches
        self._max_payload_bytes = max_payload_bytes
        self._search_addresses = search_addresses()
        self._name_servers = name_servers()
        self._upstreams: dict[Address, _Upstream] = {}
        self._connecting: dict[Address, asyncio.Task[None]] = {}
        self._found_at: dict[int, Address] = {}
        """The PVs whose IOC is known, but not yet connected."""

    async def run(self) -> None:
        """Runs until cancelled."""
        loop = asyncio.get_running_loop()
        with ca.bcast_socket() as finder:
            finder.setblocking(False)
            loop.add_reader(finder, self._read_answers, finder)
            try:
                while True:
                    self._search(finder)
                    await asyncio.sleep(_SEARCH_PERIOD_S)
            finally:
                loop.remove_reader(finder)
                for task in self._connecting.values():
                    task.cancel()
                for upstream in self._upstreams.values():
                    upstream.close()

    def _missing(self) -> dict[int, Watch]:
        served = {number for upstream in self._upstreams.values() for number in upstream.watches}
        return {number: watch for number, watch in enumerate(self._watches) if number not in served}

    def _search_requests(self) -> list[ca.SearchRequest]:
        return [
            ca.SearchRequest(watch.name, number, _VERSION)
            for number, watch in self._missing().items()
        ]

    def _search(self, finder: socket.socket) -> None:
        requests = self._search_requests()
        for address, upstream in list(self._upstreams.items()):
            if upstream.closed or not (requests or upstream.watches):
                self._upstreams.pop(address).close()
        if not requests:
            return
        datagram = b"".join(map(bytes, (ca.VersionRequest(0, _VERSION), *requests)))
        for address in self._search_addresses:
            with contextlib.suppress(OSError):
                finder.sendto(datagram, address)
        for address in self._name_servers:
            if address in self._upstreams:
                self._upstreams[address].send(*requests)
            else:
                self._connect_soon(address)

    def _read_answers(self, finder: socket.socket) -> None:
        with contextlib.suppress(ca.RemoteProtocolError, OSError):
            for answer in ca.Broadcaster(ca.CLIENT).recv(*finder.recvfrom(2048)):
                if isinstance(answer, ca.SearchResponse):
                    self._take_answer(answer.cid, ca.extract_address(answer))

    def _take_answer(self, number: int, address: Address) -> None:
        if number not in self._missing():
            return
        upstream = self._upstreams.get(address)
        if upstream is not None and not upstream.closed:
            upstream.add(number, self._watches[number])
        else:
            self._found_at[number] = address
            self._connect_soon(address)

    def _connect_soon(self, address: Address) -> None:
        """In a task of its own, so that a host which does not answer holds up no other."""
        if address not in self._connecting or self._connecting[address].done():
            self._connecting[address] = asyncio.create_task(self._connect(address))

    async def _connect(self, address: Address) -> None:
        with socket.socket() as sock:
            sock.setblocking(False)
            try:
                async with asyncio.timeout(SILENCE_UNTIL_CLOSE_S):
                    await asyncio.get_running_loop().sock_connect(sock, address)
                upstream = _Upstream(sock.dup(), self._max_payload_bytes, self._take_answer)
            except OSError:  # the next search tries again
                return
        self._upstreams[address] = upstream
        for number in [number for number, at in self._found_at.items() if at == address]:
            self._take_answer(number, self._found_at.pop(number))
        if address in self._name_servers:
            upstream.send(*self._search_requests())
