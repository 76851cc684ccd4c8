"""A sideband as it is, whatever its shape: its moments, its lopsidedness and its misfit.

The fitted shape says where to look, and is not assumed to be right. Lengths are in bins, and a
level is the power above the floor, in units of the floor.
"""

import math
from typing import NamedTuple

from estimators.sideband.boxes import stretch
from estimators.sideband.extent import LONGEST_TAIL_TUNE, extent_of, levels_between
from estimators.sideband.shape import AREA, CENTRE, SPACING, Blur, peak_height, render, whole_width
from preprocessing.arrays import Doubles
from preprocessing.kernels.jit import kernel

# The two flanks are compared in pairs of stretches that mirror each other.
_PAIRS = 10
_PAIR_WIDTHS = 0.35  # RMS widths: the length of each, so that they reach as far as a Gaussian does
_LOPSIDED_PAIR = 0.3  # of a pair's power: the usual difference on a lopsided sideband
_EVEN_PAIR = 0.05  # the same on a symmetric one, from the pickup's slope and the binning
_EVEN_SATELLITES = 0.2  # the same on a comb, whose satellites keep a random power for a while
_NEGLIGIBLE_POWER = 0.01  # of the sideband's power; any real one has tails that differ by this

# One smooth skew shows sooner in a single statistic, the lean.
_USUAL_LEAN = 0.1  # of a lopsided sideband; an exponential has 0.19
_USUAL_LEAN_SIGMA = 0.05
_LEAN_PER_PAIR = 0.2  # the lean that goes with pairs that differ by all their power

# A tail too low to be seen bin by bin, as space charge leaves beside a narrow peak.
_TAIL_POWER = 0.6  # of the peak's power: the usual one
_TAIL_POWER_SIGMA = 0.3
_EVEN_TAILS = 0.03  # of the peak's power: the difference that an uneven floor leaves
_CORE_WIDTHS = 2.0  # RMS widths, beyond which a tail begins

_TAIL_SIGMAS = 4.0  # of the floor's noise, whose highest stretch may have been taken for a tail

_MISFIT_WIDTHS = 0.4  # RMS widths: the length of a block, where there are no satellites
_MISFIT_SIGMAS = 3.0  # of χ², which are put down to noise
_SHAPE_RANGE = 30.0  # a factor; further below its peak, no real sideband follows a formula

_PLATEAU = 0.5  # of the highest level, from which a fall counts as a cliff
_SEEN = 0.3  # of the samples above a cliff, which the stretch below it must have


class Outline(NamedTuple):
    """What the mean spectrum of one side shows. The defaults are those of a perfect fit."""

    first: int = 0
    stop: int = 0
    """The bins that hold its power."""
    centroid: float = 0.0
    """From the fitted centre."""
    centroid_sigma: float = 0.0
    width: float = 0.0
    """RMS, as seen."""
    width_sigma: float = 0.0
    kurtosis: float = 3.0
    least_kurtosis: float = 0.0
    """Less what noise may have added."""
    lopsidedness: float = 0.0
    """Σ |right − left| ÷ Σ (right + left) about the centroid, if it is lopsided at all."""
    lopsided_evidence: float = -math.inf
    """Log-likelihood ratio of that against a symmetric shape."""
    tail_evidence: float = -math.inf
    """Log-likelihood ratio of a long, low tail on one side against none."""
    tail_sigma: float = 0.0
    """How far a tail that the noise hides would move the centroid."""
    misfit: float = 0.0
    """The share of its power that lies elsewhere than the fitted shape says, beyond the noise."""
    cliff: float = 1.0
    """The steepest fall of its power from near the top, as a ratio."""


class _Moments(NamedTuple):
    area: float
    centroid: float
    """As an index of the levels."""
    centroid_sigma: float
    width: float
    width_sigma: float
    kurtosis: float
    least_kurtosis: float


class _Mirror(NamedTuple):
    """How the two flanks are cut into pairs of stretches."""

    centre: float
    """As an index of the levels."""
    first: float
    """The distance from the centre at which the first pair begins."""
    length: float
    even_pair: float
    """The share of a pair's power by which a symmetric sideband's stretches differ."""


@kernel
def outline_of(sums: Doubles, shape: Doubles, blur: Blur) -> Outline:
    """From one side's `running_sums`, and the shape that was fitted to it."""
    fitted_width = max(whole_width(shape, blur), blur.resolution)
    grain = max(2 * blur.resolution, shape[SPACING])
    first, stop = extent_of(sums, shape[CENTRE], fitted_width, grain)
    levels, densities = levels_between(sums, first, stop, blur.resolution)
    moments = _moments(levels, densities, fitted_width)
    mirror = _mirror(moments, shape[CENTRE] - first, shape[SPACING])
    lopsidedness, by_flanks = _compare_flanks(levels, densities, moments.area, mirror)
    lean, lean_sigma = _lean(levels, densities, moments)
    if_even = lean_sigma**2 + (_LEAN_PER_PAIR * mirror.even_pair) ** 2
    by_lean = _evidence_of_either_sign(lean, if_even, _USUAL_LEAN, _USUAL_LEAN_SIGMA)
    tail_evidence, tail_sigma = _compare_tails(sums, shape, fitted_width)
    return Outline(
        first=first,
        stop=stop,
        centroid=first + moments.centroid - shape[CENTRE],
        centroid_sigma=moments.centroid_sigma,
        width=moments.width,
        width_sigma=moments.width_sigma,
        kurtosis=moments.kurtosis,
        least_kurtosis=moments.least_kurtosis,
        lopsidedness=lopsidedness,
        lopsided_evidence=_either(by_flanks, by_lean),
        tail_evidence=tail_evidence,
        tail_sigma=tail_sigma,
        misfit=_misfit(levels, densities, first, shape, blur),
        cliff=_steepest_cliff(sums, first, stop, moments.width, blur.resolution),
    )


