"""How the tune may move: a bank of Kalman filters, each with its own model of the motion."""

import math
from typing import NamedTuple

import numpy as np

from preprocessing.arrays import DoubleRows, Doubles, DoubleStack
from preprocessing.kernels.jit import kernel
from preprocessing.kernels.state import State

STATES = 3
"""A filter's state is the tune and its first two derivatives by the frame number."""
TUNE, STEP, ACCELERATION = range(STATES)

ACCELERATION_DECAY = 0.99
"""The share of the acceleration that is left after a frame."""
_FIRST_ACCELERATION = 5  # a new track's sigma, in frames of the model's noise
_SWITCH = 2e-3  # the chance per frame that another model takes over


class MotionModel(NamedTuple):
    """One derivative of the tune walks at random, and the higher ones are zero."""

    order: int
    """That derivative: TUNE, STEP or ACCELERATION."""
    noise: float
    """The sigma of its change in one frame."""


MOTION_MODELS = (
    *(MotionModel(TUNE, noise) for noise in (3e-6, 4e-5, 3e-4, 1.5e-3)),
    *(MotionModel(STEP, noise) for noise in (2e-6, 4e-4, 2e-3)),
    *(MotionModel(ACCELERATION, noise) for noise in (1e-6, 3e-6, 1e-5, 3e-5, 8e-5, 2.5e-4)),
)
MODELS = len(MOTION_MODELS)
# The same as arrays, for kernels.
_ORDERS = np.array([model.order for model in MOTION_MODELS])
_NOISES = np.array([model.noise for model in MOTION_MODELS])


@kernel
def _clear_moments(mean: Doubles, covariance: DoubleRows) -> None:
    for i in range(STATES):
        mean[i] = 0
        for j in range(STATES):
            covariance[i, j] = 0


@kernel
def advance(mean: Doubles, covariance: DoubleRows, order: int, noise: float) -> None:
    """One frame of a MotionModel, in place: mean ← F mean, covariance ← F (covariance + Q) Fᵀ.

    F = [[1, 1, 1/2], [0, 1, 1], [0, 0, ACCELERATION_DECAY]], and Q is noise² at (order, order).
    `mean` is (STATES,) and `covariance` (STATES, STATES). Derivatives above `order` are zeroed.
    """
    for i in range(order + 1, STATES):
        mean[i] = 0
        for j in range(STATES):
            covariance[i, j] = 0
            covariance[j, i] = 0
    covariance[order, order] += noise**2
    mean[TUNE] += mean[STEP] + mean[ACCELERATION] / 2
    mean[STEP] += mean[ACCELERATION]
    mean[ACCELERATION] *= ACCELERATION_DECAY
    for j in range(STATES):
        covariance[TUNE, j] += covariance[STEP, j] + covariance[ACCELERATION, j] / 2
        covariance[STEP, j] += covariance[ACCELERATION, j]
        covariance[ACCELERATION, j] *= ACCELERATION_DECAY
    for i in range(STATES):
        covariance[i, TUNE] += covariance[i, STEP] + covariance[i, ACCELERATION] / 2
        covariance[i, STEP] += covariance[i, ACCELERATION]
        covariance[i, ACCELERATION] *= ACCELERATION_DECAY


