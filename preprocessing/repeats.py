"""Notice a digitiser that sends old buffers again, which would keep an old tune OK for ever."""

import numpy as np
from numpy.typing import ArrayLike

_REMEMBERED_FRAMES = 1024  # twice the longest ring of buffers that is promised to be caught
_COMPARED_SAMPLES = 128  # even noise of one bit tells two frames apart with these


class Repeats:
    def __init__(self) -> None:
        self._frame_of: dict[int, int] = {}
        self._ring, self._frames = [0] * _REMEMBERED_FRAMES, 0

    def frames_since(self, frame: ArrayLike) -> int:
        """How long ago these samples came before; 0 if they are new."""
        values = np.asarray(frame).ravel()
        key = hash(values[:: len(values) // _COMPARED_SAMPLES + 1].tobytes())
        self._frames = now = self._frames + 1
        slot, before = now % _REMEMBERED_FRAMES, self._frame_of.get(key, now)
        if self._frame_of.get(self._ring[slot]) == now - _REMEMBERED_FRAMES:
            del self._frame_of[self._ring[slot]]
        self._ring[slot], self._frame_of[key] = key, now
        return now - before
