"""Notice a digitiser that sends old buffers again, which would keep an old tune OK for ever."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from preprocessing.jit import kernel

_REMEMBERED_FRAMES = 1024  # twice the longest ring of buffers that is promised to be caught
_COMPARED_SAMPLES = 128  # even noise of one bit tells two frames apart with these


@kernel
def _note(keys: NDArray[np.int64], frame: int, key: int) -> int:
    """Put the key into the ring, and give the age of its newest copy there, or 0."""
    slot, copies, age = frame % len(keys), 0, 0
    for k in range(len(keys)):
        copies += keys[k] == key
    while copies and (age == 0 or keys[slot - age] != key):
        age += 1
    keys[slot] = key
    return age


class Repeats:
    def __init__(self) -> None:
        self._keys, self._frames = np.zeros(_REMEMBERED_FRAMES, np.int64), 0

    def frames_since(self, frame: ArrayLike) -> int:
        """How long ago these samples came before; 0 if they are new."""
        values = np.asarray(frame).ravel()
        key = hash(values[:: len(values) // _COMPARED_SAMPLES + 1].tobytes())
        self._frames += 1
        return _note(self._keys, self._frames, key)
