"""One frame through the classical estimator. Lengths are in bins."""

import math
from typing import NamedTuple

import numpy as np

from estimators.classical import pooling, readout, sideband
from estimators.classical.pooling import FLOOR, Mask
from preprocessing.arrays import Doubles, FloatRows, Floats
from preprocessing.kernels.jit import kernel
from preprocessing.kernels.state import State

VELOCITY_SAMPLES = 3
"""The velocity is the mean of so many last steps."""

# Evidence is a log-likelihood ratio. Half of it, at most _CARRIED_EVIDENCE, passes to the next
# frame, so that no history can make a frame OK which shows no sideband itself.
_OK_EVIDENCE = 15.0
_OK_EVIDENCE_ALONE = 25.0  # for a first sighting: a noise spike too looks narrow and sharp
_WEAK_EVIDENCE = 8.0  # with less, the lock is lost
_CARRIED_EVIDENCE = 9.0
_SELECTION_BIAS = 6  # evidence that a sideband owes to having been found

_SETTLING_FRAMES = 3  # for which a sighting counts as the first
_SHAPE_FRAMES = 6  # over which the width and the height are averaged
_SCATTER_FRAMES = 24  # over which the scatter is averaged
_OUTLIER = 9  # squared sigmas: the most that one frame teaches the scatter
_JUMP = 4  # squared sigmas, from which a frame's offset shows a jump
_LONGEST_GAP = 0.25  # search windows; a longer run of empty bins is not filled
_LONGEST_STEP = 1.5  # search windows; a peak further off is a new one
_NARROWEST = 0.6  # the least width, in bins of the grid or of the spectrum
_SMEAR_SHARE = 0.7  # the least width ÷ the smear of an f_rev ramp
_VARIANCE_MARGIN = 1.1  # the scatter is a short, clipped mean; else sigma covers 65 %, not 68


class Memory(State):
    """All that the estimator keeps. L is the number of bins."""

    # Fixed when it is built.
    window: int
    """How far from the last tune the peak is sought first."""
    centroid_reach: int
    narrowest_kernel: float
    max_decay: float
    """The largest share of the pooled spectrum that survives a frame."""
    shift_gain: float
    """1 with motion compensation, and 0 without."""
    fit: FloatRows
    """The Savitzky-Golay filter's square matrix."""
    bank: FloatRows
    """(widths, taps): the matched filters."""

    # The paper's state.
    frames: int
    """That have shown a peak."""
    elapsed: float
    """Frame periods since the last of those."""
    tune: float
    velocities: Doubles
    """(VELOCITY_SAMPLES,): bins per frame, the newest first."""
    pooled: Floats
    """(L,): the moving average of power ÷ floor."""
    response: Floats
    """(L,): the matched filters' to `pooled`."""
    valid: Mask
    """(L,): the bins that the last frame has shown."""

    # For sigma and quality.
    locked_frames: int
    evidence: float
    scatter: float
    """The mean of (pooled tune − frame's own tune)² ÷ the frame's variance."""
    shape_scores: Doubles
    """The mean matched response of each trial width."""


class FrameResult(NamedTuple):
    """What a frame has shown, in bins. It has no sideband if `age` is 0."""

    tune: float
    sigma: float
    velocity: float
    frame_tune: float
    """What this frame says alone."""
    frame_sigma: float
    width: float
    margin: float
    """The evidence, less what an OK needs."""
    age: int
    """Frames since the lock."""


@kernel
def _mean_velocity(state: Memory) -> float:
    total = 0.0
    for age in range(VELOCITY_SAMPLES):
        total += state.velocities[age]
    return total / min(max(state.frames - 1, 1), VELOCITY_SAMPLES)


@kernel
def _record_tune(state: Memory, tune: float) -> None:
    if state.frames > 0:
        for age in range(VELOCITY_SAMPLES - 1, 0, -1):
            state.velocities[age] = state.velocities[age - 1]
        limit = 2.0 * state.window
        state.velocities[0] = min(max((tune - state.tune) / state.elapsed, -limit), limit)
    state.tune = tune
    state.elapsed = 0.0
    state.frames += 1


@kernel
def _lose_lock(state: Memory) -> None:
    state.evidence = 0.0
    state.locked_frames = 0


@kernel
def _has_peak(state: Memory, smoothed: Floats, samples: Floats) -> bool:
    """Whether anything stands two sigma above the floor; the paper bypasses other frames."""
    half = state.fit.shape[0] // 2
    middle = samples.size / 2
    variance = state.fit[half, half] / sideband.sample_density(samples, state.valid, middle, middle)
    threshold = np.float32(FLOOR + 2 * math.sqrt(variance))
    return readout.count_above(smoothed, state.valid, threshold) > 0


