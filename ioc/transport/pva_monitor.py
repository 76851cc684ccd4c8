"""A PV Access monitor of another IOC's PV, which reports as a Channel Access one does."""

import asyncio
import time

import numpy as np
from caproto import SubscriptionType
from numpy.typing import NDArray
from p4p import Value
from p4p.client.asyncio import Context, Disconnected, Finished, RemoteError

from ioc.settings import PVA_SCHEME
from ioc.transport.watch import (
    PULSE_PERIOD_S,
    SILENCE_UNTIL_ASKED_S,
    SILENCE_UNTIL_CLOSE_S,
    Watch,
)

# Posts that may wait for the event loop. Past that, the newest replaces the one before it.
_QUEUED_POSTS = 32
_RETRY_S = 0.5


class _Unreadable(Exception):
    """A post that holds no usable values. The message follows the PV's name in a sentence."""


async def monitor_pv_access(watches: list[Watch]) -> None:
    """Runs until cancelled."""
    with Context("pva", nt=False) as context:
        await asyncio.gather(*(_Monitor(context, watch).run() for watch in watches))


class _Monitor:
    def __init__(self, context: Context, watch: Watch) -> None:
        self._context = context
        self._watch = watch
        self._name = watch.name.removeprefix(PVA_SCHEME)
        self._is_connected = False
        self._has_ended = False

    async def run(self) -> None:
        """A subscription that its IOC has ended, or that has fallen silent, is made anew."""
        request = f"record[queueSize={_QUEUED_POSTS}]"
        while True:
            self._has_ended = False
            with self._context.monitor(self._name, self._take, request, notify_disconnect=True):
                await self._keep_pulse()
            await asyncio.sleep(_RETRY_S)

    async def _keep_pulse(self) -> None:
        while not self._has_ended:
            await asyncio.sleep(PULSE_PERIOD_S)
            silence_s = time.monotonic() - self._watch.heard_at
            if not self._is_connected:
                self._context.hurryUp()  # else its searches become ever rarer
                await asyncio.sleep(_RETRY_S - PULSE_PERIOD_S)
            elif silence_s > SILENCE_UNTIL_ASKED_S and not await self._answers():
                return self._disconnect()

    async def _answers(self) -> bool:
        try:
            async with asyncio.timeout(SILENCE_UNTIL_CLOSE_S):
                await self._context.get(self._name, "field(timeStamp)")
        except RemoteError:
            pass  # a refusal is a sign of life too
        except (TimeoutError, Disconnected):
            return not self._watch.is_silent(time.monotonic())  # it may have posted meanwhile
        self._watch.heard_at = time.monotonic()
        return True

    def _disconnect(self) -> None:
        if self._is_connected:
            self._is_connected = False
            self._watch.lose("is disconnected")

    async def _take(self, post: Value | Exception) -> None:
        if isinstance(post, Disconnected | Finished):
            self._has_ended |= isinstance(post, Finished)
            return self._disconnect()
        arrived = self._watch.heard_at = time.monotonic()
        if isinstance(post, Exception):
            self._is_connected = False
            self._has_ended = True
            return self._watch.lose(f"cannot be read: {post}")
        self._is_connected = True
        if self._watch.has_value and not self._is_wanted(post):
            return
        try:
            values = _values_of(post)
        except _Unreadable as fault:
            return self._watch.lose(str(fault))
        seconds = post.get("timeStamp.secondsPastEpoch", 0)
        stamp_ns = seconds * 10**9 + post.get("timeStamp.nanoseconds", 0)
        self._watch.update(values, post.get("alarm.severity", 0), stamp_ns, arrived)

    def _is_wanted(self, post: Value) -> bool:
        """PV Access has no event mask, and also posts a change of the units or the alarm."""
        changed = {field.partition(".")[0] for field in post.changedSet()}
        wants_alarms = self._watch.mask & SubscriptionType.DBE_ALARM
        return "value" in changed or bool(wants_alarms and "alarm" in changed)


def _values_of(post: Value) -> NDArray:
    """Numbers, or texts as bytes. An NTNDArray has its shape, with the fastest dimension last."""
    if "value" not in post:
        raise _Unreadable("has no field `value`")
    value = post["value"]
    if isinstance(value, Value):
        if "index" not in value:
            raise _Unreadable("is a structure, not numbers")
        value = value["index"]  # of an NTEnum
    values = np.atleast_1d(() if value is None else value)
    if values.dtype.kind == "U":
        return np.char.encode(values)
    if values.dtype.kind not in "biuf":
        raise _Unreadable("is a structure, not numbers")
    if codec := post.get("codec.name", ""):
        raise _Unreadable(f"is compressed with {codec!r}: turn its codec off")
    shape = [dimension["size"] for dimension in reversed(post.get("dimension", None) or [])]
    return values.reshape(shape) if shape and np.prod(shape) == values.size else values
