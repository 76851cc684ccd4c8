"""Simulated frames, passed through the real front end once and kept for every epoch."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.bayes import BayesEstimator
from estimators.deep.architecture import TRAINING_BINS, Architecture
from estimators.deep.features import halves_of
from estimators.deep.legacy import coarsened
from estimators.settings import Estimation
from preprocessing.arrays import Floats
from preprocessing.errors import BadFrame, InputError
from preprocessing.folding import side_bins
from preprocessing.front_end import FrontEnd
from preprocessing.settings import Acquisition
from preprocessing.spectrum import MAX_SIDES, Advice, Spectrum
from schottky_tune.simulation import Scene, SimulatedFrame, Simulator, TrackedBeam, frames
from schottky_tune.training.mix import draw_scene, draw_tracked, with_other_strength
from schottky_tune.training.recipe import Recipe

_SETTLING_FRAMES = 4
_KEPT_FRAMES = 20
_MAX_EMPTY_SCENES = 50
_PLAIN_GROUPS = 25
_TRACKED_EVERY, _NOISES_PER_BEAM = 6, 5  # tracking is slow; this gives it half of the frames
_KEEP_ALL_LINES = Advice().replaced(
    beam_lines=np.full((MAX_SIDES, 1), np.inf, np.float32), has_lines=True
)

Indices = NDArray[np.intp]


class Examples(NamedTuple):
    """Frames along the first axis."""

    x: Floats
    """For a likelihood network, like `w`: of the upper and the lower sidebands apart."""
    w: Floats
    llr: Floats
    """The analytic log-likelihood ratio; no columns for a network that does not read it."""
    coherent: Floats
    """1 where the set-up allows the tune to be a narrow line."""
    true_bin: Floats
    """Continuous position of the tune on the grid; 0 without beam."""
    coupled_bin: Floats
    """The same for the other plane's sideband; `true_bin` where there is none."""
    present: Floats
    scene: Floats

    def take(self, rows: Indices) -> "Examples":
        return Examples(*(column[rows] for column in self))


class Split(NamedTuple):
    training: Indices
    validation: Indices
    test: Indices


class _Teacher(BayesEstimator):
    """Gives the analytic ratio as the network will meet it, with a profile learned on the way.

    Guided, its tracker is kept near the truth, as a good network would keep it; left alone, it
    may be captured by a line, which the network must be able to undo.
    """

    def __init__(self, acquisition: Acquisition, is_guided: bool) -> None:
        super().__init__(acquisition, Estimation())
        fine_bins = side_bins(acquisition.grid_bins)
        self._bins = np.arange(fine_bins) * acquisition.grid_bins / fine_bins
        self._reach_bins = acquisition.grid_bins / 32 if is_guided else np.inf

    def ratio(self, spectrum: Spectrum, true_bin: float) -> Floats:
        self._is_near = np.abs(self._bins - true_bin) < self._reach_bins
        self.update(spectrum)
        return self._llr

    def refine(self, llr: Floats, spectrum: Spectrum) -> Floats:
        self._llr = coarsened(llr, spectrum)
        return np.where(self._is_near, llr, np.minimum(llr, 0))


def simulate_examples(recipe: Recipe, shape: Architecture, show: Callable[[int], None]) -> Examples:
    rows = _rows(recipe, shape)
    columns: list[Floats] = []
    for index in range(recipe.frames):
        row = next(rows)
        columns = columns or [np.empty((recipe.frames, *np.shape(v)), np.float32) for v in row]
        for column, value in zip(columns, row, strict=True):
            column[index] = value
        show(index + 1)
    return Examples(*columns)


def split(examples: Examples, fold: int, folds: int | None) -> Split:
    """By scene, so that no sibling of a held-out frame is trained on.

    The paper's protocol holds one group out for the test and the next for validation.
    """
    group = np.unique(examples.scene, return_inverse=True)[1] % (folds or _PLAIN_GROUPS)
    test = (group == fold) & bool(folds)
    validation = group == (fold + 1) % (folds or _PLAIN_GROUPS)
    if not validation.any() or (folds and group.max() < folds - 1):
        raise InputError(f"{len(group)} frames are too few for {folds} folds")
    return Split(*map(np.flatnonzero, (~test & ~validation, validation, test)))


