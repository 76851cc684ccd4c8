"""The Gaussian that has the moments of prior × likelihood: assumed density filtering.

It needs no Gaussian measurement, and is not tied to the bins.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.tracking.likelihood import cubic
from preprocessing.arrays import FloatRows, Floats
from preprocessing.kernels.jit import f32, fast_exp, kernel
from preprocessing.kernels.lanes import (
    LANES,
    aligned_zeros,
    highest,
    lane_numbers,
    larger,
    load,
    smaller,
    store,
)
from preprocessing.kernels.state import State

_NODES = 24  # a multiple of LANES
_MIDDLE_NODE = (_NODES - 1) / 2
_NODE_SPACING = 0.4  # sigmas, so that the nodes span ±4.6
_LEAST_SIGMA = 0.5  # node spacings; the nodes resolve nothing finer
_NO_SIDEBAND = 0.01  # the chance that one frame shows none, though there is a beam


class Gaussian(NamedTuple):
    """A distribution of the tune."""

    mean: float
    variance: float


class Quadrature(State):
    """The trapezoidal rule on equally spaced tunes, the nodes. Its fields are scratch."""

    _neighbours: FloatRows
    """(4, _NODES): the log-likelihood ratios of the four bins around each node."""
    _fractions: Floats
    """(_NODES,): how many bins each node is past the second of those."""
    _logs: Floats
    """(_NODES,): the log of prior × likelihood, but for a constant."""

    def __init__(self) -> None:
        self._neighbours = aligned_zeros((4, _NODES))
        self._fractions = aligned_zeros(_NODES)
        self._logs = aligned_zeros(_NODES)

    @kernel
    def posterior(
        self, llr: Floats, sharpness: float, height: float, prior: Gaussian, guess: Gaussian
    ) -> tuple[Gaussian, float]:
        """The moments of p(q) = prior(q) × max(exp(sharpness × llr(q)), _NO_SIDEBAND), and log ∫ p.

        The nodes are laid over `guess`, a rough posterior. `height`, that of the peak, is taken off
        `llr` for single precision's sake, so the log lacks a term that is the same for any prior.
        """
        spacing = _NODE_SPACING * math.sqrt(guess.variance)
        self._gather(llr, guess.mean - _MIDDLE_NODE * spacing, spacing)

        neighbours = self._neighbours
        logs = self._logs
        prior_sigma = math.sqrt(prior.variance)
        middle_sigmas = (guess.mean - prior.mean) / prior_sigma
        least = math.log(_NO_SIDEBAND) - height * sharpness
        for node in range(0, _NODES, LANES):
            before = load(neighbours, node) - height
            here = load(neighbours, _NODES + node) - height
            after = load(neighbours, 2 * _NODES + node) - height
            beyond = load(neighbours, 3 * _NODES + node) - height
            fraction = smaller(larger(load(self._fractions, node), -1), 2)
            log_likelihood = larger(cubic(before, here, after, beyond, fraction) * sharpness, least)
            # Less the prior's value in the middle, which may be too far out for single precision.
            sigmas = (lane_numbers() + (node - _MIDDLE_NODE)) * (spacing / prior_sigma)
            store(logs, node, log_likelihood - sigmas * (0.5 * sigmas + middle_sigmas))

        best = highest(logs)
        total = f32(0)
        first_moment = f32(0)
        second_moment = f32(0)
        for node in range(_NODES):
            weight = fast_exp(logs[node] - best)
            offset = f32(np.int32(node)) - f32(_MIDDLE_NODE)
            total += weight
            first_moment += weight * offset
            second_moment += weight * offset**2
        shift = float(first_moment / total)
        variance = max(float(second_moment / total) - shift**2, _LEAST_SIGMA**2)
        log_peak = np.float64(best) - middle_sigmas**2 / 2
        log_evidence = log_peak + math.log(total * spacing / prior_sigma)
        return Gaussian(guess.mean + shift * spacing, variance * spacing**2), log_evidence

    @kernel
    def _gather(self, llr: Floats, lowest_tune: float, spacing: float) -> None:
        """Copy the bins around each node side by side, so that the rest can use SIMD."""
        neighbours = self._neighbours
        fractions = self._fractions
        bins_per_tune = 2 * len(llr)
        for node in range(_NODES):
            position = (lowest_tune + node * spacing) * bins_per_tune
            k = min(max(int(position), 1), len(llr) - 3)
            fractions[node] = position - k
            for tap in range(4):
                neighbours[tap, node] = llr[np.uint64(k - 1 + tap)]
