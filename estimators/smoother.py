"""Forward-backward smoothing of a recording, where the future is known.

Each of the tracker's motion models smooths the single-frame measurements, and the models are
weighted, frame by frame, by how well they predict the neighbourhood.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from estimators.base import Estimate
from estimators.reading import Quality, Reading
from estimators.tracking.motion import (
    ACCELERATION,
    ACCELERATION_DECAY,
    MOTION_MODELS,
    STATES,
    STEP,
    TUNE,
    advance,
)
from preprocessing.arrays import DoubleRows, Doubles, DoubleStack
from preprocessing.kernels.jit import kernel

Frame = tuple[Reading, Estimate | None]

_BLOCK = 2048  # frames that are smoothed at a time
_CONTEXT = 256  # frames that are kept on either side of a block, so that it has no seams
_JUMP = 0.01  # tune; a larger change from one frame to the next starts a new track
_FIRST_STEP = 5e-3  # tune per frame: the sigma of a new track's velocity
_FIRST_ACCELERATION = 10  # the sigma of its acceleration, in frames of a model's noise
_LONGEST_HOLE = 16  # bad frames that a track bridges, as the tracker does
_FEWEST_MEASURED = 3  # frames; fewer leave nothing to smooth
_OUTLIER_SIGMAS = 5.0  # a frame that is further from the track measures something else
_EVIDENCE_FRAMES = 61  # the neighbourhood over which the models are compared
_RULED_OUT = 50  # log likelihood that a model loses where it cannot predict a frame


class Smoothed(NamedTuple):
    """A track, with a value for each frame."""

    tunes: Doubles
    sigmas: Doubles
    steps: Doubles


class _ModelRun(NamedTuple):
    """A track by one motion model, with a value for each frame."""

    tunes: Doubles
    variances: Doubles
    steps: Doubles
    log_evidence: Doubles
    """How well the earlier frames predict this one, plus how well all the others do."""


def smooth(frames: Iterable[Frame], period_s: float) -> Iterator[Reading]:
    """One Reading for each given, in constant memory. No quality flag is changed."""
    held: list[Frame] = []
    given = 0  # of the held frames
    for frame in frames:
        held.append(frame)
        if len(held) == given + _BLOCK + _CONTEXT:
            yield from _smooth_block(held, period_s)[given:-_CONTEXT]
            held = held[-2 * _CONTEXT :]
            given = _CONTEXT
    yield from _smooth_block(held, period_s)[given:]


def _smooth_block(frames: list[Frame], period_s: float) -> list[Reading]:
    readings = [reading for reading, _ in frames]
    tunes, sigmas, steps = smooth_columns(frames)
    for index in np.flatnonzero(np.isfinite(steps)):
        readings[index] = readings[index]._replace(
            tune=float(tunes[index]),
            sigma=float(sigmas[index]),
            rate=float(steps[index]) / period_s,
        )
    return readings


def smooth_columns(frames: list[Frame]) -> Smoothed:
    """All frames at once. One that is on no track keeps its tune and sigma, and has no step."""
    readings = [reading for reading, _ in frames]
    tunes = np.array([reading.tune for reading in readings])
    sigmas = np.array([reading.sigma for reading in readings])
    steps = np.full(len(frames), np.nan)
    has_tune = np.array([reading.quality <= Quality.WEAK for reading in readings], bool)
    # What a sideband's shape leaves open is the same in every frame.
    least_sigmas = np.array([each.beam.shape_sigma if each else 0.0 for _, each in frames])
    for track in _tracks(readings):
        own_tunes, own_sigmas = np.array([_measurement(*frame) for frame in frames[track]]).T.copy()
        if np.isfinite(own_sigmas).sum() < _FEWEST_MEASURED:
            continue
        smoothed = smooth_track(own_tunes, own_sigmas, readings[track.start].tune)
        where = has_tune[track]
        np.clip(smoothed.tunes, 0.0, math.nextafter(0.5, 0), out=tunes[track], where=where)
        np.maximum(smoothed.sigmas, least_sigmas[track], out=sigmas[track], where=where)
        np.copyto(steps[track], smoothed.steps, where=where)
    return Smoothed(tunes, sigmas, steps)


def _tracks(readings: list[Reading]) -> Iterator[slice]:
    """Runs on one peak. They bridge a few bad frames, but neither a jump nor a lost beam."""
    start: int | None = None
    last = -1
    for index, reading in enumerate(readings):
        if reading.quality >= Quality.BAD_FRAME:
            continue
        has_tune = reading.quality <= Quality.WEAK
        if start is not None:
            hole = index - last
            has_jumped = abs(reading.tune - readings[last].tune) > _JUMP * math.sqrt(hole)
            if not has_tune or has_jumped or hole > _LONGEST_HOLE:
                yield slice(start, last + 1)
                start = None
        if has_tune:
            if start is None:
                start = index
            last = index
    if start is not None:
        yield slice(start, last + 1)


def _measurement(reading: Reading, estimate: Estimate | None) -> tuple[float, float]:
    """The frame's own tune and sigma. The sigma is infinite where it says nothing."""
    if estimate is not None and reading.quality <= Quality.WEAK:
        allowed = _OUTLIER_SIGMAS * math.hypot(estimate.frame_sigma, estimate.sigma)
        if abs(estimate.frame_tune - estimate.tune) < allowed:
            return estimate.frame_tune, estimate.frame_sigma
    return 0.0, math.inf


