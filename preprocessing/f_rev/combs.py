"""Every revolution frequency whose harmonics, the teeth of a comb, fit a table of peaks.

All frequencies here are in spectrum bins from 0 Hz.
"""

import math
from typing import NamedTuple

import numpy as np

from preprocessing.arrays import Doubles
from preprocessing.f_rev.peaks import CENTRE, ENERGY, SIGMA, WIDTH
from preprocessing.kernels.jit import borrowed, kernel

LARGEST_STEP = 0.01
"""The largest relative change of the revolution frequency from one frame to the next."""

SAME_SIGMAS = 5
"""Two frequencies are one within so many times the sum of their sigmas."""
FEWEST_SIDEBANDS = 3
"""Two peaks fold onto one tune for many a spacing."""
_ALIKE = 2.5  # the largest ratio of two teeth's widths, in proportion to their orders
_TOOTH_CHI_SQUARE = 20  # a true tooth is further off once in 100,000 times
_MOST_MISSING, _TEETH_PER_PEAK = 3, 3
_EXCUSE = 4.0  # what each missing tooth multiplies the chance of a fit by
_TONE_BINS = 0.5  # a peak of a larger RMS width is no pure tone
_BUMP_BINS = 1.0
_ANCHORS = 12
_MAX_COMBS = 128
_MAX_ORDERS = 4096
_MAX_BUMPS = 32
_NEAR_TOOTH = 0.02  # tune

Interval = tuple[float, float]


class Comb(NamedTuple):
    """One way to read peaks as harmonics, grown from a strong peak."""

    spacing: float
    sigma: float
    teeth: int
    holes: int
    """Teeth absent between the lowest and the highest found."""
    missing_below: int
    """Teeth absent in the band below the highest found."""
    missing: int
    """Teeth absent anywhere in the band."""
    chance: float
    """That unrelated peaks would fit so well."""
    tones: int
    """Teeth that are pure tones, and so surely no sidebands."""
    energy: float
    """Of the strongest tooth."""
    bumps: int
    """Broad peaks of the transverse signal that lie between the teeth."""
    sidebands: int
    """The most bumps that fold onto one tune."""
    sideband_chance: float
    """That unrelated bumps would agree so well."""
    bump_energy: float
    """Of the strongest bump."""


@kernel
def _is_like(peaks: Doubles, peak: int, anchor: int) -> bool:
    """Momentum spread and a ramp both widen a harmonic in proportion to its frequency."""
    ratio = peaks[peak, CENTRE] / peaks[anchor, CENTRE]
    expected, slack = peaks[anchor, WIDTH] * ratio, max(ratio, 1.0)
    return bool(expected / _ALIKE - slack / 2 <= peaks[peak, WIDTH] <= _ALIKE * expected + slack)


@kernel
def _count_sidebands(bumps: Doubles, spacing: float, sigma: float) -> tuple[int, int, float, float]:
    """Comb's bumps, sidebands, sideband_chance and bump_energy."""
    tunes, errors, count, energy = np.empty(_MAX_BUMPS), np.empty(_MAX_BUMPS), 0, 0.0
    for i in range(len(bumps)):
        order = bumps[i, CENTRE] / spacing
        tune = abs(order - np.floor(order + 0.5))
        if tune > _NEAR_TOOTH and bumps[i, WIDTH] > _BUMP_BINS and count < _MAX_BUMPS:
            tunes[count], errors[count] = tune, (bumps[i, SIGMA] + order * sigma) / spacing
            count, energy = count + 1, max(energy, bumps[i, ENERGY])
    most, least_chance = 0, 1.0
    for i in range(count):
        agreeing, chance = 1, float(count)
        for j in range(count):
            reach = SAME_SIGMAS / 2 * (errors[i] + errors[j])
            if j != i and abs(tunes[i] - tunes[j]) < reach and tunes[i] < 0.5 - reach:
                chance *= min(4 * reach, 1.0) * (count - agreeing) / (agreeing + 1)
                agreeing += 1
        most, least_chance = max(most, agreeing), min(least_chance, chance)
    return count, most, least_chance, energy


