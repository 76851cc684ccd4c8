"""How the sideband's area and width are learned, in grid bins and as signal ÷ noise."""

import math

import numpy as np

from estimators.bayes.profile import Profile, peak_height, score
from preprocessing.jit import f32, fast_exp, kernel
from preprocessing.spectrum import Doubles, Floats


@kernel
def _core_score(x: Floats, w: Floats, profile: Profile, places: Doubles) -> Doubles:
    """Nearly least squares: the exact likelihood would stretch a profile over any neighbour."""
    return score(x, w, profile, 1 + 2 * peak_height(profile), places)


@kernel
def _only_place(position: float, grid_bins: int) -> Doubles:
    place = np.ones((1, 2))
    place[0, 0] = position / (2 * grid_bins)
    return place


@kernel
def _newton_step(slopes: Doubles, info: Doubles, prior: float) -> tuple[float, float]:
    """The change in (log area, log width) that the slopes ask for."""
    area, both, width = info[0] + prior, info[1], info[2] + prior
    determinant = area * width - both**2
    return (
        (width * slopes[0] - both * slopes[1]) / determinant,
        (area * slopes[1] - both * slopes[0]) / determinant,
    )


@kernel
def surprise(x: Floats, w: Floats, profile: Profile, centre: float) -> float:
    """Chi-square, of two degrees of freedom, against the sideband at `centre` having `profile`."""
    sums = _core_score(x, w, profile, _only_place(centre, len(x)))
    by_area, by_width = _newton_step(sums, sums[3:], 0.1)
    return float(by_area * sums[0] + by_width * sums[1])


@kernel
def fit_alone(
    x: Floats, w: Floats, sweep: float, centre: float, widths: tuple[float, float]
) -> tuple[float, float]:
    """Area and width of the sideband near `centre`, from this frame alone."""
    area, width, best, trial = 1e-3, widths[0], 0.0, widths[0]
    while trial <= widths[1]:  # least squares over widths gives a start that cannot diverge
        variance = trial**2 + sweep**2 / 12
        reach, excess, norm = 3 * math.sqrt(variance), 0.0, 1e-9
        for k in range(max(int(centre - reach), 0), min(int(centre + reach) + 2, len(x))):
            bell = fast_exp(f32(-0.5 * (k - centre) ** 2 / variance))
            excess, norm = excess + bell * (x[k] - w[k]), norm + bell * bell * w[k]
        if excess > 0 and excess**2 / norm > best:
            best, width = excess**2 / norm, trial
            area = excess / norm * math.sqrt(2 * math.pi * variance)
        trial *= 1.5
    for _ in range(8):
        profile = (area, width, sweep)
        sums = _core_score(x, w, profile, _only_place(centre, len(x)))
        by_area, by_width = _newton_step(sums, sums[3:], 1.0)
        area *= 1 + min(max(by_area, -0.5), 1.0)
        centre += min(max(sums[2] / (sums[6] + 1e-9), -width / 2), width / 2)
        width = min(max(width * (1 + min(max(by_width, -0.25), 0.4)), widths[0]), widths[1])
    return area, width


@kernel
def with_satellites(x: Floats, w: Floats, profile: Profile, centre: float, reach: float) -> Profile:
    """A narrow peak with much power on both sides is one satellite of a bunched beam.
    The profile is then the whole group's; else it stays as it is."""
    core = 2.5 * profile[1] + profile[2] / 2 + 1
    total, first, second, weight, below, above = 0.0, 0.0, 0.0, 1e-9, 0.0, 0.0
    low, stop = max(int(centre - reach), 0), min(int(centre + reach) + 1, len(x))
    for k in range(low, stop):
        excess, weight = x[k] - w[k], weight + w[k]
        total, first = total + excess, first + excess * (k - centre)
        second += excess * (k - centre) ** 2
        below, above = below + excess * (k < centre - core), above + excess * (k > centre + core)
    if total <= 0 or min(below, above) < 0.06 * total + 2.5 * math.sqrt(weight / 2):
        return profile
    variance = second / total - (first / total) ** 2
    return total * (stop - low) / weight, math.sqrt(max(variance, profile[1] ** 2)), profile[2]


@kernel
def learn_step(
    x: Floats,
    w: Floats,
    profile: Profile,
    places: Doubles,
    memory: float,
    info: Doubles,
) -> tuple[float, float]:
    """One step of recursive EM; `info` accumulates the Fisher information behind the profile."""
    sums = _core_score(x, w, profile, places)
    for i in range(3):
        info[i] = memory * info[i] + sums[3 + i]
    by_area, by_width = _newton_step(sums, info, 4.0)
    return (
        profile[0] * (1 + min(max(by_area, -0.3), 0.5)),
        profile[1] * (1 + min(max(by_width, -0.15), 0.2)),
    )


@kernel
def width_chi_square(x: Floats, w: Floats, profile: Profile, floor: float, centre: float) -> float:
    """Averages 1 where the likelihood claims the precision that the data has.

    A sideband of a few satellites is noisier than a smooth one. Its width shows by how much,
    because unlike its position and area it does not really change from frame to frame.
    """
    sums = score(x, w, profile, floor, _only_place(centre, len(x)))
    coupling = sums[4] / (sums[3] + 1e-9)
    return float((sums[1] - coupling * sums[0]) ** 2 / (sums[5] - coupling * sums[4] + 1e-9))
