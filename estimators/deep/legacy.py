"""All that only the weights of release 0.1.0 need. Neither kind can do without `bayes`.

`correction`: that release's compact network, which vetoes interference in the likelihood of
`bayes`. `map`: its paper-size network, whose map has no absolute scale.
"""

import math

import numpy as np

from estimators.base import Estimate
from estimators.bayes import BayesEstimator
from estimators.deep.architecture import TRAINING_BINS, Backend
from estimators.deep.features import WEIGHT_FLOOR, paper_features
from estimators.settings import Estimation
from estimators.tracking import Shape, Tracker
from preprocessing.arrays import Floats
from preprocessing.folding import searched_bins, side_bins
from preprocessing.kernels.jit import f32, fast_log, kernel
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Advice, Sides, Spectrum

MIN_LLR = -20.0
"""The lowest log-likelihood ratio that the network was trained to read."""
VETO_START = 0.75
"""Log odds of interference, below which a peak is left exactly as it is: a sideband's ratio runs
to thousands, and a slight uneven veto would move its top."""
VETO_FULL = 1.5
"""Log odds of interference, from which a peak's evidence is taken away whole."""
_STRONGEST_VETOED = 20.0
"""Times the track's power. Beyond it, the track may be the vetoed peak's tail."""


class CorrectedEstimator(BayesEstimator):
    """The analytic likelihood, less what the compact network vetoes, times its gate."""

    def __init__(
        self, acquisition: Acquisition, estimation: Estimation, backend: Backend, stride: int
    ) -> None:
        super().__init__(acquisition, estimation)
        self._backend = backend
        self._keeps_lines = acquisition.keeps_lines
        bins = acquisition.grid_bins
        self._pool = pooling(bins)
        self._spacing = stride * self._pool * side_bins(bins) // bins
        """Bins of the sides' grid from one output of the network to the next."""
        self._vetoed_power = 0.0

    def update(self, spectrum: Spectrum, periods: int = 1) -> Estimate:
        """As `bayes`, on a copy of the sides, in which the veto hides interference."""
        estimate = super().update(spectrum.replaced(sides=spectrum.sides.copy()), periods)
        if self._vetoed_power > _STRONGEST_VETOED * self.model.power:
            return estimate._replace(is_vetoed=True)
        return estimate

    def refine(self, llr: Floats, spectrum: Spectrum) -> Floats:
        """Veto and gate the analytic log-likelihood ratios, in place."""
        features = compact_features(
            spectrum.x, spectrum.w, coarsened(llr, spectrum), self._keeps_lines, self._pool
        )
        log_odds, confidence = self._backend(features)
        # The network knows smooth sidebands, and takes a comb for interference.
        spared = self.model.comb_span(self.tracker.belief)
        shares = veto_shares(log_odds, self._spacing, spectrum.sides, spared)
        gate = _sigmoid(confidence)
        self._vetoed_power = apply_veto(llr, shares, gate, self.model.folded, spectrum.sides)
        return llr


class CheckedMapEstimator:
    """The tune comes from the gated map alone.

    A map sums to 1 even on noise, so it cannot say that there is a beam. `bayes` runs beside it
    for that, and a tune is OK only where the two agree.
    """

    def __init__(self, acquisition: Acquisition, estimation: Estimation, backend: Backend) -> None:
        self.tracker = Tracker(acquisition, estimation, acquisition.grid_bins)
        self._bayes = BayesEstimator(acquisition, estimation)
        self._backend = backend
        self.configure(acquisition)

    def configure(self, acquisition: Acquisition) -> None:
        """Take up another tune range and exciter."""
        self.tracker.configure(acquisition)
        self._bayes.configure(acquisition)
        first, last = searched_bins(acquisition.searched_tunes, acquisition.grid_bins)
        self._searched = slice(first, last + 1)

    @property
    def advice(self) -> Advice:
        """For the front end's next frame."""
        return self._bayes.advice

    def update(self, spectrum: Spectrum, periods: int = 1) -> Estimate:
        """The map's tune, with the presence and the findings of `bayes`."""
        llr = self._gated_map(spectrum)
        by_bayes = self._bayes.update(spectrum, periods)
        learned = self._bayes.model.shape
        shape = Shape(learned.width, learned.sharpness)
        by_map = self.tracker.update(llr, spectrum, shape, periods)
        return by_map.beside(by_bayes)._replace(presence=by_bayes.presence)

    def reset(self) -> None:
        """Forget everything tracked and learned."""
        self.tracker.drop_track()
        self._bayes.reset()

    def restart(self) -> None:
        """Forget the track and the beam's shape, but not what has stood beside the beam."""
        self.tracker.drop_track()
        self._bayes.restart()

    def posterior(self) -> Floats:
        """Where the map puts the tune, for displays."""
        return self.tracker.posterior()

    def _gated_map(self, spectrum: Spectrum) -> Floats:
        """sigmoid(confidence) × log(e^logit ÷ its mean) on the searched bins, and 0 elsewhere."""
        logits, confidence = self._backend(paper_features(spectrum.x, spectrum.w))
        searched = logits[self._searched]
        shifted = searched.astype(np.float64) - searched.max()
        log_mean = math.log(np.exp(shifted).mean())
        llr = np.zeros_like(spectrum.x)
        llr[self._searched] = _sigmoid(confidence) * (shifted - log_mean)
        return llr


