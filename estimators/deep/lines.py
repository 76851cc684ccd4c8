"""Keeps the narrow lines that the compact network has marked from the model of the beam."""

import math
from typing import NamedTuple

import numpy as np

from estimators.beam import BeamModel
from estimators.deep.peak_network import LIKELY_LINE
from estimators.tracking import Belief, Shape
from preprocessing.arrays import Doubles, Floats
from preprocessing.kernels.jit import kernel
from preprocessing.spectrum import Sides, Spectrum

_POSSIBLE_LINE = LIKELY_LINE - 1.7
"""Log odds. Beside a broad sideband, a narrow peak is five times less likely to be the beam."""
BROAD_WIDTH = 1.2e-3
"""RMS width in tune, from which a sideband counts as broad for that."""
_ONE_SIDED = 0.95
"""One side's share of a line's power. A satellite's power scatters, but seldom by so much."""
_LASTING_FRAMES = 3
"""Nearly in a row, in which a satellite all but never shows on one side alone."""
_NARROWEST_SMOOTH = 0.8e-3
"""RMS width in tune. A narrower sideband may be one synchrotron satellite of several."""
_TRACK_WIDTHS = 3.0
"""RMS widths on each side of a track. Hiding a line there would cut into the sideband."""
_OWN_TUNE = 0.02
"""Within this of a beam, a line may be one of its satellites."""
_REMEMBERED_FRAMES = 16
_KNOWN_SHARE = 0.3
"""Of those frames. A faint line is not marked in each, and noise is in under one of a hundred."""
_VETOED = -3.0
"""Log ratio: what a map has where there is only noise."""


class _Span(NamedTuple):
    """Of tunes."""

    centre: float
    reach: float


class MarkedLines:
    """The marked lines that have one side to themselves. The beam's own are on every side.

    The network's steps are evenly spaced over the tunes from 0 to 0.5.
    """

    def __init__(self) -> None:
        self._counts = np.zeros(0, np.int64)
        """[steps]: rises in a frame with such a line within a step, and falls in any other."""
        self._marks = np.zeros(0, np.int64)
        """[steps]: the same where this frame has such a line, and 0 elsewhere."""
        self._log_odds = np.zeros(0, np.float32)
        self._beam_tune = math.inf
        self._beside_beam = np.zeros(0)
        """[steps]: the share of recent frames with a trusted beam that had a line there."""

    def update(self, sides: Sides, log_odds: Floats, model: BeamModel) -> None:
        """Take a frame, and the network's log odds [steps] of a line in it."""
        shape = model.shape
        is_broad = shape.width > BROAD_WIDTH and not shape.spacing and not model.is_faint
        least_log_odds = _POSSIBLE_LINE if is_broad else LIKELY_LINE
        self._counts, self._marks = _counted(self._counts, sides, log_odds, least_log_odds)
        self._log_odds = log_odds

    def has_lasting(self, tune: float) -> bool:
        """Whether a likely line has stood at this tune for some frames."""
        below = min(int(tune * 2 * len(self._marks)), len(self._marks) - 1)
        near = slice(below, below + 2)
        is_likely = self._log_odds[near] > LIKELY_LINE
        return bool(np.any(is_likely & (self._marks[near] >= _LASTING_FRAMES)))

    def note_beam(self, tune: float) -> None:
        """Call it while a beam is trusted. A line that stands elsewhere then is interference."""
        steps = len(self._marks)
        if len(self._beside_beam) != steps:
            self._beside_beam = np.zeros(steps)
        _remember(self._beside_beam, self._marks, tune)
        self._beam_tune = tune

    def veto(self, llr: Floats) -> None:
        """Take known interference out of a map, but not where the beam was last trusted."""
        _veto(llr, self._beside_beam, self._beam_tune)

    def is_known(self, tune: float) -> bool:
        """Whether a peak at this tune is known interference, and not the beam passing over it."""
        if abs(tune - self._beam_tune) < _OWN_TUNE:
            return False
        below = int(tune * 2 * len(self._beside_beam))
        return bool(np.any(self._beside_beam[below : below + 2] > _KNOWN_SHARE))

    def hidden(
        self, spectrum: Spectrum, shape: Shape, by_model: Belief, by_map: Belief, periods: int
    ) -> Spectrum:
        """The spectrum, with its sides empty around each line that is off the track.

        Beside a narrow track, other lines may be the satellites that the model has to find. So
        may those at the map's track, as long as the model has none.
        """
        if shape.width <= _NARROWEST_SMOOTH or not self._marks.any():
            return spectrum
        belief = by_model if by_model.is_locked else by_map
        reach = _TRACK_WIDTHS * shape.width + shape.spacing if belief.is_locked else 0.0
        track = _Span(centre=belief.tune + periods * belief.step, reach=reach)
        x, w = _emptied_at_lines(spectrum.sides, self._marks, track)
        return spectrum.replaced(sides=Sides(x, w, spectrum.sides.first))