@kernel
def _variance(level: float, samples: float) -> float:
    """(1 + level)² ÷ samples. A measured level is itself noisy, which one more sample offsets."""
    return (1 + max(level, 0.0)) ** 2 / (samples + 1)


@kernel
def _moments(levels: Doubles, densities: Doubles, fitted_width: float) -> _Moments:
    """Each sigma is carried forward from the levels' variances."""
    area = 0.0
    first_moment = 0.0
    for k in range(len(levels)):
        area += levels[k]
        first_moment += levels[k] * k
    area = max(area, 1e-6)
    centroid = min(max(first_moment / area, 0.0), float(len(levels)))

    second_moment = 0.0
    fourth_moment = 0.0
    for k in range(len(levels)):
        second_moment += levels[k] * (k - centroid) ** 2
        fourth_moment += levels[k] * (k - centroid) ** 4
    variance = max(second_moment / area, (fitted_width / 2) ** 2)  # noise can make it negative
    kurtosis = fourth_moment / (area * variance**2)

    centroid_noise = 0.0
    variance_noise = 0.0
    kurtosis_noise = 0.0
    for k in range(len(levels)):
        noise = _variance(levels[k], densities[k])
        centroid_noise += noise * (k - centroid) ** 2
        variance_noise += noise * ((k - centroid) ** 2 - variance) ** 2
        square = (k - centroid) ** 2 / variance
        influence = square**2 + kurtosis - 2 * kurtosis * square
        kurtosis_noise += (noise + _TAIL_SIGMAS**2 / (densities[k] + 1)) * influence**2
    width = math.sqrt(variance)
    return _Moments(
        area=area,
        centroid=centroid,
        centroid_sigma=math.sqrt(centroid_noise) / area,
        width=width,
        width_sigma=math.sqrt(variance_noise) / (2 * width * area),
        kurtosis=kurtosis,
        least_kurtosis=kurtosis - math.sqrt(kurtosis_noise) / area,
    )


@kernel
def _sum_between(values: Doubles, low: float, high: float) -> float:
    """Bin k spans k ± 0.5, and counts by the share of it that lies between the two places."""
    total = 0.0
    for k in range(max(math.floor(low + 0.5), 0), min(math.floor(high + 1.5), len(values))):
        total += values[k] * (min(high, k + 0.5) - max(low, k - 0.5))
    return total


@kernel
def _log_normal(value: float, variance: float) -> float:
    return -0.5 * (value**2 / variance + math.log(variance))


@kernel
def _either(one: float, other: float) -> float:
    """The evidence for one or the other of two accounts, which are equally likely beforehand."""
    return max(one, other) + math.log((1 + math.exp(-abs(one - other))) / 2)


@kernel
def _evidence_of_either_sign(value: float, if_none: float, usual: float, sigma: float) -> float:
    """For an effect of ± `usual`, give or take `sigma`. Without one, the variance is `if_none`."""
    if_present = if_none + sigma**2
    present = _either(
        _log_normal(value - usual, if_present), _log_normal(value + usual, if_present)
    )
    return present - _log_normal(value, if_none)


@kernel
def _lean(levels: Doubles, densities: Doubles, moments: _Moments) -> tuple[float, float]:
    """The mean of u exp(−u² / 2) and its sigma, with u in RMS widths from the centroid.

    Unlike the third moment, it gives the noise of the far tails no weight.
    """
    lean = 0.0
    slope = 0.0  # against the centroid, whose own noise takes some of the lean's away
    for k in range(len(levels)):
        u = (k - moments.centroid) / moments.width
        share = levels[k] / moments.area * math.exp(-0.5 * u**2)
        lean += share * u
        slope += share * (1 - u**2)
    noise = 0.0
    for k in range(len(levels)):
        u = (k - moments.centroid) / moments.width
        influence = u * math.exp(-0.5 * u**2) - slope * u - lean
        noise += _variance(levels[k], densities[k]) * influence**2
    return lean, math.sqrt(noise) / moments.area


@kernel
def _mirror(moments: _Moments, centre: float, spacing: float) -> _Mirror:
    """A comb is mirrored in its central satellite, and no stretch ends inside a satellite."""
    length = _PAIR_WIDTHS * moments.width
    if not spacing:
        return _Mirror(moments.centroid, 0.0, length, _EVEN_PAIR)
    return _Mirror(centre, spacing / 2, spacing * math.ceil(length / spacing), _EVEN_SATELLITES)


