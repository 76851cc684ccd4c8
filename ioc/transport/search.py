"""One search for a PV, made before this IOC answers any."""

import contextlib
import os
import time

import caproto as ca

# An IOC on the same network answers within milliseconds.
_PATIENCE_S = 0.15


def find_server(name: str) -> str | None:
    """The address of an IOC that serves it, among those that this host's clients would ask."""
    version = ca.DEFAULT_PROTOCOL_VERSION
    request = bytes(ca.VersionRequest(0, version)) + bytes(ca.SearchRequest(name, 0, version))
    # Faulty EPICS variables get their message when the server starts.
    with contextlib.suppress(OSError, ValueError, OverflowError, ca.CaprotoError):
        addresses = {*ca.get_client_address_list(), *_own_addresses()}
        with ca.bcast_socket() as finder:
            for address in addresses:
                with contextlib.suppress(OSError):
                    finder.sendto(request, address)
            deadline = time.monotonic() + _PATIENCE_S
            while (left_s := deadline - time.monotonic()) > 0:
                finder.settimeout(left_s)
                for answer in ca.Broadcaster(ca.CLIENT).recv(*finder.recvfrom(2048)):
                    if isinstance(answer, ca.SearchResponse):
                        return "{}:{}".format(*ca.extract_address(answer))
    return None


def _own_addresses() -> list[tuple[str, int]]:
    """Where this IOC is about to listen."""
    port = os.environ.get("EPICS_CAS_SERVER_PORT")
    port = port or ca.get_environment_variables()["EPICS_CA_SERVER_PORT"]
    hosts = ["127.0.0.1" if host == "0.0.0.0" else host for host in ca.get_server_address_list()]
    return [(host, int(port)) for host in hosts]
