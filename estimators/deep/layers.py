"""The network's layers in numba, on [channels, positions] arrays.

Each layer takes its parameters off the front of one flat array and returns the rest.
"""

import numpy as np

from estimators.deep.architecture import LOCAL_TAPS, NORM_EPSILON
from preprocessing.arrays import Floats
from preprocessing.kernels.jit import f32, kernel

# Added to every recursion step, so that a decaying state never becomes a slow denormal.
_TRICKLE = f32(1e-20)


@kernel
def pointwise(parameters: Floats, source: Floats, target: Floats) -> Floats:
    """In tiles of 2 outputs × 4 inputs, which at these sizes is 30 % quicker than BLAS."""
    (outputs, length), inputs = target.shape, source.shape[0]
    for o in range(outputs):
        bias = parameters[outputs * inputs + o]
        for k in range(length):
            target[o, k] = bias
    tiled_outputs, tiled_inputs = outputs - outputs % 2, inputs - inputs % 4
    for o in range(0, tiled_outputs, 2):
        for i in range(0, tiled_inputs, 4):
            a, b = parameters[o * inputs + i :], parameters[(o + 1) * inputs + i :]
            a0, a1, a2, a3, b0, b1, b2, b3 = a[0], a[1], a[2], a[3], b[0], b[1], b[2], b[3]
            for k in range(length):
                s0, s1, s2, s3 = source[i, k], source[i + 1, k], source[i + 2, k], source[i + 3, k]
                target[o, k] += a0 * s0 + a1 * s1 + a2 * s2 + a3 * s3
                target[o + 1, k] += b0 * s0 + b1 * s1 + b2 * s2 + b3 * s3
    for o in range(outputs):
        for i in range(tiled_inputs if o < tiled_outputs else 0, inputs):
            weight = parameters[o * inputs + i]
            for k in range(length):
                target[o, k] += weight * source[i, k]
    return parameters[outputs * (inputs + 1) :]


@kernel
def unfold(source: Floats, taps: int, stride: int) -> Floats:
    """One row per channel and tap, which makes a zero-padded convolution a pointwise one."""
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
    channels, length = source.shape
    padded = np.zeros(length + LOCAL_TAPS, f32)
    inner = padded[LOCAL_TAPS // 2 :]
    for channel in range(channels):
        for k in range(length):
            inner[k] = source[channel, k]
        taps, bias = parameters[channel * LOCAL_TAPS :], parameters[channels * LOCAL_TAPS + channel]
        for k in range(length):
            total = bias
            for tap in range(LOCAL_TAPS):
                total += taps[tap] * padded[k + tap]
            target[channel, k] = total
    return parameters[channels * (LOCAL_TAPS + 1) :]


@kernel
def add_global_convolution(parameters: Floats, source: Floats, target: Floats) -> Floats:
    """The damped-oscillator kernel as first-order recursions, in O(L) and with no FFT.

    Each channel has two SIMD lanes, one running up the axis and one down. The parameters are
    five rows of lanes, from `recursion_coefficients`.
    """
    channels, length = source.shape
    lanes = 2 * channels
    cosine, sine, decay = parameters, parameters[lanes:], parameters[2 * lanes :]
    wave_height, plain_height = parameters[3 * lanes :], parameters[4 * lanes :]
    flow = np.empty((length, lanes), f32)
    for k in range(length):
        up, down = flow[k], flow[length - 1 - k, channels:]
        for channel in range(channels):
            up[channel] = down[channel] = source[channel, k]
    real, imaginary, plain = np.zeros(lanes, f32), np.zeros(lanes, f32), np.zeros(lanes, f32)
    for k in range(length):
        for lane in range(lanes):
            value = flow[k, lane] + _TRICKLE
            turned = cosine[lane] * real[lane] - sine[lane] * imaginary[lane]
            imaginary[lane] = sine[lane] * real[lane] + cosine[lane] * imaginary[lane]
            faded = decay[lane] * plain[lane]
            real[lane], plain[lane] = turned + value, faded + value
            # Both directions pass through the centre tap, so each takes half of it.
            half = f32(0.5) * value
            flow[k, lane] = wave_height[lane] * (turned + half) + plain_height[lane] * (
                faded + half
            )
    for k in range(length):
        up, down = flow[k], flow[length - 1 - k, channels:]
        for channel in range(channels):
            target[channel, k] += up[channel] + down[channel]
    return parameters[5 * lanes :]


def recursion_coefficients(
    amplitude: Floats, log_decay: Floats, log_frequency: Floats, length: int
) -> Floats:
    """The global kernel's five scalars per channel, as poles and heights on `length` positions."""
    rate = np.exp(log_decay.astype(np.float64)) / (length - 1)
    angle = np.pi * np.exp(log_frequency.astype(np.float64)) / (length - 1)
    decay, height = np.exp(-rate), amplitude * np.tanh(rate / 2)
    rows = np.stack([decay[0] * np.cos(angle), decay[0] * np.sin(angle), decay[1], *height])
    return np.tile(rows, 2).astype(f32)


@kernel
def group_norm(parameters: Floats, signal: Floats, groups: int) -> Floats:
    channels, length = signal.shape
    members = channels // groups
    for group in range(groups):
        values = signal.reshape(groups, members * length)[group]
        total = square = f32(0)
        for k in range(values.size):
            total += values[k]
        mean = total / f32(values.size)
        for k in range(values.size):
            square += (values[k] - mean) * (values[k] - mean)
        spread = np.sqrt(square / f32(values.size) + f32(NORM_EPSILON))
        for channel in range(group * members, (group + 1) * members):
            row, gain = signal[channel], parameters[channel] / spread
            shift = parameters[channels + channel] - gain * mean
            for k in range(length):
                row[k] = gain * row[k] + shift
    return parameters[2 * channels :]


@kernel
def gelu(signal: Floats) -> None:
    """x Φ(x), with a polynomial for the normal distribution Φ that is good to 5e-5."""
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
    for channel in range(source.shape[0]):
        for k in range(source.shape[1]):
            target[channel, k] += source[channel, k]