@kernel
def _compare_flanks(
    levels: Doubles, densities: Doubles, area: float, mirror: _Mirror
) -> tuple[float, float]:
    """The lopsidedness and its evidence. Each pair's difference is normal, by either account."""
    centre = mirror.centre
    length = mirror.length
    differences = 0.0
    evidence = 0.0
    for pair in range(_PAIRS):
        near = mirror.first + pair * length
        far = near + length
        left = _sum_between(levels, centre - far, centre - near)
        right = _sum_between(levels, centre + near, centre + far)
        samples = _sum_between(densities, centre - far, centre - near)
        samples += _sum_between(densities, centre + near, centre + far)
        power = max(left + right, 0.0)
        noise = (2 * length + power) ** 2 / (samples + 1e-6)
        if_even = noise + (mirror.even_pair * power) ** 2 + (_NEGLIGIBLE_POWER * area) ** 2
        own = (_LOPSIDED_PAIR * power) ** 2
        evidence += _log_normal(right - left, if_even + own) - _log_normal(right - left, if_even)
        trust = own / (own + noise)
        differences += math.sqrt(((right - left) * trust) ** 2 + trust * noise / 2)
    return differences / area, evidence


@kernel
def _compare_tails(sums: Doubles, shape: Doubles, fitted_width: float) -> tuple[float, float]:
    """A tail's evidence and sigma, from the power far to the right less that far to the left."""
    length = LONGEST_TAIL_TUNE * 2 * sums.shape[1]
    distance = _CORE_WIDTHS * fitted_width + length / 2
    left = stretch(sums, shape[CENTRE] - distance, length)
    right = stretch(sums, shape[CENTRE] + distance, length)
    scale = length / shape[AREA]
    difference = (right.height - left.height) * scale
    noise = (1 + left.height) ** 2 / left.samples + (1 + right.height) ** 2 / right.samples
    if_none = noise * scale**2 + _EVEN_TAILS**2
    evidence = _evidence_of_either_sign(difference, if_none, _TAIL_POWER, _TAIL_POWER_SIGMA)
    return evidence, math.sqrt(noise) * scale * distance


@kernel
def _misfit(levels: Doubles, densities: Doubles, first: int, shape: Doubles, blur: Blur) -> float:
    """√((χ² − its noise) ÷ the χ² of no sideband), in blocks that hold more than a bin's noise."""
    model = render(shape, blur, 1.0, shape[CENTRE] - first, len(levels))
    lowest = peak_height(shape, blur) / _SHAPE_RANGE
    length = max(shape[SPACING] or _MISFIT_WIDTHS * whole_width(shape, blur), 2.0)
    origin = (shape[CENTRE] - first + length / 2) % length - length  # so no satellite is split
    chi_square = 0.0
    without_sideband = 1e-12
    blocks = 0
    for block in range(math.ceil((len(levels) - origin) / length)):
        start = max(math.ceil(origin + block * length), 0)
        stop = min(math.ceil(origin + (block + 1) * length), len(levels))
        # The window's skirts fill the valleys between satellites, so these get no extra weight.
        block_level = model[start:stop].sum() / max(stop - start, 1)
        weights = 0.0
        residuals = 0.0
        expected = 0.0
        for k in range(start, stop):
            weight = densities[k] / (1 + max(model[k], block_level) + lowest) ** 2
            weights += weight
            residuals += weight * (levels[k] - model[k])
            expected += weight * model[k]
        if expected > lowest * weights:
            chi_square += residuals**2 / weights
            without_sideband += expected**2 / weights
            blocks += 1
    beyond_noise = chi_square - blocks - _MISFIT_SIGMAS * math.sqrt(2 * blocks)
    return math.sqrt(max(beyond_noise, 0.0) / without_sideband)


@kernel
def _steepest_cliff(sums: Doubles, first: int, stop: int, width: float, resolution: float) -> float:
    """The largest ratio of power between two stretches with a narrow gap between them.

    Coarse bins force them further apart, which is allowed for.
    """
    length = max(width / 2, 2 * resolution)
    distance = length + max(width / 6, 1.5 * resolution)
    highest = 0.0
    for k in range(first, stop):
        highest = max(highest, stretch(sums, float(k), max(width, length)).height)
    steepest = 1.0
    for k in range(first, stop):
        above = stretch(sums, float(k), length)
        if above.height < _PLATEAU * highest:
            continue
        for direction in (-1, 1):
            below = stretch(sums, k + direction * distance, length)
            if below.samples > _SEEN * above.samples:
                steepest = max(steepest, (1 + above.height) / (1 + max(below.height, 0.0)))
    return steepest * math.exp(_gaussian_fall(2 / 3) - _gaussian_fall(distance / width))


@kernel
def _gaussian_fall(widths: float) -> float:
    """The log ratio by which a Gaussian falls over so many RMS widths, from half its height."""
    return widths * (math.sqrt(2 * math.log(2)) + widths / 2)
