"""One client: its requests in the order they came, and a backlog that cannot hurt the others."""

import itertools
import math
import socket
import time
from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import caproto as ca

from ioc.transport.encoding import (
    ECA_NORMAL,
    NoConversion,
    decode_values,
    encode,
    scalar_for,
)
from ioc.transport.hub import Hub
from ioc.transport.put_log import PutLog
from ioc.transport.record import Record, Refused
from ioc.transport.stream import HEADER, Message, ProtocolError, Stream, pack_message
from ioc.transport.subscriptions import Audience, Subscription

MAX_CHANNELS = 4096
MAX_MONITORS_OF_A_PV = 64
_SOCKET_BUFFER_BYTES = 1 << 17
_UNREAD_BYTES = 1 << 22
# While frames flow, all clients that send none share a part of the event loop's time.
_LONGEST_TURN_S = 3e-4  # about one frame's work
_SHARE_OF_REQUESTS = 0.1
_FLOWING_S = 1.0  # since the last frame


def _code(status: ca.CAStatus) -> int:
    return status.value.code_with_severity


class _Channel(NamedTuple):
    record: Record
    client_id: int
    writable: bool


class Circuit(Stream):
    """Answers one client. While it does not read, each monitor keeps only its newest updates."""

    def __init__(
        self,
        sock: socket.socket,
        hub: Hub,
        names: Mapping[str, Record],
        rights: frozenset[str],
        max_payload_bytes: int,
    ) -> None:
        super().__init__(sock, max_payload_bytes)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SOCKET_BUFFER_BYTES)
        self.hub = hub
        self.is_behind = False
        self._names = names
        self._rights = rights
        self._max_unread_bytes = _UNREAD_BYTES + 4 * max_payload_bytes
        self._socket_is_full = self._events_are_off = False
        self._channels: dict[int, _Channel] = {}
        self._subscriptions: dict[int, Subscription] = {}
        self._monitors: Counter[Record] = Counter()
        self._channel_ids = itertools.count(1)
        self._put_log = PutLog(self.peer)
        self._fed_at = -math.inf

    def handle(self, message: Message) -> None:
        handler = _HANDLERS.get(message.command)
        if handler is None:
            raise ProtocolError(f"there is no command {message.command}")
        with self.hub.lock:
            handler(self, message)
            self.hub.send()
            if len(self.outbox) > self._max_unread_bytes:
                raise ProtocolError("it keeps asking without reading the answers")

    def rest_s(self, busy_s: float) -> float:
        if busy_s < _LONGEST_TURN_S:
            return 0.0
        now = time.monotonic()
        if now - self.hub.frame_at > _FLOWING_S or now - self._fed_at < _FLOWING_S:
            return 0.0
        rest_s = _LONGEST_TURN_S / _SHARE_OF_REQUESTS
        self.hub.requests_resume_at = max(self.hub.requests_resume_at, now) + rest_s
        return self.hub.requests_resume_at - now

    def flush(self) -> None:
        self.hub.urgent.pop(self, None)
        self.hub.waiting.pop(self, None)
        if not (self.closed or self._socket_is_full or self.send_outbox()):
            self._socket_is_full = self.is_behind = True
            self._loop.call_soon_threadsafe(self._await_room)

    def close(self) -> None:
        with self.hub.lock:
            super().close()
            for subscription_id in list(self._subscriptions):
                self._end_subscription(subscription_id)
            self.outbox.clear()

    def _await_room(self) -> None:
        if not self.closed:
            self._loop.add_writer(self._socket, self._use_room)

    def _use_room(self) -> None:
        with self.hub.lock:
            if self.send_outbox():
                self._loop.remove_writer(self._socket)
                self._socket_is_full = False
                self._catch_up()

    def _catch_up(self) -> None:
        if self._socket_is_full or self._events_are_off:
            return
        held = [subscription.held for subscription in self._subscriptions.values()]
        for _, header, payload in sorted(itertools.chain(*held)):
            self.outbox += header + payload
        for updates in held:
            updates.clear()
        self.is_behind = False
        self.flush()

    def _reply(self, answer: bytes | ca.Message) -> None:
        if not self.closed:
            self.outbox += bytes(answer)
            self.hub.urgent[self] = None

    def _report(self, request: Message, status: ca.CAStatus, text: str) -> None:
        command, data_type, count, first, second = request[:5]
        body = HEADER.pack(command, 0, data_type, min(count, 0xFFFE), first, second)
        body += text.encode()[:200] + b"\0"
        client_id = self._channel(request).client_id
        self._reply(pack_message(ca.ErrorResponse.ID, 0, 0, client_id, _code(status), body))

    def _channel(self, request: Message) -> _Channel:
        try:
            return self._channels[request.parameter1]
        except KeyError:
            raise ProtocolError(f"there is no channel {request.parameter1}") from None

    def _named(self, request: Message) -> Record | None:
        return self._names.get(_text_of(request))

    def _note_host(self, request: Message) -> None:
        self._put_log.host = _text_of(request)

    def _note_user(self, request: Message) -> None:
        self._put_log.user = _text_of(request)

    def _greet(self, request: Message) -> None:
        self._reply(ca.VersionResponse(ca.DEFAULT_PROTOCOL_VERSION))

    def _echo(self, request: Message) -> None:
        self._reply(pack_message(*request[:5]))

    def _search(self, request: Message) -> None:
        if self._named(request) is not None:
            port, version = self._socket.getsockname()[1], ca.DEFAULT_PROTOCOL_VERSION
            self._reply(ca.SearchResponse(port, None, request.parameter1, version))

    def _create_channel(self, request: Message) -> None:
        record, client_id = self._named(request), request.parameter1
        if record is None or len(self._channels) >= MAX_CHANNELS:
            return self._reply(ca.CreateChFailResponse(client_id))
        channel_id = next(self._channel_ids) % (1 << 32)
        writable = record.on_write is not None and record.access in self._rights
        self._channels[channel_id] = _Channel(record, client_id, writable)
        rights = ca.AccessRights.READ | (ca.AccessRights.WRITE if writable else 0)
        self._reply(
            bytes(ca.AccessRightsResponse(client_id, rights))
            + bytes(ca.CreateChanResponse(record.native_type, record.length, client_id, channel_id))
        )

    def _clear_channel(self, request: Message) -> None:
        channel_id, client_id = request.parameter1, self._channel(request).client_id
        for subscription_id, subscription in list(self._subscriptions.items()):
            if subscription.channel_id == channel_id:
                self._end_subscription(subscription_id)
        del self._channels[channel_id]
        self._reply(ca.ClearChannelResponse(channel_id, client_id))

    def _read(self, request: Message) -> None:
        command, data_type, count, channel_id, request_id = request[:5]
        try:
            count, payload = encode(self._channel(request).record, data_type, count)
        except NoConversion:
            return self._report(request, ca.CAStatus.ECA_GETFAIL, "cannot be read in that type")
        first = ECA_NORMAL if command == ca.ReadNotifyRequest.ID else channel_id
        self._reply(pack_message(command, data_type, count, first, request_id, payload))

    def _write(self, request: Message) -> None:
        record, _, writable = self._channel(request)
        if not writable or record.on_write is None:
            return self._refuse(request, ca.CAStatus.ECA_NOWTACCESS, "no write access")
        done = None
        if request.command == ca.WriteNotifyRequest.ID:
            done = partial(self._reply, _completion(request, ECA_NORMAL))
        if record.access == "frames":
            self._fed_at = request.arrived
        old_value = record.value
        try:
            value: Any = decode_values(request)
            if record.length == 1:
                if len(value) != 1:
                    raise Refused(f"it takes one value, not {len(value)}")
                value = scalar_for(record, value[0])
            record.on_write(value, request.arrived, done)
        except Refused as refusal:
            if record.on_refusal is not None:
                record.on_refusal(str(refusal))
            self._refuse(request, ca.CAStatus.ECA_PUTFAIL, f"{record.name}: {refusal}")
        else:
            self._put_log.add(record, old_value, value, request.arrived)

    def _refuse(self, request: Message, status: ca.CAStatus, text: str) -> None:
        if request.command == ca.WriteNotifyRequest.ID:
            self._reply(_completion(request, _code(status)))
        else:
            self._report(request, status, text)

    def _subscribe(self, request: Message) -> None:
        _, data_type, count, channel_id, subscription_id, payload, _ = request
        record = self._channel(request).record
        if len(payload) < 14:
            raise ProtocolError("a monitor has no mask")
        self._end_subscription(subscription_id)
        if self._monitors[record] >= MAX_MONITORS_OF_A_PV:
            return self._report(request, ca.CAStatus.ECA_ALLOCMEM, "too many monitors of this PV")
        audience = Audience.of(self.hub, record, data_type, count, int.from_bytes(payload[12:14]))
        subscription = Subscription(self, channel_id, subscription_id, audience)
        try:
            audience.join(subscription)
        except NoConversion:
            return self._report(request, ca.CAStatus.ECA_NOCONVERT, "cannot be read in that type")
        self._subscriptions[subscription_id] = subscription
        self._monitors[record] += 1
        self.hub.urgent[self] = None

    def _unsubscribe(self, request: Message) -> None:
        if self._end_subscription(request.parameter2):
            self._reply(pack_message(ca.EventAddResponse.ID, *request[1:5]))  # an empty update

    def _end_subscription(self, subscription_id: int) -> bool:
        subscription = self._subscriptions.pop(subscription_id, None)
        if subscription is not None:
            subscription.audience.leave(subscription)
            self._monitors[subscription.audience.record] -= 1
        return subscription is not None

    def _pause_events(self, request: Message) -> None:
        self._events_are_off = self.is_behind = True

    def _resume_events(self, request: Message) -> None:
        self._events_are_off = False
        self._catch_up()


