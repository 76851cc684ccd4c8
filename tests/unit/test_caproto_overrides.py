"""Fails when caproto changes a member that ioc/transport/server.py overrides or leans on.

Read the new source, adapt the server, and only then put in the new digest.
"""

import hashlib
import inspect

import pytest
from caproto.asyncio.server import Context
from caproto.server import common

from ioc.transport.server import Server

DIGESTS = {
    (common.Context, "__init__"): "dd44bef2b7dc",
    (Context, "__init__"): "73ef2720b5c9",
    (Context, "__getitem__"): "26d664db4565",
    (Context, "_broadcaster_queue_iteration"): "39261e97f848",
    (Context, "server_accept_loop"): "34069b7c6cf8",
    (Context, "run"): "ae34a79220a7",
    (Context, "broadcast_beacon_loop"): "9e531d1a725a",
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
