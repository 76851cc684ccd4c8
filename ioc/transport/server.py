"""caproto's asyncio server, and every override of its internals.

caproto binds the ports, answers searches and sends beacons. Accepted sockets go to our Circuit,
because the stock one reads 4 kB at a time, batches updates for up to a second, and lets one
stalled client stop them all.
"""

import asyncio
import errno
import logging
import os
import socket
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from caproto.asyncio.server import Context

from ioc.transport.addresses import are_beacons_off
from ioc.transport.circuit import Circuit
from ioc.transport.hub import Hub
from ioc.transport.record import Record

log = logging.getLogger("ioc")

MAX_CLIENTS = 512
BUSY_PORT_RETRY_S = 1.0
_BACKLOG = 128
_BYTES_PER_VALUE = 8
_SMALL_MESSAGE_BYTES = 16384
# The defaults of EPICS base that caproto lacks.
_FALLBACK_VARIABLES = {
    "EPICS_CAS_BEACON_ADDR_LIST": "EPICS_CA_ADDR_LIST",
    "EPICS_CAS_AUTO_BEACON_ADDR_LIST": "EPICS_CA_AUTO_ADDR_LIST",
    "EPICS_CAS_BEACON_PORT": "EPICS_CA_REPEATER_PORT",
    "EPICS_CAS_SERVER_PORT": "EPICS_CA_SERVER_PORT",
}


class Server(Context):
    """`rights_of` gives, for a peer's address, the kinds of access for which it may write."""

    def __init__(
        self, hub: Hub, names: Mapping[str, Record], rights_of: Callable[[str], frozenset[str]]
    ) -> None:
        for variable, fallback in _FALLBACK_VARIABLES.items():
            if os.environ.get(fallback):
                os.environ.setdefault(variable, os.environ[fallback])
        super().__init__({})
        self.ca_server_port = self.environ["EPICS_CAS_SERVER_PORT"]
        self.log.addFilter(_is_worth_logging)
        self._hub = hub
        self._names = names
        self._rights_of = rights_of
        self._clients: list[Circuit] = []
        longest = max(record.length for record in names.values())
        self._max_payload_bytes = _BYTES_PER_VALUE * longest + _SMALL_MESSAGE_BYTES

    def __getitem__(self, name: str) -> Record:
        return self._names[name]

    async def _broadcaster_queue_iteration(self, addr: tuple[str, int], commands: Any) -> None:
        if addr[0] not in self.ignore_addresses:  # caproto compares the port too, so never matches
            await super()._broadcaster_queue_iteration(addr, commands)

    async def _bind_tcp_sockets_with_consistent_port_number(
        self, make_socket: Callable[[str, int], Awaitable[socket.socket]]
    ) -> Any:
        async def make_listening_socket(interface: str, port: int) -> socket.socket:
            """Two IOCs that start together may both bind a port. Only listening shows it busy."""
            sock = await make_socket(interface, port)
            sock.listen(_BACKLOG)
            return sock

        return await super()._bind_tcp_sockets_with_consistent_port_number(make_listening_socket)

    async def _create_broadcaster_transport(self, interface: str) -> None:
        """Clients search on this one port, so no other will do."""
        has_told = False
        while True:
            try:
                return await super()._create_broadcaster_transport(interface)
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise
            if not has_told:
                log.warning("UDP port %d is busy; trying again each second", self.ca_server_port)
                has_told = True
            await asyncio.sleep(BUSY_PORT_RETRY_S)

    async def broadcast_beacon_loop(self) -> None:
        if not are_beacons_off():
            await super().broadcast_beacon_loop()

    async def server_accept_loop(self, sock: socket.socket) -> None:
        try:
            while True:
                try:
                    self._admit(*await asyncio.get_running_loop().sock_accept(sock))
                except OSError as error:
                    log.warning("Could not accept a client: %s", error)
                    await asyncio.sleep(0.1)
        finally:
            for client in self._clients:
                client.close()

    def _admit(self, sock: socket.socket, peer: tuple[str, int]) -> None:
        self._clients = [client for client in self._clients if not client.closed]
        if len(self._clients) >= MAX_CLIENTS or peer[0] in self.ignore_addresses:
            return sock.close()
        try:
            rights = self._rights_of(peer[0])
            client = Circuit(sock, self._hub, self._names, rights, self._max_payload_bytes)
        except OSError:  # it has already left
            return sock.close()
        self._clients.append(client)


def _is_worth_logging(entry: logging.LogRecord) -> bool:
    """A beacon is refused wherever no repeater runs, which is no fault."""
    error = entry.exc_info[1] if entry.exc_info else None
    return not isinstance(getattr(error, "__cause__", None), ConnectionRefusedError)
