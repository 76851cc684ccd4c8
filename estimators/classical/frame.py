"""One frame through the classical estimator. Lengths are in bins."""

import math

import numpy as np

from estimators.classical import pooling, readout, sideband
from estimators.classical.pooling import FLOOR, Mask
from preprocessing.arrays import Doubles, FloatRows, Floats
from preprocessing.kernels.jit import kernel
from preprocessing.kernels.state import State

VELOCITY_SAMPLES = 3


class Memory(State):
    """All that the estimator keeps."""

    # Fixed when it is built.
    window: int
    centroid_reach: int
    narrowest_kernel: float
    max_decay: float
    shift_gain: float
    fit: FloatRows
    bank: FloatRows
    # The paper's state.
    frames: int
    elapsed: float
    tune: float
    velocities: Doubles
    pooled: Floats
    response: Floats
    valid: Mask
    # For sigma and quality.
    locked_frames: int
    evidence: float
    scatter: float
    shape_scores: Doubles


# Evidence is a log-likelihood ratio. Half of it, at most CARRIED_EVIDENCE, passes to the next
# frame, so that no history can make a frame OK which shows no sideband itself.
OK_EVIDENCE = 15.0
OK_EVIDENCE_ALONE = 25.0
"""For a first sighting: a noise spike, or a fluke on a wide sideband, looks narrow and sharp."""
WEAK_EVIDENCE = 8.0
CARRIED_EVIDENCE = 9.0
SHAPE_FRAMES = 6
SCATTER_FRAMES = 24
SETTLING_FRAMES = 3
_OUTLIER, _JUMP = 9, 4  # squared sigmas: the most that a frame teaches, and where a jump shows
_GAP_WINDOWS, _NEW_PEAK_WINDOWS = 0.25, 1.5  # the longest gap that is filled; the longest step
_NARROWEST, _SMEAR_SHARE = 0.6, 0.7  # the least width: in bins, and of a ramp's smear
_SELECTION = 6  # evidence that a sideband owes to having been found
VARIANCE_MARGIN = 1.1
"""The scatter is a short, clipped average; without this, sigma covers 65 % of frames, not 68."""


@kernel
def mean_velocity(state: Memory) -> float:
    total = 0.0
    for age in range(VELOCITY_SAMPLES):
        total += state.velocities[age]
    return total / min(max(state.frames - 1, 1), VELOCITY_SAMPLES)


@kernel
def record_tune(state: Memory, tune: float) -> None:
    if state.frames > 0:
        for age in range(VELOCITY_SAMPLES - 1, 0, -1):
            state.velocities[age] = state.velocities[age - 1]
        limit = 2.0 * state.window
        state.velocities[0] = min(max((tune - state.tune) / state.elapsed, -limit), limit)
    state.tune, state.elapsed = tune, 0.0
    state.frames += 1


@kernel
def has_peak(smoothed: Floats, w: Floats, valid: Mask, fit: Floats) -> bool:
    """Whether anything stands two sigma above the floor; the paper bypasses other frames."""
    half, middle = fit.shape[0] // 2, w.size / 2
    variance = fit[half, half] / sideband.sample_density(w, valid, middle, middle)
    return readout.count_above(smoothed, valid, np.float32(FLOOR + 2 * math.sqrt(variance))) > 0


@kernel
def pooled_variance(state: Memory, offset: float, frame_variance: float, decay: float) -> float:
    """The pooled tune's mean square error, from its offset to this frame's own centre.

    The pool holds 1 - decay of the frame's error, so that the mean square error is
    <offset²> + (1 - 2 decay) frame_variance, whatever lag and readout noise are in the offset.
    """
    ratio = offset**2 / frame_variance
    gain = 1 / min(state.locked_frames + 2, SCATTER_FRAMES)
    state.scatter += gain * (min(ratio, 1 + _OUTLIER * state.scatter) - state.scatter)
    usual = max(state.scatter + 1 - 2 * decay, (1 - decay) ** 2)
    return VARIANCE_MARGIN * frame_variance * max(usual, ratio - _JUMP)


@kernel
def process_frame(
    state: Memory, x: Floats, w: Floats, resolution: float, smear: float, periods: float
) -> tuple[float, float, float, float, float, float, float, int]:
    """Tune, sigma, velocity, the frame's own tune and sigma, width, margin and age."""
    size, fit, valid = x.size, state.fit, state.valid
    pooled, response = state.pooled, state.response
    level, smoothed = np.empty(size, np.float32), np.empty(size, np.float32)
    longest_gap = max(int(_GAP_WINDOWS * state.window), int(2 * resolution))
    pooling.fill_level(x, w, longest_gap, level, valid)
    pooling.savitzky_golay(level, valid, fit, smoothed)
    state.elapsed += periods
    if not has_peak(smoothed, w, valid, fit):
        state.evidence, state.locked_frames = 0.0, 0
        return state.tune, np.inf, np.nan, np.nan, np.inf, 0.0, 0.0, 0

    velocity, decay, anchor = mean_velocity(state), 0.0, -size
    if state.frames > 0:
        decay = state.narrowest_kernel / (abs(velocity) + state.narrowest_kernel)
        decay = min(decay, state.max_decay) ** state.elapsed
        anchor = round(state.tune + velocity * (state.elapsed - 1))
    shift = state.shift_gain * velocity * state.elapsed
    pooling.pool(pooled, smoothed, shift, decay, np.empty(size + 1, np.float32))
    readout.matched_response(pooled, state.bank, response)
    peak = readout.gated_peak(response, valid, anchor, state.window)
    tune = readout.gated_centroid(pooled, valid, peak, state.centroid_reach)

    if abs(tune - anchor) > _NEW_PEAK_WINDOWS * state.window:
        state.evidence, state.locked_frames = 0.0, 0
    if state.locked_frames == 0:
        state.scatter = 1.0
    carried = min(state.evidence * 0.5**state.elapsed, CARRIED_EVIDENCE)
    record_tune(state, tune)

    gain = 1 / min(state.locked_frames + 1, SHAPE_FRAMES)
    narrowest = max(_NARROWEST * max(resolution, 1.0), _SMEAR_SHARE * smear)
    width, height = sideband.learn_shape(level, tune, narrowest, gain, state.shape_scores)
    density = sideband.sample_density(w, valid, tune, 2 * width + 2 * resolution)
    centre, frame_variance = sideband.frame_centre(level, tune, width, height, density)
    state.evidence = carried + sideband.frame_evidence(level, tune, width, density)
    # A sideband that is only just detected has more often been over- than underestimated.
    frame_variance *= 1 + _SELECTION / max(state.evidence, WEAK_EVIDENCE)
    variance = pooled_variance(state, tune - centre, frame_variance, decay)
    state.locked_frames = state.locked_frames + 1 if state.evidence >= WEAK_EVIDENCE else 0
    needed = OK_EVIDENCE_ALONE if state.locked_frames < SETTLING_FRAMES else OK_EVIDENCE
    sigma, frame_sigma = math.sqrt(variance), math.sqrt(frame_variance)
    motion = tune, sigma, mean_velocity(state), centre, frame_sigma
    return (*motion, width, state.evidence - needed, state.locked_frames)
