"""Forward-backward smoothing of a recording, where the future is known.

Each of the tracker's motion models smooths the single-frame measurements, and the models are
weighted, frame by frame, by how well they predict the neighbourhood.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from scipy.ndimage import uniform_filter1d

from estimators.base import Estimate
from estimators.reading import Quality, Reading
from estimators.tracking.motion import ACCELERATION_DECAY, MOTION_MODELS, STATES, advance
from preprocessing.arrays import Doubles
from preprocessing.kernels.jit import kernel

Frame = tuple[Reading, Estimate | None]

_BLOCK, _CONTEXT = 2048, 256  # frames held at a time, and kept on either side of them
_FIRST_STEP, _FIRST_ACCELERATION = 5e-3, 10  # sigmas: in tune, and in frames of a model's noise
_RULED_OUT = 50  # log likelihood
_EVIDENCE_FRAMES = 61
_JUMP = 0.01
_LONGEST_HOLE = 16
_OUTLIER_SIGMAS = 5.0


def smooth(frames: Iterable[Frame], period_s: float) -> Iterator[Reading]:
    """One Reading for each given, in constant memory. No quality flag is changed."""
    held: list[Frame] = []
    given = 0
    for frame in frames:
        held.append(frame)
        if len(held) == given + _BLOCK + _CONTEXT:
            yield from _smooth_block(held, period_s)[given:-_CONTEXT]
            held, given = held[-2 * _CONTEXT :], _CONTEXT
    yield from _smooth_block(held, period_s)[given:]


def _smooth_block(frames: list[Frame], period_s: float) -> list[Reading]:
    readings = [reading for reading, _ in frames]
    for track in _tracks(readings):
        measured = np.array([_measurement(*frame) for frame in frames[track]])
        if np.isfinite(measured[:, 1]).sum() < 3:
            continue
        smoothed = _smooth_track(measured, readings[track.start].tune).tolist()
        for index, (tune, sigma, step) in enumerate(smoothed, start=track.start):
            if readings[index].quality <= Quality.WEAK:
                tune = min(max(tune, 0.0), math.nextafter(0.5, 0))
                readings[index] = readings[index]._replace(
                    tune=tune, sigma=sigma, rate=step / period_s
                )
    return readings


def _tracks(readings: list[Reading]) -> Iterator[slice]:
    """Runs on one peak. They bridge a few bad frames, but neither a jump nor a lost beam."""
    start = last = -1
    for index, reading in enumerate(readings):
        if reading.quality >= Quality.BAD_FRAME:
            continue
        has_tune, hole = reading.quality <= Quality.WEAK, index - last
        if start >= 0:
            has_jumped = abs(reading.tune - readings[last].tune) > _JUMP * math.sqrt(hole)
            if not has_tune or has_jumped or hole > _LONGEST_HOLE:
                yield slice(start, last + 1)
                start = -1
        if has_tune:
            start, last = index if start < 0 else start, index
    if start >= 0:
        yield slice(start, last + 1)


def _measurement(reading: Reading, estimate: Estimate | None) -> tuple[float, float]:
    if estimate is not None and reading.quality <= Quality.WEAK:
        allowed = _OUTLIER_SIGMAS * math.hypot(estimate.frame_sigma, estimate.sigma)
        if abs(estimate.frame_tune - estimate.tune) < allowed:
            return estimate.frame_tune, estimate.frame_sigma
    return 0.0, math.inf


def _smooth_track(measured: Doubles, first_tune: float) -> Doubles:
    """Rows of (tune, sigma, step) from rows of (tune, sigma)."""
    runs = [_smooth_with(measured, first_tune, int(order), noise) for order, noise in MOTION_MODELS]
    tunes, variances, steps, evidence = np.transpose(runs, (2, 0, 1))
    evidence = _EVIDENCE_FRAMES * uniform_filter1d(evidence, _EVIDENCE_FRAMES, mode="constant")
    weights = np.exp(evidence - evidence.max(axis=0))
    weights /= weights.sum(axis=0)
    tune = (weights * tunes).sum(axis=0)
    sigma = (weights * np.sqrt(variances + (tunes - tune) ** 2)).sum(axis=0)
    return np.column_stack((tune, sigma, (weights * steps).sum(axis=0)))


@kernel
def _smooth_with(measured: Doubles, first_tune: float, order: int, noise: float) -> Doubles:
    """Rows of (tune, variance, step, log evidence), by a smoother that inverts no matrix
    (Bryson and Frazier's), since the models of low order have singular covariances."""
    count = len(measured)
    means, covariances = np.zeros((count + 1, STATES)), np.zeros((count + 1, STATES, STATES))
    means[0, 0] = first_tune
    for i in range(order + 1):
        covariances[0, i, i] = (_JUMP, _FIRST_STEP, _FIRST_ACCELERATION * noise)[i] ** 2
    result, precision = np.zeros((count, 4)), np.zeros(count)
    for t in range(count):
        surprise = measured[t, 0] - means[t, 0]
        precision[t] = 1 / (covariances[t, 0, 0] + measured[t, 1] ** 2)
        if precision[t] > 0:
            result[t, 3] = 0.5 * (math.log(precision[t]) - surprise**2 * precision[t])
        for i in range(STATES):
            gain = covariances[t, i, 0] * precision[t]
            means[t + 1, i] = means[t, i] + gain * surprise
            for j in range(STATES):
                covariances[t + 1, i, j] = covariances[t, i, j] - gain * covariances[t, 0, j]
        advance(means[t + 1], covariances[t + 1], order, noise)

    pull, weight = np.zeros(STATES), np.zeros((STATES, STATES))
    for t in range(count - 1, -1, -1):
        _step_back(pull, covariances[t], precision[t])
        for i in range(STATES):
            _step_back(weight[i], covariances[t], precision[t])
        for j in range(STATES):
            _step_back(weight.T[j], covariances[t], precision[t])
        pull[0] += (measured[t, 0] - means[t, 0]) * precision[t]
        weight[0, 0] += precision[t]
        tune, variance, step = means[t, 0], covariances[t, 0, 0], means[t, 1]
        for i in range(STATES):
            tune += covariances[t, 0, i] * pull[i]
            step += covariances[t, 1, i] * pull[i]
            for j in range(STATES):
                variance -= covariances[t, 0, i] * weight[i, j] * covariances[t, j, 0]
        left_out = measured[t, 1] ** 2 - variance
        if precision[t] > 0 and left_out > 0:  # how well all the other frames predict this one
            result[t, 3] += 0.5 * (math.log(left_out) - (measured[t, 0] - tune) ** 2 / left_out)
        elif precision[t] > 0:
            result[t, 3] -= _RULED_OUT
        result[t, 0], result[t, 1], result[t, 2] = tune, max(variance, 1e-18), step
    return result


@kernel
def _step_back(vector: Doubles, covariance: Doubles, precision: float) -> None:
    """Multiply by the transpose of (motion × measurement update)."""
    tune, step, acceleration = vector[0], vector[1], vector[2]
    vector[1], vector[2] = tune + step, tune / 2 + step + ACCELERATION_DECAY * acceleration
    removed = 0.0
    for i in range(STATES):
        removed += covariance[i, 0] * precision * vector[i]
    vector[0] -= removed
