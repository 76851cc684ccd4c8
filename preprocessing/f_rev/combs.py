"""Every revolution frequency whose harmonics, the teeth of a comb, fit a table of peaks.

All frequencies here are in spectrum bins from 0 Hz. A tooth's order is its harmonic number. The
bumps are the peaks of the transverse signal, among which the betatron sidebands are.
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
_MOST_MISSING = 3  # teeth more than were found; the search for more then ends
_MISSING_PENALTY = 4.0  # what each missing tooth multiplies the chance of a fit by
_TONE_BINS = 0.5  # a peak of a larger RMS width is no pure tone
_BUMP_BINS = 1.0  # a peak of a smaller RMS width is no sideband
_NEAR_TOOTH_TUNE = 0.02  # a bump that near a tooth may be the harmonic itself

# These bound the time that one frame can take.
_ANCHORS = 12  # the strongest peaks, from which combs are grown
_TEETH_PER_PEAK = 3  # a finer comb is not tried
_MAX_ORDERS = 4096  # that are tried for one anchor
_MAX_LONE_COMBS = 128  # of one tooth
_MAX_BUMPS = 32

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


class _Teeth(NamedTuple):
    """The peaks that fit one comb. The fields that Comb has too mean the same."""

    spacing: float
    sigma: float
    found: int
    in_band: int
    lowest_order: int
    highest_order: int
    tones: int
    energy: float
    chance: float
    """That one given set of unrelated peaks would fit so well."""


class _Sidebands(NamedTuple):
    """How the bumps fold with one spacing."""

    bumps: int
    agreeing: int
    """The most that fold onto one tune."""
    chance: float
    bump_energy: float


@kernel
def _is_like(peaks: Doubles, peak: int, anchor: int) -> bool:
    """Momentum spread and a ramp both widen a harmonic in proportion to its frequency."""
    ratio = peaks[peak, CENTRE] / peaks[anchor, CENTRE]
    expected = peaks[anchor, WIDTH] * ratio
    slack = max(ratio, 1.0)
    return bool(expected / _ALIKE - slack / 2 <= peaks[peak, WIDTH] <= _ALIKE * expected + slack)


@kernel
def _count_sidebands(bumps: Doubles, spacing: float, sigma: float) -> _Sidebands:
    """Fold the broad bumps between the teeth, and find the largest group at one tune."""
    tunes = np.empty(_MAX_BUMPS)
    sigmas = np.empty(_MAX_BUMPS)
    count = 0
    energy = 0.0
    for i in range(len(bumps)):
        order = bumps[i, CENTRE] / spacing
        tune = abs(order - np.floor(order + 0.5))
        if tune > _NEAR_TOOTH_TUNE and bumps[i, WIDTH] > _BUMP_BINS and count < _MAX_BUMPS:
            tunes[count] = tune
            sigmas[count] = (bumps[i, SIGMA] + order * sigma) / spacing
            count += 1
            energy = max(energy, bumps[i, ENERGY])
    most_agreeing = 0
    least_chance = 1.0
    for i in range(count):
        agreeing = 1
        chance = float(count)
        for j in range(count):
            reach = SAME_SIGMAS / 2 * (sigmas[i] + sigmas[j])
            if j != i and abs(tunes[i] - tunes[j]) < reach and tunes[i] < 0.5 - reach:
                # ±reach is 4 × reach of all tunes, and any of the other bumps could have hit it.
                chance *= min(4 * reach, 1.0) * (count - agreeing) / (agreeing + 1)
                agreeing += 1
        most_agreeing = max(most_agreeing, agreeing)
        least_chance = min(least_chance, chance)
    return _Sidebands(bumps=count, agreeing=most_agreeing, chance=least_chance, bump_energy=energy)


@kernel
def _find_teeth(peaks: Doubles, anchor: int, order: int, zone: Interval, band: Interval) -> _Teeth:
    """Take peak `anchor` for harmonic `order`, and walk outward from it, down and up in turn.

    The spacing is the weighted mean of centre ÷ order over the teeth that were found so far.
    """
    band_low, band_high = band
    zone_low, zone_high = zone
    spacing = peaks[anchor, CENTRE] / order
    weight = (order / peaks[anchor, SIGMA]) ** 2  # 1 ÷ the spacing's variance
    found = 1
    tried = 1
    in_band = int(band_low <= peaks[anchor, CENTRE] <= band_high)
    lowest = highest = order
    tones = int(peaks[anchor, WIDTH] < _TONE_BINS)
    energy = peaks[anchor, ENERGY]
    chance = 1.0
    first = max(math.ceil(zone_low / spacing), 1)
    last = math.floor(zone_high / spacing)
    for step in range(2, 2 * max(order - first, last - order) + 2):
        if tried - found > found + _MOST_MISSING:
            break
        n = order + step // 2 if step % 2 else order - step // 2
        if not first <= n <= last:
            continue
        tried += 1
        for peak in range(len(peaks)):
            centre = peaks[peak, CENTRE]
            variance = peaks[peak, SIGMA] ** 2
            reach_squared = _TOOTH_CHI_SQUARE * (variance + n * n / weight)
            if (centre - n * spacing) ** 2 < reach_squared and _is_like(peaks, peak, anchor):
                weight += n * n / variance
                spacing += (centre / n - spacing) * n * n / variance / weight
                found += 1
                in_band += band_low <= centre <= band_high
                lowest = min(lowest, n)
                highest = max(highest, n)
                tones += peaks[peak, WIDTH] < _TONE_BINS
                energy = max(energy, peaks[peak, ENERGY])
                span = max(band_high, centre) - min(band_low, centre)
                chance *= 2 * math.sqrt(reach_squared) / span
                break
    return _Teeth(
        spacing=spacing,
        sigma=1 / math.sqrt(weight),
        found=found,
        in_band=in_band,
        lowest_order=lowest,
        highest_order=highest,
        tones=tones,
        energy=energy,
        chance=chance,
    )


@kernel
def _tries(peaks: Doubles, anchor: int, teeth: _Teeth, missing_below: int) -> float:
    """Each harmonic number, choice of peaks and missing tooth is another try at a chance fit."""
    alike = 0.0
    for peak in range(len(peaks)):
        alike += _is_like(peaks, peak, anchor)
    choices = alike * math.pow(max(alike - 1, 1.0), teeth.found - 1.0) / teeth.found
    return teeth.highest_order * choices * math.pow(_MISSING_PENALTY, float(missing_below))


@kernel
def _fit_comb(
    peaks: Doubles, bumps: Doubles, anchor: int, order: int, zone: Interval, band: Interval
) -> Comb:
    """The comb in which peak `anchor` is harmonic `order`, with the evidence for it."""
    teeth = _find_teeth(peaks, anchor, order, zone, band)
    band_low, band_high = band
    first = math.ceil(band_low / teeth.spacing)
    last = math.floor(band_high / teeth.spacing)
    missing_below = max(min(teeth.highest_order, last) - first + 1 - teeth.in_band, 0)
    missing = max(last - first + 1 - teeth.in_band, 0)
    chance = teeth.chance
    sidebands = _Sidebands(bumps=0, agreeing=0, chance=1.0, bump_energy=0.0)
    if teeth.found > 1 or missing <= _MOST_MISSING:
        sidebands = _count_sidebands(bumps, teeth.spacing, teeth.sigma)
        chance *= _tries(peaks, anchor, teeth, missing_below)
    return Comb(
        spacing=teeth.spacing,
        sigma=teeth.sigma,
        teeth=teeth.found,
        holes=teeth.highest_order - teeth.lowest_order + 1 - teeth.found,
        missing_below=missing_below,
        missing=missing,
        chance=chance,
        tones=teeth.tones,
        energy=teeth.energy,
        bumps=sidebands.bumps,
        sidebands=sidebands.agreeing,
        sideband_chance=sidebands.chance * teeth.highest_order,
        bump_energy=sidebands.bump_energy,
    )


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

    Any comb near the `expected` spacing (NaN for none) is listed. Another of one tooth must have
    three sidebands, or be complete while `spacings` has an upper end.
    """
    peaks = borrowed(peaks)
    bumps = borrowed(bumps)
    band_low, band_high = band
    finest, coarsest = spacings
    most_teeth = _TEETH_PER_PEAK * len(peaks) + _ANCHORS
    combs = []
    lone_combs = 0
    for anchor in range(len(peaks)):
        stronger = 0
        for peak in range(len(peaks)):
            stronger += peaks[peak, ENERGY] > peaks[anchor, ENERGY]
        if stronger >= _ANCHORS:
            continue
        centre = peaks[anchor, CENTRE]
        first = max(math.ceil(centre / coarsest), 1)
        # A finer comb would have far more teeth than there are peaks, in the band and below it.
        last = int(most_teeth * max(centre / (band_high - band_low), 1.0))
        if expected > 0:
            last = max(last, int(centre / expected * (1 + LARGEST_STEP)) + 1)
        last = min(last, int(centre / finest), first + _MAX_ORDERS)
        for order in range(first, last + 1):
            comb = _fit_comb(peaks, bumps, anchor, order, zone, band)
            if abs(comb.spacing - expected) < LARGEST_STEP * expected:
                combs.append(comb)
            elif comb.teeth > 1:
                if comb.holes < comb.teeth:
                    combs.append(comb)
            elif lone_combs < _MAX_LONE_COMBS:
                is_complete = comb.missing == 0 and coarsest < math.inf
                if comb.sidebands >= FEWEST_SIDEBANDS or is_complete:
                    combs.append(comb)
                    lone_combs += 1
    return combs
