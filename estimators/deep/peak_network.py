"""The compact network in numba: the same function as `torch_peak_network`, with no torch.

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

# The rows of the network's output.
HEIGHT = 0
"""The log of the peak's likelihood ratio, as a mean over one step."""
OFFSET = 1
"""The peak's place, in half steps from its own step."""
WIDTH = 2
"""The logit of the peak's sigma within SIGMA_BINS."""
INTERFERENCE = 3
"""The log odds that a narrow line stands here."""

SIGMA_BINS = (0.1, 12.0)
"""The range of a peak's sigma, in bins of the TRAINING_BINS."""
LIKELY_LINE = -0.8
"""Log odds. They are seldom high, since a line may also be a narrow sideband."""
_HIGHEST_LINE = CERTAIN - 3
"""Log ratio. On a higher line, the tracker would stay even beside a certain sideband."""
_HIGHEST = 60.0
"""Log ratio, which keeps the sum inside float32."""


class PeakNetwork:
    """A stem, residual blocks of dilated convolutions, and one linear output."""

    def __init__(self, weights: Weights) -> None:
        architecture = weights.architecture
        in_order = [weights.tensors[name].ravel() for name in tensor_shapes(architecture)]
        self._parameters = np.concatenate(in_order)
        self._channels = architecture.channels
        self._stem_taps = architecture.stem_taps
        self._stride = architecture.stride
        self._dilations = np.array(architecture.dilations)

    def __call__(self, features: Floats) -> tuple[Floats, float]:
        """Features [inputs, bins] to (outputs [PEAK_OUTPUTS, steps], 0).

        There is no separate confidence: the peaks' heights hold it.
        """
        outputs = _forward(
            self._parameters,
            features,
            self._channels,
            self._stem_taps,
            self._stride,
            self._dilations,
        )
        return outputs, 0.0


@kernel
def _forward(
    parameters: Floats,
    features: Floats,
    channels: int,
    stem_taps: int,
    stride: int,
    dilations: np.ndarray,
) -> Floats:
    """Throughout, `rest` is the parameters that no layer has taken yet."""
    rows = unfold(features, stem_taps, stride)
    steps = rows.shape[1]
    trunk = np.empty((channels, steps), f32)
    taps = np.empty((DILATED_TAPS * channels, steps), f32)
    hidden = np.empty((channels, steps), f32)
    change = np.empty((channels, steps), f32)
    rest = pointwise(parameters, rows, trunk)
    for dilation in dilations:
        _fill_dilated_taps(trunk, dilation, taps)
        rest = pointwise(rest, taps, hidden)
        gelu(hidden)
        rest = pointwise(rest, hidden, change)
        add(change, trunk)
    outputs = np.empty((PEAK_OUTPUTS, steps), f32)
    pointwise(rest, trunk, outputs)
    return outputs


@kernel
def _fill_dilated_taps(trunk: Floats, dilation: int, taps: Floats) -> None:
    """taps[t × channels + c, k] = trunk[c, k + (t − 1) × dilation], and 0 beyond the ends."""
    channels, steps = trunk.shape
    taps.fill(0)
    for channel in range(channels):
        row = trunk[channel]
        for k in range(steps):
            taps[channels + channel, k] = row[k]
        ahead = trunk[channel, dilation:]
        first_tap = taps[channel, dilation:]
        last_tap = taps[2 * channels + channel]
        for k in range(len(ahead)):
            first_tap[k] = row[k]
            last_tap[k] = ahead[k]


@kernel
def sum_peaks(outputs: Floats, llr: Floats) -> None:
    """Fill `llr`, a grid of any length over the tunes, from outputs [PEAK_OUTPUTS, steps].

        llr[k] = log(e^LEAST + Σ_steps exp(top − (k − centre)² / (2 sigma²)))
        top    = HEIGHT + log(bins per step / (√(2π) sigma))

    Centre and sigma are in bins of `llr`. A peak's top is capped, and a likely line's more so.
    """
    bins = len(llr)
    steps = outputs.shape[1]
    bins_per_step = bins / steps
    narrowest, widest = SIGMA_BINS
    llr.fill(math.exp(LEAST))
    for step in range(steps):
        share = 1 / (1 + fast_exp(-outputs[WIDTH, step]))
        sigma = (narrowest + share * (widest - narrowest)) * bins / TRAINING_BINS
        top_over_mean = bins_per_step / (math.sqrt(2 * math.pi) * sigma)
        highest = _HIGHEST_LINE if outputs[INTERFERENCE, step] > LIKELY_LINE else _HIGHEST
        top = min(outputs[HEIGHT, step] + fast_log(f32(top_over_mean)), highest)
        centre = (step + outputs[OFFSET, step] / 2) * bins_per_step
        if not (top > LEAST and 0 <= centre <= bins):
            continue
        reach = sigma * math.sqrt(2 * (top - LEAST + 1))  # where it has sunk below e^LEAST
        first = max(math.ceil(centre - reach), 0)
        near = llr[first : int(centre + reach) + 1]
        offset = f32(first - centre)
        curvature = f32(-0.5 / sigma**2)
        for k in range(len(near)):
            near[k] += fast_exp(f32(top) + curvature * (offset + f32(np.int32(k))) ** 2)
    for k in range(bins):
        llr[k] = fast_log(llr[k])
