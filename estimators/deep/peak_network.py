"""The compact network in numba: the same function as `PeakNetwork` in torch, with no torch.

It reads eight bins at a step, and gives each step a Gaussian peak. Their sum is the likelihood
ratio, as in Bishop's mixture density networks (1994), and so is far finer than the steps.
"""

import math

import numpy as np

from estimators.deep.architecture import DILATED_TAPS, PEAK_OUTPUTS, TRAINING_BINS
from estimators.deep.layers import add, gelu, pointwise, unfold
from estimators.deep.weights import Weights, tensor_shapes
from estimators.tracking.observation import CERTAIN, LEAST
from preprocessing.arrays import Floats
from preprocessing.kernels.jit import f32, fast_exp, fast_log, kernel

HEIGHT, OFFSET, WIDTH, INTERFERENCE = range(PEAK_OUTPUTS)
"""The rows of its output: the log of the peak's mean ratio over a step; its place, in half steps;
the logit of its sigma within SIGMA_BINS; and the log odds that a narrow line stands here."""
SIGMA_BINS = (0.1, 12.0)
LIKELY_LINE = -0.8
"""Log odds. They are seldom high, since a line may also be a narrow sideband."""
_HIGHEST_LINE = CERTAIN - 3  # else the tracker would stay on it beside a certain sideband
_HIGHEST = 60.0  # log ratio, which keeps the sum inside float32


class PeakNetwork:
    """Features [inputs, bins] to (outputs [PEAK_OUTPUTS, steps], no confidence apart from them)."""

    def __init__(self, weights: Weights) -> None:
        shape, tensors = weights.architecture, weights.tensors
        self._parameters = np.concatenate([tensors[name].ravel() for name in tensor_shapes(shape)])
        self._layout = shape.channels, (shape.stem_taps, shape.stride), np.array(shape.dilations)

    def __call__(self, features: Floats) -> tuple[Floats, float]:
        return _forward(self._parameters, features, *self._layout), 0.0


@kernel
def _forward(
    rest: Floats, features: Floats, channels: int, stem: tuple[int, int], dilations: np.ndarray
) -> Floats:
    """`stem` is (taps, stride); `rest` is the parameters not yet used."""
    rows = unfold(features, *stem)
    steps = rows.shape[1]
    trunk, hidden = np.empty((channels, steps), f32), np.empty((channels, steps), f32)
    change, taps = np.empty((channels, steps), f32), np.empty((DILATED_TAPS * channels, steps), f32)
    rest = pointwise(rest, rows, trunk)
    for dilation in dilations:
        taps.fill(0)
        for channel in range(channels):
            row, ahead = trunk[channel], trunk[channel, dilation:]
            before, after = taps[channel, dilation:], taps[2 * channels + channel]
            for k in range(steps):
                taps[channels + channel, k] = row[k]
            for k in range(len(ahead)):
                before[k], after[k] = row[k], ahead[k]
        rest = pointwise(rest, taps, hidden)
        gelu(hidden)
        rest = pointwise(rest, hidden, change)
        add(change, trunk)
    outputs = np.empty((PEAK_OUTPUTS, steps), f32)
    pointwise(rest, trunk, outputs)
    return outputs


@kernel
def sum_peaks(outputs: Floats, llr: Floats) -> None:
    """Fill `llr`, a grid of any length over the tunes, with the log of the peaks' sum."""
    step, (narrowest, widest) = len(llr) / outputs.shape[1], SIGMA_BINS
    llr.fill(math.exp(LEAST))
    for index in range(outputs.shape[1]):
        share = 1 / (1 + fast_exp(-outputs[WIDTH, index]))
        sigma = (narrowest + share * (widest - narrowest)) * len(llr) / TRAINING_BINS
        top = outputs[HEIGHT, index] + fast_log(f32(step / (math.sqrt(2 * math.pi) * sigma)))
        top = min(top, _HIGHEST_LINE if outputs[INTERFERENCE, index] > LIKELY_LINE else _HIGHEST)
        centre = (index + outputs[OFFSET, index] / 2) * step
        if not (top > LEAST and 0 <= centre <= len(llr)):
            continue
        reach = sigma * math.sqrt(2 * (top - LEAST + 1))
        first = max(math.ceil(centre - reach), 0)
        near = llr[first : int(centre + reach) + 1]
        offset, curvature = f32(first - centre), f32(-0.5 / sigma**2)
        for k in range(len(near)):
            near[k] += fast_exp(f32(top) + curvature * (offset + f32(np.int32(k))) ** 2)
    for k in range(len(llr)):
        llr[k] = fast_log(llr[k])