def _sigmoid(logit: float) -> float:
    """In a form that cannot overflow."""
    return (1 + math.tanh(logit / 2)) / 2


def pooling(grid_bins: int) -> int:
    """Bins merged for the compact network, so that a finer grid looks and costs the same."""
    return max(1, grid_bins // TRAINING_BINS)


def coarsened(llr: Floats, spectrum: Spectrum) -> Floats:
    """From the sides' grid to the L bins that the network reads."""
    return llr[:: len(llr) // len(spectrum.x)].copy()


@kernel
def compact_features(x: Floats, w: Floats, llr: Floats, keeps_lines: bool, pool: int) -> Floats:
    """Significance, weight, analytic log-likelihood ratio, and whether the tune may be a line.

    Gives [4, L // pool] from three arrays [L]. The first three rows are compressed by a signed
    logarithm: the ratio alone spans 1 to 1e5.
    """
    length = x.size // pool
    features = np.zeros((4, length), f32)
    excess = features[0]
    weight = features[1]
    ratio = features[2]
    may_be_line = features[3]
    for member in range(pool):
        for k in range(length):
            source = np.uint64(k * pool + member)
            excess[k] += x[source] - w[source]
            weight[k] += w[source]
            ratio[k] += llr[source]
    for k in range(length):
        excess[k] = _signed_log(excess[k] / np.sqrt(weight[k] + f32(WEIGHT_FLOOR)))
        weight[k] = _signed_log(weight[k])
        ratio[k] = _signed_log(max(ratio[k] / f32(pool), f32(MIN_LLR)))
        may_be_line[k] = keeps_lines
    return features


@kernel
def _signed_log(value: np.float32) -> np.float32:
    return np.copysign(fast_log(f32(1) + abs(value)), value)


@kernel
def veto_shares(log_odds: Floats, spacing: int, sides: Sides, spared: tuple[int, int]) -> Floats:
    """How surely each bin of the sides' grid holds interference, from 0 to 1.

    `log_odds` is given at every `spacing`-th bin, and interpolated. The share rises linearly from
    VETO_START to VETO_FULL, and is 0 from the first bin of `spared` up to its second.
    """
    bins = sides.w.shape[1]
    last = log_odds.size - 1
    spared_first, spared_stop = spared
    shares = np.zeros(bins, f32)
    for position in range((bins + spacing - 1) // spacing):
        left = log_odds[min(position, last)]
        right = log_odds[min(position + 1, last)]
        if max(left, right) <= VETO_START:
            continue
        first = position * spacing
        covering_sides = 0
        for row in range(len(sides.w)):
            covering_sides += sides.w[row, max(first - spacing, 0) : first + 2 * spacing].sum() > 0
        if covering_sides != 1:  # with two sidebands, the model's comparison of them knows better
            continue
        for k in range(first, min(first + spacing, bins)):
            if spared_first <= k < spared_stop:
                continue
            interpolated = left + (right - left) * (k - first) / spacing
            share = (interpolated - VETO_START) / (VETO_FULL - VETO_START)
            shares[k] = min(max(share, 0.0), 1.0)
    return shares


@kernel
def apply_veto(llr: Floats, shares: Floats, gate: float, folded: Floats, sides: Sides) -> float:
    """llr ← gate × (llr − share × max(llr, 0)). Gives the power in the vetoed bins.

    Those bins are also emptied in `sides`, and in `folded`, which is [x or w, bins]. Evidence is
    only ever taken away, so no weights can make noise look like a beam.
    """
    vetoed_power = 0.0
    for k in range(llr.size):
        if shares[k] > 0.5 and llr[k] > 0:
            vetoed_power += folded[0, k] - folded[1, k]
            folded[:, k] = 0
            sides.x[:, k] = 0
            sides.w[:, k] = 0
    for k in range(llr.size):
        llr[k] = f32(gate) * (llr[k] - shares[k] * max(llr[k], f32(0)))
    return vetoed_power