_Row = tuple[Floats | float, ...]


def _rows(recipe: Recipe, shape: Architecture) -> Iterator[_Row]:
    length = _SETTLING_FRAMES + _KEPT_FRAMES
    is_mixed = shape.is_absolute and not (recipe.facility or recipe.random_rings)
    number = last_useful = 0
    while number - last_useful < _MAX_EMPTY_SCENES:
        number += 1
        rng = np.random.default_rng([recipe.seed, number])
        if is_mixed and number % _TRACKED_EVERY == 0:
            scene, acquisition = draw_tracked(rng, length)
        else:
            scene, acquisition = draw_scene(rng, length, recipe.facility, recipe.random_rings)
        noises = _NOISES_PER_BEAM if is_mixed else 1
        for sequence in _sequences(rng, scene, length, noises):
            for row in _read(sequence, scene, acquisition, shape, number):
                last_useful = number if row[-2] else last_useful
                yield row
    raise InputError("this set-up gives no usable frame with a sideband in the band")


def _sequences(
    rng: np.random.Generator, scene: Scene, length: int, noises: int
) -> Iterator[Iterator[SimulatedFrame]]:
    """Tracked particles are seen several times, each with fresh noise of another level."""
    seed = int(rng.integers(2**63))
    if scene.tracked is None or noises == 1:
        yield frames(scene, length, seed)
        return
    beam = TrackedBeam(scene, seed)
    signals = [beam.next_signal() for _ in range(length)]
    for noise in range(noises):
        yield map(Simulator(with_other_strength(rng, scene), seed + noise).observe, signals)


def _read(
    sequence: Iterator[SimulatedFrame],
    scene: Scene,
    acquisition: Acquisition,
    shape: Architecture,
    number: int,
) -> Iterator[_Row]:
    bins = TRAINING_BINS if shape.is_absolute else acquisition.grid_bins
    front_end, coupled_bin = FrontEnd(acquisition), _coupled_bin(scene, bins)
    teacher = _Teacher(acquisition, number % 3 > 0) if shape.output == "correction" else None
    # The model of the beam would have the front end leave the beam's own lines in.
    has_own_lines = scene.tracked or scene.beam.drive or scene.beam.coherent_db is not None
    advice = _KEEP_ALL_LINES if has_own_lines and not scene.faults.lines else Advice()
    for index, frame in enumerate(sequence):
        try:
            spectrum = front_end.process(frame.samples, frame.f_rev_hz, advice=advice)
        except BadFrame:
            continue
        true_bin = frame.tune * 2 * bins
        llr = teacher.ratio(spectrum, true_bin) if teacher else np.empty(0, np.float32)
        is_seen = _is_seen(spectrum.w, frame.tune * 2 * acquisition.grid_bins)
        if index < _SETTLING_FRAMES or (frame.beam_on and not is_seen):
            continue
        other_bin = true_bin if coupled_bin is None else coupled_bin
        labels = (true_bin * frame.beam_on, other_bin * frame.beam_on, frame.beam_on, number)
        x, w = halves_of(spectrum.sides) if shape.is_absolute else (spectrum.x, spectrum.w)
        yield x, w, llr, acquisition.keeps_lines, *labels


def _coupled_bin(scene: Scene, bins: int) -> float | None:
    beam, ring = scene.beam, scene.tracked
    if beam.coupling_db is None and not (ring and (ring.skew or ring.other_plane_gain)):
        return None
    return abs(beam.other_tune - round(beam.other_tune)) * 2 * bins


def _is_seen(w: Floats, true_bin: float) -> bool:
    """A sideband at or past the band's edge is neither signal nor noise, so it is left out."""
    centre, reach = round(true_bin), len(w) // 128
    return bool(w[max(centre - reach, 0) : centre].any() and w[centre : centre + reach].any())