@kernel
def _pooled_tune(state: Memory, smoothed: Floats) -> tuple[float, float]:
    """The paper's algorithm: pool, filter, and read out. Gives the tune, and the pool's decay."""
    velocity = _mean_velocity(state)
    decay = 0.0
    anchor = -smoothed.size  # no bin is near it
    if state.frames > 0:
        decay = state.narrowest_kernel / (abs(velocity) + state.narrowest_kernel)
        decay = min(decay, state.max_decay) ** state.elapsed
        anchor = round(state.tune + velocity * (state.elapsed - 1))
    shift = state.shift_gain * velocity * state.elapsed
    pooling.pool(state.pooled, smoothed, shift, decay, np.empty(smoothed.size + 1, np.float32))
    readout.matched_response(state.pooled, state.bank, state.response)
    peak = readout.gated_peak(state.response, state.valid, anchor, state.window)
    tune = readout.gated_centroid(state.pooled, state.valid, peak, state.centroid_reach)
    if abs(tune - anchor) > _LONGEST_STEP * state.window:
        _lose_lock(state)
    return tune, decay


@kernel
def _pooled_variance(state: Memory, offset: float, frame_variance: float, decay: float) -> float:
    """The pooled tune's mean square error, from its offset to this frame's own centre.

    The pool holds 1 - decay of the frame's error, so that the mean square error is
    <offset²> + (1 - 2 decay) frame_variance, whatever lag and readout noise are in the offset.
    """
    if state.locked_frames == 0:
        state.scatter = 1.0
    ratio = offset**2 / frame_variance
    gain = 1 / min(state.locked_frames + 2, _SCATTER_FRAMES)
    state.scatter += gain * (min(ratio, 1 + _OUTLIER * state.scatter) - state.scatter)
    usual = max(state.scatter + 1 - 2 * decay, (1 - decay) ** 2)
    return _VARIANCE_MARGIN * frame_variance * max(usual, ratio - _JUMP)


@kernel
def process_frame(
    state: Memory, power: Floats, samples: Floats, resolution: float, smear: float, periods: float
) -> FrameResult:
    """Take the frame that came `periods` frame periods after the previous one.

    `power` (L,) is each bin's sum of power ÷ floor, and `samples` (L,) the number of its terms.
    `resolution` is the spacing of those samples, and `smear` the RMS broadening by an f_rev ramp.
    """
    level = np.empty(power.size, np.float32)
    smoothed = np.empty(power.size, np.float32)
    longest_gap = max(int(_LONGEST_GAP * state.window), int(2 * resolution))
    pooling.fill_level(power, samples, longest_gap, level, state.valid)
    pooling.savitzky_golay(level, state.valid, state.fit, smoothed)
    state.elapsed += periods
    if not _has_peak(state, smoothed, samples):
        _lose_lock(state)
        return FrameResult(
            tune=state.tune,
            sigma=np.inf,
            velocity=np.nan,
            frame_tune=np.nan,
            frame_sigma=np.inf,
            width=0.0,
            margin=0.0,
            age=0,
        )

    tune, decay = _pooled_tune(state, smoothed)
    carried = min(state.evidence * 0.5**state.elapsed, _CARRIED_EVIDENCE)
    _record_tune(state, tune)

    gain = 1 / min(state.locked_frames + 1, _SHAPE_FRAMES)
    narrowest = max(_NARROWEST * max(resolution, 1.0), _SMEAR_SHARE * smear)
    width, height = sideband.learn_shape(level, tune, narrowest, gain, state.shape_scores)
    density = sideband.sample_density(samples, state.valid, tune, 2 * width + 2 * resolution)
    state.evidence = carried + sideband.frame_evidence(level, tune, width, density)

    centre, frame_variance = sideband.frame_centre(level, tune, width, height, density)
    # A sideband that is only just detected has more often been over- than underestimated.
    frame_variance *= 1 + _SELECTION_BIAS / max(state.evidence, _WEAK_EVIDENCE)
    variance = _pooled_variance(state, tune - centre, frame_variance, decay)

    state.locked_frames = state.locked_frames + 1 if state.evidence >= _WEAK_EVIDENCE else 0
    needed = _OK_EVIDENCE_ALONE if state.locked_frames < _SETTLING_FRAMES else _OK_EVIDENCE
    return FrameResult(
        tune=tune,
        sigma=math.sqrt(variance),
        velocity=_mean_velocity(state),
        frame_tune=centre,
        frame_sigma=math.sqrt(frame_variance),
        width=width,
        margin=state.evidence - needed,
        age=state.locked_frames,
    )
