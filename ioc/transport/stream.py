"""A TCP socket cut into Channel Access messages, with bounded memory in both directions."""

import asyncio
import contextlib
import logging
import socket
import struct
import sys
import time
from typing import NamedTuple

log = logging.getLogger("ioc")

HEADER = struct.Struct(">HHHHII")
_EXTENSION = struct.Struct(">II")
_EXTENDED = 0xFFFF
_LAST_COMMAND = 27
_TIMESPEC = struct.Struct("@ll")
_SO_TIMESTAMPNS = 35  # Linux; the socket module does not name it
_SPARE_BYTES = 4096
_READS_PER_TURN = 16


class ProtocolError(Exception):
    """The peer sent what Channel Access does not allow, or more than any PV can need."""


class Message(NamedTuple):
    command: int
    data_type: int
    data_count: int
    parameter1: int
    parameter2: int
    payload: memoryview
    """A view of the receive buffer, valid only while the message is being handled."""
    arrived: float
    """`time.monotonic()` when it reached this host, so time spent in the socket counts."""


def pack_header(
    command: int, size: int, data_type: int, count: int, first: int, second: int
) -> bytes:
    if size < _EXTENDED and count < _EXTENDED:
        return HEADER.pack(command, size, data_type, count, first, second)
    return HEADER.pack(command, _EXTENDED, data_type, 0, first, second) + _EXTENSION.pack(
        size, count
    )


def padded(payload: bytes) -> bytes:
    return payload + bytes(-len(payload) % 8)


def pack_message(
    command: int, data_type: int, count: int, first: int, second: int, payload: bytes = b""
) -> bytes:
    payload = padded(payload)
    return pack_header(command, len(payload), data_type, count, first, second) + payload


class Stream:
    """Receives on the event loop. Sending never blocks, so any thread may do it under a lock."""

    def __init__(self, sock: socket.socket, max_payload_bytes: int) -> None:
        self.peer: tuple[str, int] = sock.getpeername()
        self.outbox = bytearray()
        self.closed = False
        self._socket = sock
        self._loop = asyncio.get_running_loop()
        self.max_payload_bytes = max_payload_bytes
        self._inbox = memoryview(bytearray(_SPARE_BYTES))
        self._filled = 0
        self._bytes_to_skip = 0
        self._arrived = self._turn_began = 0.0
        self._has_unhandled = False
        self.is_resting = False
        sock.setblocking(False)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        if sys.platform == "linux":
            with contextlib.suppress(OSError):
                sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        self._loop.add_reader(sock, self._receive)

    def handle(self, message: Message) -> None:
        """Act on one message. Raising ProtocolError closes this stream."""
        raise NotImplementedError

    def handle_oversized(self, message: Message, size: int) -> None:
        """Act on the header of a message that is too long to take. Its payload is skipped."""
        raise ProtocolError(f"a message of {size} bytes exceeds {self.max_payload_bytes}")

    def send_outbox(self) -> bool:
        """Whether the socket took all of it."""
        try:
            del self.outbox[: self._socket.send(self.outbox)]
        except BlockingIOError:
            pass
        except OSError:
            self.outbox.clear()
            self._loop.call_soon_threadsafe(self.close)
        return not self.outbox

    def close(self) -> None:
        if not self.closed:
            self.closed = True
            self._loop.remove_reader(self._socket)
            self._loop.remove_writer(self._socket)
            self._socket.close()

    def rest_s(self, busy_s: float) -> float:
        """How long to leave the event loop to others, after being busy that long in one turn."""
        return 0.0

    def _resume(self) -> None:
        self.is_resting = False
        if not self.closed:
            self._loop.add_reader(self._socket, self._receive)
            self._receive()

    def _receive(self) -> None:
        self._turn_began = time.monotonic()
        try:
            if self._has_unhandled:
                self._handle_whole_messages()
            for _ in range(_READS_PER_TURN):
                if self.is_resting:
                    return
                space = self._inbox[self._filled :]
                received, ancillary, _, _ = self._socket.recvmsg_into((space,), 64)
                if not received:
                    return self.close()
                self._filled += received
                self._arrived = _arrival_time(ancillary)
                self._handle_whole_messages()
                if received < len(space):
                    return
        except BlockingIOError:
            pass
        except OSError:
            self.close()
        except ProtocolError as error:
            log.warning("Closed the connection with %s:%d: %s", *self.peer, error)
            self.close()
        except Exception:
            log.exception("Closed the connection with %s:%d", *self.peer)
            self.close()

    def _handle_whole_messages(self) -> None:
        inbox, filled = self._inbox, self._filled
        start = self._skip(0)
        needed = 0
        arrived = self._arrived
        while filled - start >= HEADER.size:
            command, size, data_type, count, first, second = HEADER.unpack_from(inbox, start)
            if command > _LAST_COMMAND:
                raise ProtocolError(f"there is no command {command}")
            body = start + HEADER.size
            if size == _EXTENDED and count == 0:
                if filled - body < _EXTENSION.size:
                    break
                size, count = _EXTENSION.unpack_from(inbox, body)
                body += _EXTENSION.size
            if size > self.max_payload_bytes:
                header = Message(command, data_type, count, first, second, inbox[:0], arrived)
                self.handle_oversized(header, size)
                self._bytes_to_skip = size
                start = self._skip(body)
                continue
            if body + size > filled:
                needed = body + size - start
                break
            start = body + size
            self.handle(
                Message(command, data_type, count, first, second, inbox[body:start], arrived)
            )
            if rest_s := self.rest_s(time.monotonic() - self._turn_began):
                self.is_resting = True
                self._loop.remove_reader(self._socket)
                self._loop.call_later(rest_s, self._resume)
                break
        self._has_unhandled = self.is_resting
        self._filled = filled - start
        # Little more than one frame is read at a time, so that each has its own arrival time.
        if needed + _SPARE_BYTES // 2 > len(inbox):
            self._inbox = memoryview(bytearray(needed + _SPARE_BYTES))
        if self._filled and (start or self._inbox is not inbox):
            self._inbox[: self._filled] = inbox[start:filled]

    def _skip(self, start: int) -> int:
        """Where the inbox goes on, after what it holds of an oversized payload from `start`."""
        skipped = min(self._bytes_to_skip, self._filled - start)
        self._bytes_to_skip -= skipped
        return start + skipped


def _arrival_time(ancillary: list[tuple[int, int, bytes]]) -> float:
    if not ancillary:
        return time.monotonic()
    seconds, nanoseconds = _TIMESPEC.unpack(ancillary[0][2])
    waited_s = time.time() - seconds - nanoseconds * 1e-9
    return time.monotonic() - max(waited_s, 0.0)