def smooth_track(measured: Doubles, sigmas: Doubles, first_tune: float) -> Smoothed:
    """The motion models' tracks, each weighted by its evidence in the frame's neighbourhood."""
    runs = [
        _bryson_frazier(measured, sigmas, first_tune, model.order, model.noise)
        for model in MOTION_MODELS
    ]
    # Each of these is (models, frames).
    tunes = np.array([run.tunes for run in runs])
    variances = np.array([run.variances for run in runs])
    steps = np.array([run.steps for run in runs])
    evidence = np.array([run.log_evidence for run in runs])

    evidence = _EVIDENCE_FRAMES * uniform_filter1d(evidence, _EVIDENCE_FRAMES, mode="constant")
    weights = np.exp(evidence - evidence.max(axis=0))
    weights /= weights.sum(axis=0)
    mean_tunes = (weights * tunes).sum(axis=0)
    return Smoothed(
        tunes=mean_tunes,
        sigmas=(weights * np.sqrt(variances + (tunes - mean_tunes) ** 2)).sum(axis=0),
        steps=(weights * steps).sum(axis=0),
    )


@kernel
def _kalman_predictions(
    measured: Doubles, sigmas: Doubles, first_tune: float, order: int, noise: float
) -> tuple[DoubleRows, DoubleStack]:
    """The forward pass: the state's mean and covariance before each frame is seen.

    They are (frames + 1, STATES) and (frames + 1, STATES, STATES).
    """
    frames = len(measured)
    means = np.zeros((frames + 1, STATES))
    covariances = np.zeros((frames + 1, STATES, STATES))
    means[0, TUNE] = first_tune
    first_sigmas = (_JUMP, _FIRST_STEP, _FIRST_ACCELERATION * noise)
    for i in range(order + 1):
        covariances[0, i, i] = first_sigmas[i] ** 2
    for t in range(frames):
        innovation = measured[t] - means[t, TUNE]
        precision = 1 / (covariances[t, TUNE, TUNE] + sigmas[t] ** 2)
        for i in range(STATES):
            gain = covariances[t, i, TUNE] * precision
            means[t + 1, i] = means[t, i] + gain * innovation
            for j in range(STATES):
                covariances[t + 1, i, j] = covariances[t, i, j] - gain * covariances[t, TUNE, j]
        advance(means[t + 1], covariances[t + 1], order, noise)
    return means, covariances


@kernel
def _bryson_frazier(
    measured: Doubles, sigmas: Doubles, first_tune: float, order: int, noise: float
) -> _ModelRun:
    """The modified Bryson-Frazier smoother (Bierman, 1977) of tunes `measured` ± `sigmas`.

    With the prediction's mean m and covariance P, the smoothed ones are m + P λ and P − P Λ P.
    The adjoint λ and its covariance Λ are carried backwards. No matrix is inverted, which matters
    since the models of low order have singular covariances.
    """
    means, covariances = _kalman_predictions(measured, sigmas, first_tune, order, noise)
    frames = len(measured)
    run = _ModelRun(np.zeros(frames), np.zeros(frames), np.zeros(frames), np.zeros(frames))
    adjoint = np.zeros(STATES)
    adjoint_covariance = np.zeros((STATES, STATES))
    for t in range(frames - 1, -1, -1):
        covariance = covariances[t]
        innovation = measured[t] - means[t, TUNE]
        precision = 1 / (covariance[TUNE, TUNE] + sigmas[t] ** 2)
        _step_back(adjoint, covariance, precision)
        for i in range(STATES):
            _step_back(adjoint_covariance[i], covariance, precision)
        for j in range(STATES):
            _step_back(adjoint_covariance.T[j], covariance, precision)
        adjoint[TUNE] += innovation * precision
        adjoint_covariance[TUNE, TUNE] += precision

        tune = means[t, TUNE]
        step = means[t, STEP]
        variance = covariance[TUNE, TUNE]
        for i in range(STATES):
            tune += covariance[TUNE, i] * adjoint[i]
            step += covariance[STEP, i] * adjoint[i]
            for j in range(STATES):
                variance -= covariance[TUNE, i] * adjoint_covariance[i, j] * covariance[j, TUNE]
        run.tunes[t] = tune
        run.steps[t] = step
        run.variances[t] = max(variance, 1e-18)

        if precision > 0:
            forward = 0.5 * (math.log(precision) - innovation**2 * precision)
            smoothed = _residual_evidence(measured[t] - tune, sigmas[t] ** 2 - variance)
            run.log_evidence[t] = forward + smoothed
    return run


@kernel
def _residual_evidence(residual: float, variance: float) -> float:
    """The log of the leave-one-out density of a frame, from its residual to the smoothed track."""
    if variance > 0:
        return 0.5 * (math.log(variance) - residual**2 / variance)
    return -_RULED_OUT


@kernel
def _step_back(vector: Doubles, covariance: DoubleRows, precision: float) -> None:
    """Multiply by the transpose of (motion × measurement update)."""
    tune = vector[TUNE]
    step = vector[STEP]
    vector[STEP] = tune + step
    vector[ACCELERATION] = tune / 2 + step + ACCELERATION_DECAY * vector[ACCELERATION]
    removed = 0.0
    for i in range(STATES):
        removed += covariance[i, TUNE] * precision * vector[i]
    vector[TUNE] -= removed
