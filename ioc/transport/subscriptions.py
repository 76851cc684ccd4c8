"""Monitors, grouped so that an update is encoded once however many clients get it."""

import itertools
from collections import deque
from typing import Protocol

from caproto import EventAddResponse

from ioc.transport.encoding import ECA_NORMAL, update_encoder
from ioc.transport.hub import Hub, Sender
from ioc.transport.record import Record
from ioc.transport.stream import pack_header

_SMALL_LENGTH = 8
_HELD_SMALL_UPDATES = 128
_HELD_LARGE_UPDATES = 2
_serial = itertools.count()


class Client(Sender, Protocol):
    outbox: bytearray
    is_behind: bool


class Subscription:
    """One client's monitor. While the client is behind, only its newest updates are `held`."""

    def __init__(
        self, client: Client, channel_id: int, subscription_id: int, audience: "Audience"
    ) -> None:
        self.client = client
        self.channel_id = channel_id
        self.id = subscription_id
        self.audience = audience
        self.header = b""
        is_small = audience.record.length <= _SMALL_LENGTH
        self.held: deque[tuple[int, bytes, bytes]] = deque(
            maxlen=_HELD_SMALL_UPDATES if is_small else _HELD_LARGE_UPDATES
        )
        """Of serial number, header and payload. The payload is shared with other clients."""


class Audience:
    """The monitors of one record that want the same type, count and events."""

    def __init__(self, hub: Hub, record: Record, data_type: int, count: int, mask: int) -> None:
        self.record = record
        self.mask = mask
        self._key = record, data_type, count, mask
        self._data_type = data_type
        self._queue = hub.urgent if record.urgent else hub.waiting
        self._encode = update_encoder(record, data_type, count)
        self._members: list[Subscription] = []

    @classmethod
    def of(cls, hub: Hub, record: Record, data_type: int, count: int, mask: int) -> "Audience":
        key = record, data_type, min(count, record.length), mask
        for listener in record.listeners:
            if isinstance(listener, cls) and listener._key == key:
                return listener
        return cls(hub, *key)

    def join(self, subscription: Subscription) -> None:
        """It is sent the present value. Raises NoConversion before it changes anything."""
        count, payload = self._encode()
        subscription.header = pack_header(
            EventAddResponse.ID, len(payload), self._data_type, count, ECA_NORMAL, subscription.id
        )
        if not self._members:
            self.record.listen(self)
        self._members.append(subscription)
        self._deliver([subscription], payload)

    def leave(self, subscription: Subscription) -> None:
        self._members.remove(subscription)
        if not self._members:
            self.record.listeners.remove(self)

    def notify(self) -> None:
        self._deliver(self._members, self._encode()[1])

    def _deliver(self, members: list[Subscription], payload: bytes) -> None:
        queue = self._queue
        for member in members:
            client = member.client
            if client.is_behind:
                member.held.append((next(_serial), member.header, payload))
            else:
                client.outbox += member.header + payload
                queue[client] = None