def _text_of(request: Message) -> str:
    return bytes(request.payload[:256]).partition(b"\0")[0].decode(errors="replace")


def _completion(request: Message, status: int) -> bytes:
    return pack_message(*request[:3], status, request.parameter2)


_HANDLERS: dict[int, Callable[[Circuit, Message], None]] = {
    ca.VersionRequest.ID: Circuit._greet,
    ca.HostNameRequest.ID: Circuit._note_host,
    ca.ClientNameRequest.ID: Circuit._note_user,
    ca.EchoRequest.ID: Circuit._echo,
    ca.ReadSyncRequest.ID: Circuit._echo,
    ca.SearchRequest.ID: Circuit._search,
    ca.CreateChanRequest.ID: Circuit._create_channel,
    ca.ClearChannelRequest.ID: Circuit._clear_channel,
    ca.ReadRequest.ID: Circuit._read,
    ca.ReadNotifyRequest.ID: Circuit._read,
    ca.WriteRequest.ID: Circuit._write,
    ca.WriteNotifyRequest.ID: Circuit._write,
    ca.EventAddRequest.ID: Circuit._subscribe,
    ca.EventCancelRequest.ID: Circuit._unsubscribe,
    ca.EventsOffRequest.ID: Circuit._pause_events,
    ca.EventsOnRequest.ID: Circuit._resume_events,
}