@kernel
def _fit_comb(
    peaks: Doubles, bumps: Doubles, anchor: int, order: int, zone: Interval, band: Interval
) -> Comb:
    """Walk outward from the anchor, refining the spacing with each tooth that is found."""
    spacing, weight = peaks[anchor, CENTRE] / order, (order / peaks[anchor, SIGMA]) ** 2
    teeth, lowest, highest, lost, chance = 1, order, order, 0, 1.0
    tones, energy = int(peaks[anchor, WIDTH] < _TONE_BINS), peaks[anchor, ENERGY]
    in_band = int(band[0] <= peaks[anchor, CENTRE] <= band[1])
    first, last = max(math.ceil(zone[0] / spacing), 1), math.floor(zone[1] / spacing)
    for turn in range(2, 2 * max(order - first, last - order) + 2):
        n = order + turn // 2 * (1 if turn % 2 else -1)
        if lost > teeth + _MOST_MISSING:
            break
        if not first <= n <= last:
            continue
        lost += 1
        for peak in range(len(peaks)):
            centre, variance = peaks[peak, CENTRE], peaks[peak, SIGMA] ** 2
            reach_squared = _TOOTH_CHI_SQUARE * (variance + n * n / weight)
            if (centre - n * spacing) ** 2 < reach_squared and _is_like(peaks, peak, anchor):
                weight += n * n / variance
                spacing += (centre / n - spacing) * n * n / variance / weight
                teeth, lowest, highest, lost = teeth + 1, min(lowest, n), max(highest, n), lost - 1
                in_band += band[0] <= centre <= band[1]
                tones += peaks[peak, WIDTH] < _TONE_BINS
                energy = max(energy, peaks[peak, ENERGY])
                span = max(band[1], centre) - min(band[0], centre)
                chance *= 2 * math.sqrt(reach_squared) / span
                break
    first, last = math.ceil(band[0] / spacing), math.floor(band[1] / spacing)
    missing_below = max(min(highest, last) - first + 1 - in_band, 0)
    missing = max(last - first + 1 - in_band, 0)
    sigma, between, sidebands, luck, bump_energy = 1 / math.sqrt(weight), 0, 0, 1.0, 0.0
    if teeth > 1 or missing <= _MOST_MISSING:
        between, sidebands, luck, bump_energy = _count_sidebands(bumps, spacing, sigma)
        alike = 0.0
        for peak in range(len(peaks)):
            alike += _is_like(peaks, peak, anchor)
        # Each harmonic number, anchor and excused tooth is another try at a fit.
        chance *= highest * alike * math.pow(max(alike - 1, 1.0), teeth - 1.0)
        chance *= math.pow(_EXCUSE, float(missing_below)) / teeth
    holes = highest - lowest + 1 - teeth
    return Comb(
        spacing, sigma, teeth, holes, missing_below, missing, chance, tones, energy,
        between, sidebands, luck * highest, bump_energy,
    )  # fmt: skip


@kernel
def find_combs(
    peaks: Doubles,
    bumps: Doubles,
    zone: Interval,
    band: Interval,
    spacings: Interval,
    expected: float,
) -> list[Comb]:
    """Combs of `peaks` within `spacings`. Teeth count anywhere in `zone`, absences only in `band`.

    A comb of one tooth is listed if it is near the `expected` spacing (NaN for none), if it has
    three sidebands, or if it is complete and `spacings` has an upper end.
    """
    peaks, bumps = borrowed(peaks), borrowed(bumps)
    combs, lone_combs = [], 0
    # A finer comb would have far more teeth in the band than there are peaks.
    finest = max(spacings[0], (band[1] - band[0]) / (_TEETH_PER_PEAK * len(peaks) + _ANCHORS))
    for anchor in range(len(peaks)):
        stronger = 0
        for peak in range(len(peaks)):
            stronger += peaks[peak, ENERGY] > peaks[anchor, ENERGY]
        if stronger >= _ANCHORS:
            continue
        first = max(math.ceil(peaks[anchor, CENTRE] / spacings[1]), 1)
        last = min(int(peaks[anchor, CENTRE] / finest), first + _MAX_ORDERS)
        for order in range(first, last + 1):
            comb = _fit_comb(peaks, bumps, anchor, order, zone, band)
            if comb.teeth > 1:
                if comb.holes < comb.teeth:
                    combs.append(comb)
            elif abs(comb.spacing - expected) < LARGEST_STEP * expected:
                combs.append(comb)
            elif lone_combs < _MAX_COMBS and (
                comb.sidebands >= FEWEST_SIDEBANDS or (comb.missing == 0 and spacings[1] < math.inf)
            ):
                combs.append(comb)
                lone_combs += 1
    return combs
