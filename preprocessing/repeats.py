"""Notice a digitiser that sends old buffers again, which would keep an old tune OK for ever."""

import numpy as np

from preprocessing.arrays import Integers
from preprocessing.kernels.jit import kernel
from preprocessing.kernels.state import State

_REMEMBERED_FRAMES = 1024  # twice the longest ring of buffers that is promised to be caught


class Repeats(State):
    _keys: Integers
    _frames: int

    def __init__(self) -> None:
        self._keys = np.zeros(_REMEMBERED_FRAMES, np.int64)

    @kernel
    def frames_since(self, key: int) -> int:
        """How long ago samples with this hash came before; 0 if they are new."""
        keys, slot, copies, age = self._keys, self._frames % _REMEMBERED_FRAMES, 0, 0
        for k in range(len(keys)):
            copies += keys[k] == key
        while copies and (age == 0 or keys[slot - age] != key):
            age += 1
        keys[slot] = key
        self._frames += 1
        return age
