"""All that only the weights of release 0.1.0 need. Neither kind can do without `bayes`."""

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
VETO_START, VETO_FULL = 0.75, 1.5
"""Log odds of interference. Below the first, a peak is left exactly as it is: a sideband's
ratio runs to thousands, and a slight uneven veto would move its top."""
_STRONGEST_VETOED = 20.0  # times the track's power; beyond it the track may be that peak's skirt


def gate(confidence: float) -> float:
    """The sigmoid, in a form that cannot overflow."""
    return (1 + math.tanh(confidence / 2)) / 2


class CorrectedEstimator(BayesEstimator):
    """The analytic likelihood, less what the compact network vetoes, times its gate."""

    def __init__(
        self, acquisition: Acquisition, estimation: Estimation, backend: Backend, stride: int
    ) -> None:
        super().__init__(acquisition, estimation)
        self._backend, self._keeps_lines = backend, acquisition.keeps_lines
        bins = acquisition.grid_bins
        self._pool = pooling(bins)
        self._spacing = stride * self._pool * side_bins(bins) // bins

    def update(self, spectrum: Spectrum, periods: int = 1) -> Estimate:
        # A copy, in which the veto hides interference from the model.
        estimate = super().update(spectrum.replaced(sides=spectrum.sides.copy()), periods)
        if self._vetoed > _STRONGEST_VETOED * self.model.power:
            return estimate._replace(beam=estimate.beam._replace(is_plausible=False))
        return estimate

    def refine(self, llr: Floats, spectrum: Spectrum) -> Floats:
        seen = spectrum.x, spectrum.w, coarsened(llr, spectrum)
        log_odds, confidence = self._backend(compact_features(*seen, self._keeps_lines, self._pool))
        # The network knows smooth sidebands, and takes a comb for interference.
        spared = self.model.comb_span(self.tracker.belief)
        shares = veto_shares(log_odds, self._spacing, spectrum.sides, spared)
        self._vetoed = apply_veto(llr, shares, gate(confidence), self.model.folded, spectrum.sides)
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
        self.tracker.configure(acquisition)
        self._bayes.configure(acquisition)
        first, last = searched_bins(acquisition.searched_tunes, acquisition.grid_bins)
        self._searched = slice(first, last + 1)

    @property
    def advice(self) -> Advice:
        return self._bayes.advice

    def update(self, spectrum: Spectrum, periods: int = 1) -> Estimate:
        llr = np.zeros_like(spectrum.x)
        logits, confidence = self._backend(paper_features(spectrum.x, spectrum.w))
        shifted = logits[self._searched].astype(np.float64) - logits[self._searched].max()
        llr[self._searched] = gate(confidence) * (shifted - math.log(np.exp(shifted).mean()))
        check = self._bayes.update(spectrum, periods)
        shape = Shape(self._bayes.model.shape.width, self._bayes.model.shape.sharpness)
        estimate = self.tracker.update(llr, spectrum, shape, periods).beside(check)
        return estimate._replace(presence=check.presence)

    def reset(self) -> None:
        self.tracker.drop_track()
        self._bayes.reset()

    def restart(self) -> None:
        self.tracker.drop_track()
        self._bayes.restart()

    def posterior(self) -> Floats:
        return self.tracker.posterior()


def pooling(grid_bins: int) -> int:
    """Bins merged for the compact network, so that a finer grid looks and costs the same."""
    return max(1, grid_bins // TRAINING_BINS)


@kernel
def compact_features(x: Floats, w: Floats, llr: Floats, coherent: bool, pool: int) -> Floats:
    """Significance, weight, analytic log-likelihood ratio, and whether the tune may be a line.

    All are compressed by a signed logarithm: the ratio alone spans 1 to 1e5.
    """
    length = x.size // pool
    features = np.zeros((4, length), f32)
    excess, weight, ratio, flag = features[0], features[1], features[2], features[3]
    for member in range(pool):
        for k in range(length):
            source = np.uint64(k * pool + member)
            excess[k] += x[source] - w[source]
            weight[k] += w[source]
            ratio[k] += llr[source]
    for k in range(length):
        excess[k] = _compress(excess[k] / np.sqrt(weight[k] + f32(WEIGHT_FLOOR)))
        weight[k] = _compress(weight[k])
        ratio[k] = _compress(max(ratio[k] / f32(pool), f32(MIN_LLR)))
        flag[k] = coherent
    return features


@kernel
def _compress(value: np.float32) -> np.float32:
    return np.copysign(fast_log(f32(1) + abs(value)), value)


def coarsened(llr: Floats, spectrum: Spectrum) -> Floats:
    """From the sides' grid to the L bins that the network reads."""
    return llr[:: len(llr) // len(spectrum.x)].copy()


@kernel
def veto_shares(log_odds: Floats, spacing: int, sides: Sides, spared: tuple[int, int]) -> Floats:
    """How surely each bin holds interference. `log_odds` is given at every `spacing`-th bin.

    Where the band holds two sidebands, the model's comparison of them knows better.
    """
    bins, last = sides.w.shape[1], log_odds.size - 1
    shares = np.zeros(bins, f32)
    for position in range((bins + spacing - 1) // spacing):
        start, stop = log_odds[min(position, last)], log_odds[min(position + 1, last)]
        if max(start, stop) <= VETO_START:
            continue
        first, covering = position * spacing, 0
        for row in range(len(sides.w)):
            covering += sides.w[row, max(first - spacing, 0) : first + 2 * spacing].sum() > 0
        for k in range(first, min(first + spacing, bins) if covering == 1 else 0):
            share = (start + (stop - start) * (k - first) / spacing - VETO_START) / (
                VETO_FULL - VETO_START
            )
            shares[k] = 0.0 if spared[0] <= k < spared[1] else min(max(share, 0.0), 1.0)
    return shares


@kernel
def apply_veto(llr: Floats, shares: Floats, gate: float, folded: Floats, sides: Sides) -> float:
    """llr ← gate × llr, without the evidence in the vetoed bins. Gives their power.

    Those bins are also emptied in `folded` and `sides`. Evidence is only ever taken away, so no
    weights can make noise look like a beam.
    """
    vetoed = 0.0
    for k in range(llr.size):
        if shares[k] > 0.5 and llr[k] > 0:
            vetoed += folded[0, k] - folded[1, k]
            folded[:, k] = sides.x[:, k] = sides.w[:, k] = 0
    for k in range(llr.size):
        llr[k] = f32(gate) * (llr[k] - shares[k] * max(llr[k], f32(0)))
    return vetoed
