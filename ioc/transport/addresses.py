"""Where searches and beacons go, by the rules of EPICS base.

caproto broadcasts whenever a list is empty, and knows no name servers.
"""

import os
from ipaddress import IPv4Address

import caproto as ca

from preprocessing.errors import InputError

Address = tuple[str, int]

_THE_SENDER = 0xFFFFFFFF  # in place of a host, in the answer to a search
_HIGHEST_PORT = 65535


def search_addresses() -> list[Address]:
    """Where a search's datagram goes. Raises InputError."""
    listed = _listed("EPICS_CA_ADDR_LIST")
    return listed if _is_off("EPICS_CA_AUTO_ADDR_LIST") else ca.get_client_address_list()


def name_servers() -> list[Address]:
    """The servers that are asked for a PV over TCP. Raises InputError."""
    return _listed("EPICS_CA_NAME_SERVERS")


def are_beacons_off() -> bool:
    """Whether the environment leaves a server's beacons nowhere to go."""
    is_listed = bool(os.environ.get("EPICS_CAS_BEACON_ADDR_LIST", "").strip())
    return _is_off("EPICS_CAS_AUTO_BEACON_ADDR_LIST") and not is_listed


def answering_address(host: int, port: int, name_server: Address) -> Address:
    """The IOC that a name server's answer points to, which may be that server itself."""
    return name_server if host == _THE_SENDER else (str(IPv4Address(host)), port)


def _is_off(variable: str) -> bool:
    return (os.environ.get(variable, "").strip() or "YES").upper() != "YES"


def _listed(variable: str) -> list[Address]:
    addresses = []
    for entry in os.environ.get(variable, "").split():
        host, _, port = entry.partition(":")
        port = port or os.environ.get("EPICS_CA_SERVER_PORT") or str(ca.EPICS_CA1_PORT)
        if not (host and port.isdecimal() and int(port) <= _HIGHEST_PORT):
            raise InputError(f"{variable} has {entry!r} (port {port}), which is not HOST[:PORT]")
        addresses.append((host, int(port)))
    return list(dict.fromkeys(addresses))
