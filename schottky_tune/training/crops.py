"""Batches for the likelihood networks: short stretches of the axis, simulated and drawn.

Most of an axis is noise, which a convolution learns as well from a part of it.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from estimators.deep.architecture import TRAINING_BINS, Architecture
from estimators.deep.features import paper_features, side_features
from preprocessing.arrays import Doubles, Floats
from schottky_tune.training import augmentation
from schottky_tune.training.dataset import Examples
from schottky_tune.training.drawn import PLACES, Example, draw_example

DRAWN_PER_SIMULATED = 2
_MASKED_BINS = 62  # the default `low_tune_mask`
_JITTER_BINS = 0.08  # no map need be sharper than this, and a grid cannot hold a sharper one
_LINE_REACH_BINS = 6.0  # half a step, and a line's own width


class Window(NamedTuple):
    bins: int
    margin: int
    """At each end, where the network lacks its context and is not scored."""


class Batch(NamedTuple):
    """Frames along the first axis. Positions count from the window's start."""

    features: Floats
    places: Floats
    presence: Floats
    lines: Floats
    """For each step: 1 where narrow interference stands, and NaN where that is not known."""


def window_for(shape: Architecture, progress: float) -> Window:
    """The paper's network normalises over the whole axis, so its window grows to that."""
    if shape.output == "peaks":
        return Window(384, 64)
    if progress < 0.75:
        return Window(160, 24)
    return Window(400, 24) if progress < 0.93 else Window(TRAINING_BINS, 0)


def batch_of(
    simulated: Examples, drawn: int, shape: Architecture, window: Window, rng: Generator
) -> Batch:
    """The simulated frames and `drawn` more. A batch with none drawn is for validation."""
    placed = [_simulated(simulated, row, window, rng) for row in range(len(simulated.x))]
    placed += [_drawn(shape, window, rng) for _ in range(drawn)]
    if drawn and shape.output == "likelihood":  # the compact network's drawn frames have lines
        placed = [(_augmented(example, rng), start) for example, start in placed]
    cropped = [_cropped(example, shape, start, window.bins) for example, start in placed]
    features, places, presence, lines = (
        np.array(column, np.float32) for column in zip(*cropped, strict=True)
    )
    places += rng.normal(0, _JITTER_BINS, places.shape).astype(np.float32)
    return Batch(features, places, presence, lines)


_Placed = tuple[Example, int]
"""With the bin at which its window starts."""
_Cropped = tuple[Floats, Doubles, float, Doubles]


def _simulated(simulated: Examples, row: int, window: Window, rng: Generator) -> _Placed:
    """The tune is anywhere in the scored part, and the window may hang over the axis's ends."""
    x, w, true_bin = simulated.x[row], simulated.w[row], float(simulated.true_bin[row])
    is_present = float(simulated.present[row])
    anchor = round(true_bin) if is_present else int(rng.integers(_MASKED_BINS, TRAINING_BINS))
    start = anchor - int(rng.integers(window.margin, window.bins - window.margin))
    example = Example(x, w, bool(simulated.coherent[row]), np.full(PLACES, true_bin), is_present)
    return example, start if window.margin else 0


def _drawn(shape: Architecture, window: Window, rng: Generator) -> _Placed:
    bins, margin = window
    if shape.output == "peaks":
        return draw_example(rng, bins, (margin, bins - margin), 0), 0
    start = int(rng.integers(TRAINING_BINS - bins + 1))  # its features need the whole axis
    span = start + margin, start + bins - margin
    return draw_example(rng, TRAINING_BINS, span, _MASKED_BINS), start


def _augmented(example: Example, rng: Generator) -> Example:
    """With the paper's spurious peaks, unless the tune itself may be such a line."""
    if example.keeps_lines or rng.random() >= augmentation.PROBABILITY:
        return example
    x = example.x.copy()  # the paper's features sum its two rows, so one may take the peaks
    folded = x.sum(axis=0)
    true_bin = float(np.median(example.places)) if example.presence > 0.5 else None
    augmentation.add_spurious_peaks(folded, example.w.sum(axis=0), true_bin, rng)
    x[0] = folded - x[1]
    return example._replace(x=x)


def _cropped(example: Example, shape: Architecture, start: int, bins: int) -> _Cropped:
    x, w, keeps_lines, places, presence, known_lines = example
    if shape.output == "peaks":
        features = side_features(_part(x, start, bins), _part(w, start, bins), keeps_lines)
    else:
        features = _part(paper_features(x[0] + x[1], w[0] + w[1]), start, bins)
        features[2] = (start + np.arange(bins)) * (0.5 / TRAINING_BINS)
    lines = np.full(bins // shape.stride, np.nan if known_lines is None else 0.0)
    for line in () if known_lines is None else known_lines:
        lines[abs(np.arange(0, bins, shape.stride) + start - line) < _LINE_REACH_BINS] = 1
    return features, places - start, presence, lines


def _part(rows: Floats, start: int, bins: int) -> Floats:
    part, inside = np.zeros((len(rows), bins), np.float32), rows[:, max(start, 0) : start + bins]
    part[:, max(-start, 0) :][:, : inside.shape[1]] = inside
    return part
