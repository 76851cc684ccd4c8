"""Q' and dp/p of an interval: from its sidebands, held against its longitudinal band."""

import math
from typing import NamedTuple

from estimators.averages.beam import Beam, Fitted
from estimators.averages.chromatic import Width, slip, solve, solve_with_spread
from estimators.averages.intervals import Interval
from estimators.averages.longitudinal import longitudinal_band
from estimators.averages.means import Means
from estimators.averages.result import Measurement
from estimators.averages.values import if_precise
from estimators.averages.widths import chromatic_width, raw_width
from estimators.reading import Reason
from estimators.settings import Machine

LOWER = -1
"""The sign of ± q in (n ± q) f_rev."""
UPPER = 1
_AGREEING_SIGMAS = 2.0  # between the two values of dp/p, within which the sidebands' is confirmed


class Optics(NamedTuple):
    """Either may be missing, with its reason."""

    chromaticity: Measurement
    momentum_spread: Measurement


def sign_of(fit: Fitted, machine: Machine) -> int:
    """That of ± q in (n ± q) f_rev. Folding swaps the sidebands of a tune above 0.5."""
    return UPPER if fit.band.side % 2 == machine.upper_half else LOWER


def has_both_signs(fits: list[Fitted]) -> bool:
    """Whether there is a lower and an upper sideband among them."""
    return len({fit.band.side % 2 for fit in fits}) == 2


def measure_optics(
    interval: Interval, means: Means, beam: Beam, machine: Machine, ruled_out: Measurement | None
) -> Optics:
    """`ruled_out` stands in for what the sidebands may not give."""
    f_rev_hz = interval.mean_f_rev_hz
    f_rev_variance = interval.totals.f_rev_square / interval.frames - f_rev_hz**2
    eta = slip(machine, f_rev_hz)
    eta_sigma = abs(slip(machine, f_rev_hz - math.sqrt(max(f_rev_variance, 0.0))) - eta)
    whole = [fit for fit in beam.clean if fit.band.is_whole]
    if ruled_out is None and not has_both_signs(whole):
        ruled_out = Measurement(reason=Reason.FAINT if whole == beam.clean else Reason.CUT_OFF)

    by_sidebands = Optics(ruled_out, ruled_out) if ruled_out else None
    if by_sidebands is None:
        widths = [_width(fit, machine, chromatic_width(means, beam, fit)) for fit in whole]
        by_sidebands = _by_sidebands(widths, eta, eta_sigma, machine)

    band = longitudinal_band(interval, means) if abs(eta) > 0 else None
    if band is None:
        return by_sidebands
    relative_sigma = math.hypot(band.sigma / band.relative_width, eta_sigma / eta)
    value = band.relative_width / abs(eta)
    spread = Measurement(value, value * relative_sigma)
    if ruled_out:
        return Optics(ruled_out, if_precise(spread))
    if _agree(by_sidebands.momentum_spread, spread):
        return by_sidebands._replace(momentum_spread=_mean(by_sidebands.momentum_spread, spread))
    raw = [_width(fit, machine, raw_width(means, fit), means.per_tune) for fit in whole]
    chromaticity = solve_with_spread(raw, eta, spread) or Measurement(reason=Reason.MISFIT)
    return Optics(chromaticity, if_precise(spread))


def _width(fit: Fitted, machine: Machine, width: Measurement, per_tune: float = 1.0) -> Width:
    return Width(
        fit.harmonic, sign_of(fit, machine), width.value / per_tune, width.sigma / per_tune
    )


def _by_sidebands(widths: list[Width], eta: float, eta_sigma: float, machine: Machine) -> Optics:
    solution = solve(widths, eta, eta_sigma, machine.chromaticity)
    if solution is None:
        missing = Measurement(reason=Reason.AMBIGUOUS_BRANCH)
        return Optics(missing, missing)
    spread = if_precise(solution.momentum_spread)
    return Optics(spread if spread.reason else solution.chromaticity, spread)


def _agree(one: Measurement, other: Measurement) -> bool:
    """False if either is missing."""
    return abs(one.value - other.value) < _AGREEING_SIGMAS * math.hypot(one.sigma, other.sigma)


def _mean(one: Measurement, other: Measurement) -> Measurement:
    information = one.sigma**-2 + other.sigma**-2
    total = one.value * one.sigma**-2 + other.value * other.sigma**-2
    return Measurement(total / information, information**-0.5)
