"""Fails when caproto changes a member that ioc/transport overrides or leans on.

Read the new source, adapt the server, and only then put in the new digest.
"""

import hashlib
import inspect

import pytest
from caproto.asyncio.server import Context
from caproto.server import common
from caproto.threading.client import SharedBroadcaster

from ioc.transport.server import Server

DIGESTS = {
    (common.Context, "__init__"): "dd44bef2b7dc",
    (Context, "__init__"): "73ef2720b5c9",
    (Context, "__getitem__"): "26d664db4565",
    (Context, "_broadcaster_queue_iteration"): "39261e97f848",
    (Context, "server_accept_loop"): "34069b7c6cf8",
    (Context, "run"): "ae34a79220a7",
    (Context, "broadcast_beacon_loop"): "9e531d1a725a",
    (Context, "_create_broadcaster_transport"): "447c2ff35f18",
    (Context, "_bind_tcp_sockets_with_consistent_port_number"): "13aacfb895a0",
    (SharedBroadcaster, "send"): "7c5ea6b2c4d4",
    (SharedBroadcaster, "received"): "ed3c5f040cb8",
}


@pytest.mark.parametrize(("owner", "member"), DIGESTS)
def test_the_member_is_as_it_was_read(owner, member):
    source = inspect.getsource(getattr(owner, member))
    assert hashlib.sha256(source.encode()).hexdigest()[:12] == DIGESTS[owner, member]


def test_every_override_is_watched():
    overridden = {
        name for name, member in vars(Server).items() if callable(member) and hasattr(Context, name)
    }
    assert overridden <= {member for _, member in DIGESTS}
