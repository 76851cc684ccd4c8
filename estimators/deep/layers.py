"""The networks' layers in numba, on [channels, positions] arrays of 32-bit floats.

Each layer takes its parameters off the front of one flat array and returns the rest.
"""

import numpy as np

from estimators.deep.architecture import LOCAL_TAPS, NORM_EPSILON
from preprocessing.arrays import Floats
from preprocessing.kernels.jit import f32, kernel

_DENORMAL_GUARD = f32(1e-20)
"""Added to every recursion step, so that a decaying state never becomes a slow denormal."""


@kernel
def pointwise(parameters: Floats, source: Floats, target: Floats) -> Floats:
    """target[o, k] = bias[o] + Σ_i weight[o, i] × source[i, k].

    The parameters are weight [outputs, inputs], then bias [outputs]. The sum runs in tiles of
    2 outputs × 4 inputs, which at these sizes is 30 % quicker than BLAS.
    """
    outputs, length = target.shape
    inputs = source.shape[0]
    for o in range(outputs):
        bias = parameters[outputs * inputs + o]
        for k in range(length):
            target[o, k] = bias

    tiled_outputs = outputs - outputs % 2
    tiled_inputs = inputs - inputs % 4
    for o in range(0, tiled_outputs, 2):
        for i in range(0, tiled_inputs, 4):
            # The tile's weights: a for output o, and b for the next.
            a = parameters[o * inputs + i :]
            a0 = a[0]
            a1 = a[1]
            a2 = a[2]
            a3 = a[3]
            b = parameters[(o + 1) * inputs + i :]
            b0 = b[0]
            b1 = b[1]
            b2 = b[2]
            b3 = b[3]
            for k in range(length):
                s0 = source[i, k]
                s1 = source[i + 1, k]
                s2 = source[i + 2, k]
                s3 = source[i + 3, k]
                target[o, k] += a0 * s0 + a1 * s1 + a2 * s2 + a3 * s3
                target[o + 1, k] += b0 * s0 + b1 * s1 + b2 * s2 + b3 * s3

    # What the tiles have left over.
    for o in range(outputs):
        first_left = tiled_inputs if o < tiled_outputs else 0
        for i in range(first_left, inputs):
            weight = parameters[o * inputs + i]
            for k in range(length):
                target[o, k] += weight * source[i, k]
    return parameters[outputs * (inputs + 1) :]


