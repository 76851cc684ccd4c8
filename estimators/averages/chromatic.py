"""Chromaticity and momentum spread from the sidebands' widths, |(n ± q) η ± Q'| dp/p."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from estimators.averages.result import Measurement
from estimators.settings import Machine

_SPEED_OF_LIGHT = 299_792_458.0  # m/s
_WORSE_FIT = 12.0  # χ² by which further sidebands rule a solution out
_CLEAR_CHOICE = 0.1
"""On the scale of `_leaning`: an expected Q' within 20 % of the branch point picks neither."""
# Solutions within both of these are one, whose narrow sideband has no width to speak of:
_SAME_SIGMAS = 3.0  # of Q'
_SAME_SHARE = 0.25  # of the larger Q'


class Width(NamedTuple):
    """One sideband's RMS width in tune."""

    harmonic: float
    """n ± q."""
    sign: int
    """That of ± q."""
    value: float
    sigma: float


class Solution(NamedTuple):
    """One branch: the widths are absolute values, so several Q' and dp/p may explain them."""

    chromaticity: Measurement
    momentum_spread: Measurement
    chi_square: float


def slip(machine: Machine, f_rev_hz: float) -> float:
    """η = (df/f) ÷ (dp/p). NaN without the ring's settings, or if the beam would outrun light."""
    if machine.circumference is None or machine.gamma_transition is None:
        return math.nan
    beta = f_rev_hz * machine.circumference / _SPEED_OF_LIGHT
    # At the highest energies, the rounding of the circumference alone can put β above 1.
    if beta > 1 + 1e-4:
        return math.nan
    return max(1 - beta**2, 0.0) - machine.gamma_transition**-2


def _solutions(widths: list[Width], eta: float, eta_sigma: float) -> list[Solution]:
    """Least squares for η dp/p and Q' dp/p, with each way in which the widths' signs can fall."""
    harmonics = np.array([width.harmonic for width in widths])
    signs = np.array([width.sign for width in widths])
    values = np.array([width.value for width in widths])
    sigmas = np.array([width.sigma for width in widths])
    design = np.array([harmonics, signs]).T / sigmas[:, None]
    covariance = np.linalg.inv(design.T @ design)
    zeros = sorted(-signs * harmonics)  # the values of Q' ÷ η at which a width vanishes
    ratios = [zeros[0] - 1, *(sum(pair) / 2 for pair in itertools.pairwise(zeros)), zeros[-1] + 1]
    eta_error = eta_sigma / abs(eta)
    solutions = []
    for ratio in ratios:
        signed = np.sign(harmonics + signs * ratio) * values / sigmas
        fitted = covariance @ design.T @ signed
        slip_term, chromatic_term = fitted  # |η| dp/p, and that × Q' ÷ η
        if slip_term <= 0:
            continue
        chromaticity = float(eta * chromatic_term / slip_term)
        gradient = np.array([-chromatic_term / slip_term, 1]) / slip_term
        sigma = abs(eta) * math.sqrt(gradient @ covariance @ gradient)
        spread = float(slip_term / abs(eta))
        spread_sigma = math.sqrt(covariance[0, 0]) / abs(eta)
        solutions.append(
            Solution(
                chromaticity=Measurement(chromaticity, math.hypot(sigma, eta_error * chromaticity)),
                momentum_spread=Measurement(spread, math.hypot(spread_sigma, eta_error * spread)),
                chi_square=float(((design @ fitted - signed) ** 2).sum()),
            )
        )
    best = min(solution.chi_square for solution in solutions)
    return [solution for solution in solutions if solution.chi_square < best + _WORSE_FIT]


def _leaning(chromaticity: float, branch_point: float) -> float:
    """From −1 for no chromaticity, through 0 at the branch point, to 1 for a huge one."""
    return (abs(chromaticity) - branch_point) / (abs(chromaticity) + branch_point)


def _between(one: Measurement, other: Measurement) -> Measurement:
    sigma = math.hypot(max(one.sigma, other.sigma), (one.value - other.value) / 2)
    return Measurement((one.value + other.value) / 2, sigma)


def solve(
    widths: list[Width], eta: float, eta_sigma: float, expected: float | None
) -> Solution | None:
    """The solution on the branch of the `expected` Q', or None if the branch is ambiguous.

    `widths` must have both signs. `eta` is the slip factor.
    """
    solutions = sorted(_solutions(widths, eta, eta_sigma), key=lambda s: abs(s.chromaticity.value))
    low = solutions[0]
    high = solutions[-1]
    if low is high:
        return low
    if expected is not None:
        branch_point = math.sqrt(abs(low.chromaticity.value * high.chromaticity.value))
        branch_point = max(branch_point, abs(eta) * min(width.harmonic for width in widths))
        leaning = _leaning(expected, branch_point)
        if abs(leaning) > min(_CLEAR_CHOICE, _leaning(high.chromaticity.value, branch_point) / 3):
            return high if leaning > 0 else low
    apart = abs(high.chromaticity.value - low.chromaticity.value)
    sigma = max(low.chromaticity.sigma, high.chromaticity.sigma)
    if apart < min(_SAME_SIGMAS * sigma, _SAME_SHARE * abs(high.chromaticity.value)):
        spread = _between(low.momentum_spread, high.momentum_spread)
        return Solution(_between(low.chromaticity, high.chromaticity), spread, low.chi_square)
    return None


def solve_with_spread(widths: list[Width], eta: float, spread: Measurement) -> Measurement | None:
    """Q' where dp/p is known, whatever tune spread t the sidebands have in common.

    Each has w² = ((n ± q) η ± Q')² (dp/p)² + t², so the difference of an upper and a lower one is
    linear in Q', and has one solution. None if that leaves t² clearly negative.
    """
    upper = min((width for width in widths if width.sign > 0), key=lambda width: width.sigma)
    lower = min((width for width in widths if width.sign < 0), key=lambda width: width.sigma)
    slope = 2 * eta * (upper.harmonic + lower.harmonic) * spread.value**2
    measured = (upper.value**2 - lower.value**2) / slope
    chromaticity = measured - eta * (upper.harmonic - lower.harmonic) / 2
    by_widths = 2 * math.hypot(upper.value * upper.sigma, lower.value * lower.sigma) / abs(slope)
    sigma = math.hypot(by_widths, 2 * measured * spread.sigma / spread.value)

    wide = max(upper, lower, key=lambda width: width.value)
    expected = abs(wide.harmonic * eta + wide.sign * chromaticity) * spread.value
    scatter = math.hypot(wide.sigma, expected * spread.sigma / spread.value, sigma * spread.value)
    if expected - wide.value > _SAME_SIGMAS * scatter:
        return None
    return Measurement(chromaticity, sigma)
