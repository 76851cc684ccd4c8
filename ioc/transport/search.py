"""Searches that wait for their answer: before this IOC serves, and for the small client."""

import contextlib
import os
import socket
import time

import caproto as ca
from caproto.threading.client import SharedBroadcaster

from ioc.transport.addresses import Address, answering_address, name_servers, search_addresses
from ioc.transport.stream import HEADER

# An IOC on the same network answers within milliseconds.
_PATIENCE_S = 0.15
_VERSION = ca.DEFAULT_PROTOCOL_VERSION


def find_server(name: str) -> str | None:
    """The address of an IOC that serves it, among those that this host's clients would ask."""
    # Faulty EPICS variables get their message when the server starts.
    with contextlib.suppress(ValueError, OverflowError, ca.CaprotoError):
        addresses = {*search_addresses(), *_own_addresses()}
        if found := _ask_by_datagram(name, addresses) or _ask_name_servers(name):
            return "{}:{}".format(*found)
    return None


class Searcher(SharedBroadcaster):
    """Makes caproto's threading client search where libca would."""

    def __init__(self) -> None:
        self._addresses = search_addresses()
        name_servers()  # a faulty list is refused here, and not in a thread
        super().__init__()

    def send(self, *commands: ca.Message) -> None:
        datagram = self.broadcaster.send(*commands)
        for address in self._addresses:
            with contextlib.suppress(OSError, AttributeError):  # the socket is None once closed
                self.udp_sock.sendto(datagram, address)
        for request in commands:
            if isinstance(request, ca.SearchRequest) and (found := _ask_name_servers(request.name)):
                host, port = found
                answer = ca.SearchResponse(port, host, request.cid, _VERSION)
                self.received(bytes(ca.VersionResponse(_VERSION)) + bytes(answer), found)


def _request(name: str) -> bytes:
    return bytes(ca.VersionRequest(0, _VERSION)) + bytes(ca.SearchRequest(name, 0, _VERSION))


def _ask_by_datagram(name: str, addresses: set[Address]) -> Address | None:
    with contextlib.suppress(OSError), ca.bcast_socket() as finder:
        for address in addresses:
            with contextlib.suppress(OSError):
                finder.sendto(_request(name), address)
        deadline = time.monotonic() + _PATIENCE_S
        while (left_s := deadline - time.monotonic()) > 0:
            finder.settimeout(left_s)
            for answer in ca.Broadcaster(ca.CLIENT).recv(*finder.recvfrom(2048)):
                if isinstance(answer, ca.SearchResponse):
                    return ca.extract_address(answer)
    return None


def _ask_name_servers(name: str) -> Address | None:
    for server in name_servers():
        with (
            contextlib.suppress(OSError),  # one that does not know the name stays silent
            socket.create_connection(server, _PATIENCE_S) as sock,
            sock.makefile("rb") as answers,
        ):
            sock.sendall(_request(name))
            while len(header := answers.read(HEADER.size)) == HEADER.size:
                command, size, port, _, host, _ = HEADER.unpack(header)
                answers.read(size)
                if command == ca.SearchResponse.ID:
                    return answering_address(host, port, sock.getpeername())
    return None


def _own_addresses() -> list[Address]:
    """Where this IOC is about to listen."""
    port = os.environ.get("EPICS_CAS_SERVER_PORT")
    port = port or ca.get_environment_variables()["EPICS_CA_SERVER_PORT"]
    hosts = ["127.0.0.1" if host == "0.0.0.0" else host for host in ca.get_server_address_list()]
    return [(host, int(port)) for host in hosts]