@kernel
def unfold(source: Floats, taps: int, stride: int) -> Floats:
    """rows[c × taps + t, k] = source[c, k × stride + t − taps // 2], and 0 beyond the ends.

    With one row for each channel and tap, a convolution becomes a pointwise layer.
    """
    channels, length = source.shape
    positions = (length + stride - 1) // stride
    rows = np.empty((channels * taps, positions), f32)
    padded = np.zeros(length + taps, f32)
    inner = padded[taps // 2 :]
    for channel in range(channels):
        for k in range(length):
            inner[k] = source[channel, k]
        for tap in range(taps):
            row = rows[channel * taps + tap]
            if tap < stride:
                for k in range(positions):
                    row[k] = padded[np.uint64(tap + k * stride)]
            else:  # a shifted copy of an earlier row, which unlike a strided read uses SIMD
                earlier = rows[channel * taps + tap - stride, 1:]
                for k in range(positions - 1):
                    row[k] = earlier[k]
                row[positions - 1] = padded[tap + (positions - 1) * stride]
    return rows


@kernel
def depthwise(parameters: Floats, source: Floats, target: Floats) -> Floats:
    """target[c, k] = bias[c] + Σ_t weight[c, t] × source[c, k + t − LOCAL_TAPS // 2].

    The parameters are weight [channels, LOCAL_TAPS], then bias [channels].
    """
    channels, length = source.shape
    padded = np.zeros(length + LOCAL_TAPS, f32)
    inner = padded[LOCAL_TAPS // 2 :]
    for channel in range(channels):
        for k in range(length):
            inner[k] = source[channel, k]
        weights = parameters[channel * LOCAL_TAPS :]
        bias = parameters[channels * LOCAL_TAPS + channel]
        for k in range(length):
            total = bias
            for tap in range(LOCAL_TAPS):
                total += weights[tap] * padded[k + tap]
            target[channel, k] = total
    return parameters[channels * (LOCAL_TAPS + 1) :]


@kernel
def add_global_convolution(parameters: Floats, source: Floats, target: Floats) -> Floats:
    """target[c, k] += Σ_j h_c(|k − j|) × source[c, j], with the paper's damped-oscillator kernel

        h(d) = wave_height × wave_decay^d × cos(angle × d) + plain_height × decay^d.

    Each term is a first-order recursion, the first one complex, so this takes O(L) and no FFT.
    Each channel has two SIMD lanes, one running up the axis and one down. The parameters are
    five rows of lanes, from `recursion_coefficients`.
    """
    channels, length = source.shape
    lanes = 2 * channels
    cosine = parameters
    sine = parameters[lanes:]
    decay = parameters[2 * lanes :]
    wave_height = parameters[3 * lanes :]
    plain_height = parameters[4 * lanes :]

    sequences = np.empty((length, lanes), f32)
    for k in range(length):
        up = sequences[k]
        down = sequences[length - 1 - k, channels:]
        for channel in range(channels):
            value = source[channel, k]
            up[channel] = value
            down[channel] = value

    real = np.zeros(lanes, f32)
    imaginary = np.zeros(lanes, f32)
    plain = np.zeros(lanes, f32)
    for k in range(length):
        for lane in range(lanes):
            value = sequences[k, lane] + _DENORMAL_GUARD
            rotated = cosine[lane] * real[lane] - sine[lane] * imaginary[lane]
            imaginary[lane] = sine[lane] * real[lane] + cosine[lane] * imaginary[lane]
            decayed = decay[lane] * plain[lane]
            real[lane] = rotated + value
            plain[lane] = decayed + value
            # Both directions pass through the centre tap, so each takes half of it.
            half = f32(0.5) * value
            wave_term = wave_height[lane] * (rotated + half)
            plain_term = plain_height[lane] * (decayed + half)
            sequences[k, lane] = wave_term + plain_term

    for k in range(length):
        up = sequences[k]
        down = sequences[length - 1 - k, channels:]
        for channel in range(channels):
            target[channel, k] += up[channel] + down[channel]
    return parameters[5 * lanes :]


def recursion_coefficients(
    amplitude: Floats, log_decay: Floats, log_frequency: Floats, length: int
) -> Floats:
    """The parameters [5, 2 × channels] of `add_global_convolution` on `length` positions.

    `amplitude` and `log_decay` are [oscillating or plain term, channels], and `log_frequency` is
    [channels]. Decays count e-foldings, and frequencies half periods, over the whole axis.
    """
    rate = np.exp(log_decay.astype(np.float64)) / (length - 1)
    angle = np.pi * np.exp(log_frequency.astype(np.float64)) / (length - 1)
    wave_decay, decay = np.exp(-rate)
    wave_height, plain_height = amplitude * np.tanh(rate / 2)
    cosine = wave_decay * np.cos(angle)
    sine = wave_decay * np.sin(angle)
    rows = np.stack([cosine, sine, decay, wave_height, plain_height])
    return np.tile(rows, 2).astype(f32)


@kernel
def group_norm(parameters: Floats, signal: Floats, groups: int) -> Floats:
    """signal[c] ← weight[c] × (signal[c] − mean) / sigma + bias[c] (Wu and He, 2018).

    Mean and sigma are over all positions of a group of channels. The parameters are
    weight [channels], then bias [channels].
    """
    channels, length = signal.shape
    members = channels // groups
    for group in range(groups):
        values = signal.reshape(groups, members * length)[group]
        total = f32(0)
        for k in range(values.size):
            total += values[k]
        mean = total / f32(values.size)
        squares = f32(0)
        for k in range(values.size):
            squares += (values[k] - mean) * (values[k] - mean)
        sigma = np.sqrt(squares / f32(values.size) + f32(NORM_EPSILON))
        for channel in range(group * members, (group + 1) * members):
            row = signal[channel]
            gain = parameters[channel] / sigma
            shift = parameters[channels + channel] - gain * mean
            for k in range(length):
                row[k] = gain * row[k] + shift
    return parameters[2 * channels :]


@kernel
def gelu(signal: Floats) -> None:
    """x ← x Φ(x), with a polynomial for the normal distribution Φ that is good to 5e-5."""
    values = signal.reshape(signal.size)
    for k in range(values.size):
        x = min(max(values[k], f32(-4)), f32(4))
        u = x * x
        series = f32(1.12877255e-07) + u * f32(-1.42727984e-09)
        series = f32(7.82977151e-05) + u * (f32(-3.89790763e-06) + u * series)
        series = f32(0.00961766516) + u * (f32(-0.00103342224) + u * series)
        series = f32(0.398820696) + u * (f32(-0.0661091075) + u * series)
        values[k] *= f32(0.5) + x * series


@kernel
def add(source: Floats, target: Floats) -> None:
    """target += source: a residual connection."""
    for channel in range(source.shape[0]):
        for k in range(source.shape[1]):
            target[channel, k] += source[channel, k]
