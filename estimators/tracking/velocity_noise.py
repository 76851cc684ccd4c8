"""The lattice's motion noise, learned from how it has to correct its velocity.

Innovation-based adaptation (Mehra, 1970): a well-tuned filter's corrections are white. Runs of one
sign mean too little motion noise, and alternating signs too much.
"""

import math

from preprocessing.arrays import Doubles
from preprocessing.kernels.jit import kernel

CHANCE, _STEP, _TREND, _MEAN_SQUARE = range(4)
"""Its state. CHANCE is per frame, of a velocity change of one cell, each way."""
# Chances per frame. They span a flat top to the benchmark's fast trajectory.
_TYPICAL, _LEAST, _MOST = 0.1, 0.015, 0.25
# Shares per frame, chosen on the main grid.
_RATE, _TREND_DECAY, _SCALE_RATE, _RETURN_RATE = 0.012, 0.15, 0.02, 0.01
_LARGEST_SURPRISE = 2.5  # standard deviations, so that one jump teaches little
FIRST_NOISE = (_TYPICAL, 0.0, 0.0, 1e-7)


@kernel
def learn_noise(noise: Doubles, step: float, is_locked: bool) -> None:
    """`step` is the lattice's mean velocity after this frame."""
    correction, noise[_STEP] = step - noise[_STEP], step
    if not is_locked:
        noise[_TREND] = 0.0
        noise[CHANCE] += _RETURN_RATE * max(_TYPICAL - noise[CHANCE], 0.0)
        return
    noise[_MEAN_SQUARE] += _SCALE_RATE * (correction**2 + 1e-12 - noise[_MEAN_SQUARE])
    surprise = correction / math.sqrt(noise[_MEAN_SQUARE])
    surprise = min(max(surprise, -_LARGEST_SURPRISE), _LARGEST_SURPRISE)
    chance = noise[CHANCE] * math.exp(_RATE * surprise * noise[_TREND])
    noise[CHANCE] = min(max(chance, _LEAST), _MOST)
    noise[_TREND] += surprise - _TREND_DECAY * noise[_TREND]
