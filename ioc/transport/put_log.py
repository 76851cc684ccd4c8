"""The log of one client's accepted puts."""

import logging
import math
from typing import Any

import numpy as np

from ioc.transport.record import Record

log = logging.getLogger("ioc")

# A machine writes its inputs with every frame. Only a put after such a pause is logged.
_PAUSE_OF_AN_INPUT_S = 1.0


class PutLog:
    """`user` and `host` are the client's own word: they are logged, and decide nothing."""

    def __init__(self, peer: tuple[str, int]) -> None:
        self.user = ""
        self.host = ""
        self._address = "{}:{}".format(*peer)
        self._written_at: dict[Record, float] = {}

    def add(self, record: Record, old: Any, new: Any, arrived: float) -> None:
        """One line. The names are quoted and escaped, so that they cannot forge another."""
        if record.access == "frames":
            pause_s = arrived - self._written_at.get(record, -math.inf)
            self._written_at[record] = arrived
            if pause_s < _PAUSE_OF_AN_INPUT_S:
                return
        writer = f"{self.user!r} on {self.host!r} at {self._address}"
        if record.access == "frames" and record.length > 1:
            log.info("%s put a frame to %s", writer, record.name)
        else:
            change = _shown(record, new), record.name, _shown(record, old)
            log.info("%s put %s to %s, which was %s", writer, *change)


def _shown(record: Record, value: Any) -> Any:
    if record.length > 1:
        return np.trim_zeros(np.asarray(value).tolist(), "b")
    return record.labels[value] if record.labels else value