class InteractingMultipleModel(State):
    """The IMM filter of Blom and Bar-Shalom (1988), in which any model may take over from the
    combined state. A frame is `predict`, then `update` for each model, then `reweigh`."""

    weights: Doubles
    """(MODELS,): each model's probability."""
    means: DoubleRows
    """(MODELS, STATES)."""
    covariances: DoubleStack
    """(MODELS, STATES, STATES)."""
    mean: Doubles
    """(STATES,): of the mixture of all models."""
    covariance: DoubleRows
    """(STATES, STATES): the same."""
    sigma: float
    """In tune: the mean of the models' sigmas. Wide models of little weight inflate the RMS."""
    _log_evidence: Doubles
    """(MODELS,): how well each model has predicted this frame."""
    _regression: Doubles
    """(STATES,): scratch."""

    def __init__(self) -> None:
        self.weights = np.full(MODELS, 1 / MODELS)
        self.means = np.zeros((MODELS, STATES))
        self.covariances = np.zeros((MODELS, STATES, STATES))
        self.mean = np.zeros(STATES)
        self.covariance = np.zeros((STATES, STATES))
        self._log_evidence = np.zeros(MODELS)
        self._regression = np.zeros(STATES)

    @kernel
    def forget_weights(self) -> None:
        """Make all models equally likely."""
        for model in range(len(self.weights)):
            self.weights[model] = 1 / MODELS

    @kernel
    def restart(self, tune: float, sigma: float, step: float, step_sigma: float) -> None:
        """Start from this state, half remembering which motion noise fitted."""
        for model in range(len(self.weights)):
            self.weights[model] = (self.weights[model] + 1 / MODELS) / 2
            mean = self.means[model]
            covariance = self.covariances[model]
            _clear_moments(mean, covariance)
            mean[TUNE] = tune
            covariance[TUNE, TUNE] = sigma**2
            if _ORDERS[model] >= STEP:
                mean[STEP] = step
                covariance[STEP, STEP] = step_sigma**2
            if _ORDERS[model] == ACCELERATION:
                covariance[ACCELERATION, ACCELERATION] = (_FIRST_ACCELERATION * _NOISES[model]) ** 2
        self._combine()

    @kernel
    def predict(self) -> None:
        """Mix some of the combined state into each model; then each moves on by a frame."""
        weights = self.weights
        means = self.means
        covariances = self.covariances
        mean = self.mean
        covariance = self.covariance
        for model in range(len(weights)):
            weights[model] = (1 - _SWITCH) * weights[model] + _SWITCH / MODELS
            mixed_in = _SWITCH / MODELS / weights[model]
            for i in range(STATES):
                for j in range(STATES):
                    apart = (means[model, i] - mean[i]) * (means[model, j] - mean[j])
                    gap = covariance[i, j] - covariances[model, i, j]
                    covariances[model, i, j] += mixed_in * (gap + (1 - mixed_in) * apart)
            for i in range(STATES):
                means[model, i] += mixed_in * (mean[i] - means[model, i])
            advance(means[model], covariances[model], _ORDERS[model], _NOISES[model])
        self._combine()

    @kernel
    def update(self, model: int, tune: float, variance: float, log_evidence: float) -> None:
        """Give a model its posterior tune and variance. The derivatives follow by regression."""
        means = self.means
        covariances = self.covariances
        regression = self._regression
        prior_tune = means[model, TUNE]
        prior_variance = covariances[model, TUNE, TUNE]
        for i in range(STATES):
            regression[i] = covariances[model, i, TUNE] / prior_variance
            means[model, i] += regression[i] * (tune - prior_tune)
        change = variance - prior_variance
        for i in range(STATES):
            for j in range(STATES):
                covariances[model, i, j] += regression[i] * regression[j] * change
        self._log_evidence[model] = log_evidence

    @kernel
    def reweigh(self) -> None:
        """Bayes' rule for the models: weight ∝ weight × evidence."""
        weights = self.weights
        best = -math.inf
        for model in range(len(weights)):
            best = max(best, self._log_evidence[model])
        total = 0.0
        for model in range(len(weights)):
            weights[model] *= math.exp(self._log_evidence[model] - best)
            total += weights[model]
        for model in range(len(weights)):
            weights[model] /= total
        self._combine()

    @kernel
    def _combine(self) -> None:
        """Fill in the mixture's moments."""
        weights = self.weights
        means = self.means
        covariances = self.covariances
        mean = self.mean
        covariance = self.covariance
        _clear_moments(mean, covariance)
        for model in range(len(weights)):
            for i in range(STATES):
                mean[i] += weights[model] * means[model, i]
        sigma = 0.0
        for model in range(len(weights)):
            for i in range(STATES):
                for j in range(STATES):
                    apart = (means[model, i] - mean[i]) * (means[model, j] - mean[j])
                    covariance[i, j] += weights[model] * (covariances[model, i, j] + apart)
            offset = means[model, TUNE] - mean[TUNE]
            sigma += weights[model] * math.sqrt(covariances[model, TUNE, TUNE] + offset**2)
        self.sigma = sigma
