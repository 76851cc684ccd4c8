"""Has the machine changed between the cycles of a stack? Then their sum is a blend, or is old.

One frame of a faint beam says next to nothing. But each cycle's power at the stack's track, and
its pull to either side, add up along the track to a clear answer.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from estimators.stacks.spectra import FIRST_HARMONIC, HIDDEN, RESOLUTION, WEIGHT, CodeRows, power_of
from preprocessing.arrays import DoubleRows, DoubleStack, Floats
from preprocessing.kernels.jit import f32, fast_exp, kernel
from preprocessing.spectrum import MAX_SIDES

SCORES = 3
"""A frame has so many at a track, each a sum under a Gaussian of the sideband's width:"""
SAMPLES, POWER, PULL = range(SCORES)
"""Of the weights, of the power above the floor, and of that times twice its distance in tune.
For a sideband near the track, PULL ÷ POWER is its distance from it."""

_REACH_WIDTHS = 3.5  # a sideband's power ends there
_CHANGE_SIGMAS = 4.0  # noise has so many in one of 16,000 tries, and a cycle takes some hundreds
_HARMLESS_TUNE = 5e-4  # half of what makes a tune wrong
_LOST_POWER = 0.5  # of the stack's; a sideband that has moved by 1.7 widths has lost as much
_SHORTEST_WINDOW = 8  # points; over fewer, the scatter of a strong sideband is far from normal
_SCATTER_WINDOW = 256  # points, over which the scores' own scatter is good to 5 %
_PLANES_WINDOW = 64  # points, in which a power at the stack's limit is good to a tenth
_OTHER_PLANES_POWER = 1.4  # as for frames: with less, the two tunes are taken to be equal


@kernel
def score_frames(
    codes: CodeRows,
    facts: DoubleRows,
    is_shown: Floats,
    track: tuple[float, float, float],
    spoilt_sides: int,
    scores: DoubleRows,
) -> None:
    """Add each cycle's frame to `scores` (SCORES, cycles).

    `track` has the tune, the RMS width, and the relative correction of f_rev. `spoilt_sides` has
    a bit for each side, modulo MAX_SIDES, that does not carry the tune.
    """
    tune, width, f_rev_error = track
    bins = len(is_shown)
    for cycle in range(len(codes)):
        weight = facts[cycle, WEIGHT]
        if not weight:
            continue
        start = facts[cycle, FIRST_HARMONIC] / (1 + f_rev_error)
        resolution = facts[cycle, RESOLUTION] / (1 + f_rev_error)
        reach = _REACH_WIDTHS * width / resolution
        for side in range(math.floor(2 * start), math.floor(2 * (start + bins * resolution)) + 1):
            if spoilt_sides >> (side % MAX_SIDES) & 1:
                continue
            sign = -1 if side % 2 else 1
            centre = ((side + 1) // 2 + sign * tune - start) / resolution
            for k in range(max(math.ceil(centre - reach), 0), min(int(centre + reach) + 1, bins)):
                if codes[cycle, k] == HIDDEN:
                    continue
                distance = sign * (k - centre) * resolution
                share = weight * is_shown[k] * fast_exp(f32(-0.5 * (distance / width) ** 2))
                excess = share * (power_of(codes[cycle, k]) - 1)
                scores[SAMPLES, cycle] += share
                scores[POWER, cycle] += excess
                scores[PULL, cycle] += 2 * distance * excess


def changed_points(scores: DoubleStack) -> Iterator[NDArray[np.bool_]]:
    """For one test after another, the points of (points, SCORES, cycles) that fail it.

    Each holds some of the newest cycles against the whole stack, in windows of some length.
    """
    cycles = scores.shape[2]
    whole = scores.sum(axis=2)
    counts = {round(2 ** (step / 2)) for step in range(2 * cycles.bit_length())}  # steps of √2
    for newest in sorted(count for count in counts if count < cycles):
        recent = scores[:, :, :newest].sum(axis=2)
        share = recent[:, SAMPLES] / np.maximum(whole[:, SAMPLES], 1e-30)
        expected = share[:, None] * whole
        window = _SHORTEST_WINDOW
        while window < 4 * len(scores):
            yield _differs(recent, expected, window)
            window *= 2


def _differs(recent: DoubleRows, expected: DoubleRows, window: int) -> NDArray[np.bool_]:
    """All points of each window in which the sideband has gone or moved, clearly and by much."""
    power = _sums(expected[:, POWER], window)
    lack = expected[:, POWER] - recent[:, POWER]
    pull = recent[:, PULL] - expected[:, PULL]
    has_gone = _sums(lack, window) > np.maximum(_noise(lack, window), _LOST_POWER * power)
    least_pull = np.maximum(_noise(pull, window), _HARMLESS_TUNE * power)
    has_moved = np.abs(_sums(pull, window)) > least_pull
    return _sums(has_gone | has_moved, window) > 0


def is_other_planes(own: DoubleStack, other: DoubleStack) -> NDArray[np.bool_]:
    """For each point, from both planes' scores at one track: is it stronger in the other?"""
    heights = []
    for scores in (own, other):
        samples = _sums(scores[:, SAMPLES].sum(axis=1), _PLANES_WINDOW)
        heights.append(_sums(scores[:, POWER].sum(axis=1), _PLANES_WINDOW) / (samples + 1e-30))
    return heights[1] > _OTHER_PLANES_POWER * heights[0]


def _noise(values: np.ndarray, window: int) -> np.ndarray:
    """What the scatter from point to point may add up to in a window. Unscored points hold 0."""
    is_scored = values != 0
    variances = np.zeros(len(values))
    scored = values[is_scored]
    variances[is_scored] = (scored - np.roll(scored, 1)) ** 2 / 2
    around = np.maximum(_sums(is_scored, _SCATTER_WINDOW), 1)
    usual = _sums(variances, _SCATTER_WINDOW) / around * _sums(is_scored, window)
    return _CHANGE_SIGMAS * np.sqrt(np.maximum(_sums(variances, window), usual))


def _sums(values: np.ndarray, window: int) -> np.ndarray:
    """Over the window around each point."""
    below = np.concatenate(([0], np.cumsum(values)))
    points = np.arange(len(values))
    first = np.maximum(points - window // 2, 0)
    stop = np.minimum(points + window // 2 + 1, len(values))
    return below[stop] - below[first]