@kernel
def _remember(beside_beam: Doubles, marks: np.ndarray, tune: float) -> None:
    for step in range(len(marks)):
        if abs(step * 0.5 / len(marks) - tune) > _OWN_TUNE:
            is_marked = 1.0 if marks[step] else 0.0
            beside_beam[step] += (is_marked - beside_beam[step]) / _REMEMBERED_FRAMES


@kernel
def _veto(llr: Floats, beside_beam: Doubles, spared_tune: float) -> None:
    steps = len(beside_beam)
    for step in range(steps):
        if beside_beam[step] > _KNOWN_SHARE and abs(step * 0.5 / steps - spared_tune) > _OWN_TUNE:
            first, stop = _bins_around(step, len(llr) / steps)
            for k in range(first, min(stop, len(llr))):
                llr[k] = min(llr[k], _VETOED)


@kernel
def _counted(
    counts: np.ndarray, sides: Sides, log_odds: Floats, least_log_odds: float
) -> tuple[np.ndarray, np.ndarray]:
    """The counts and the marks a frame later. A line may have drifted by a step."""
    steps = len(log_odds)
    later = np.zeros(steps, np.int64)
    marks = np.zeros(steps, np.int64)
    for step in range(steps):
        count = 0
        for near in range(max(step - 1, 0), min(step + 2, len(counts))):
            count = max(count, counts[near])
        later[step] = max(count - 1, 0)
        if log_odds[step] <= least_log_odds:
            continue
        covering_sides, share = _compare_sides(sides, step, steps)
        # With two sides to compare, the network is sure of a true line.
        if covering_sides == 1 or (share > _ONE_SIDED and log_odds[step] > LIKELY_LINE):
            later[step] = min(count + 1, 2 * _LASTING_FRAMES)
            marks[step] = later[step]
    return later, marks


@kernel
def _emptied_at_lines(sides: Sides, marks: np.ndarray, track: _Span) -> tuple[Floats, Floats]:
    """Copies of x and w [sides, bins], empty for a step either way from each line off the track."""
    x = sides.x.copy()
    w = sides.w.copy()
    steps = len(marks)
    for step in range(steps):
        if not marks[step] or abs(step * 0.5 / steps - track.centre) <= track.reach:
            continue
        covering_sides, _ = _compare_sides(sides, step, steps)
        if covering_sides == 1 or marks[step] >= _LASTING_FRAMES:
            first, stop = _bins_around(step, x.shape[1] / steps)
            x[:, first:stop] = 0
            w[:, first:stop] = 0
    return x, w


@kernel
def _compare_sides(sides: Sides, step: int, steps: int) -> tuple[int, float]:
    """How many sides cover this step, and the largest share that one has of the power there."""
    first, stop = _bins_around(step, sides.x.shape[1] / steps)
    covering_sides = 0
    total = 1e-9
    most = 0.0
    for row in range(len(sides.w)):
        weight = sides.w[row, first:stop].sum()
        noise = weight + math.sqrt(weight)  # its mean, and a standard deviation
        excess = max(sides.x[row, first:stop].sum() - noise, 0.0)
        covering_sides += weight > 0
        total += excess
        most = max(most, excess)
    return covering_sides, most / total


@kernel
def _bins_around(step: int, bins_per_step: float) -> tuple[int, int]:
    return max(round((step - 1) * bins_per_step), 0), round((step + 1) * bins_per_step)
