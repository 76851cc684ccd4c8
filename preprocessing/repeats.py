"""Notice a digitiser that sends old buffers again, which would keep an old tune OK for ever."""

import numpy as np

from preprocessing.arrays import Integers
from preprocessing.kernels.jit import kernel
from preprocessing.kernels.state import State

_REMEMBERED_FRAMES = 1024  # twice the longest ring of buffers that is promised to be caught


class Repeats(State):
    """The hashes of the recent frames, in a ring."""

    _keys: Integers
    _frames: int

    def __init__(self) -> None:
        self._keys = np.zeros(_REMEMBERED_FRAMES, np.int64)

    @kernel
    def frames_since(self, key: int) -> int:
        """How long ago samples with this hash came before; 0 if they are new."""
        keys = self._keys
        slot = self._frames % _REMEMBERED_FRAMES
        copies = 0
        for k in range(len(keys)):  # counting uses SIMD, where a search would not
            copies += keys[k] == key
        age = 0
        if copies:
            age = 1
            while keys[slot - age] != key:
                age += 1
        keys[slot] = key
        self._frames += 1
        return age
