"""How a sideband's power is spread about the true tune."""

import math
from typing import NamedTuple

import numpy as np
import scipy  # it imports `signal`, which is slow, only where that is used
import scipy.special
from numpy.typing import NDArray

from schottky_tune.simulation.scene import Distribution

Doubles = NDArray[np.float64]

REACH = 6  # RMS widths, beyond which a sideband has no power
_SATELLITE_WIDTH = 0.05  # of the synchrotron tune
_STEP = 2e-3  # RMS widths between the points of a tabulated distribution
_DAMPING = 1.5 * _STEP  # keeps the line of an undamped coherent mode wider than a step
_HOLLOW_HUMPS = 0.9  # RMS widths from the centre
# The RMS width of a head-tail mode k: the tune spread, a share of |k| Qs, and for the negative
# modes, which lie in the incoherent band, a share of the space-charge shift.
_TUNE_SPREAD = 1e-4
_SYNCHROTRON_SPREAD = 0.03
_INCOHERENT_SPREAD = 0.15


class Profile(NamedTuple):
    """A sideband's shape. Its frequencies share one unit, which is the tune's for a beam."""

    width: float
    """RMS, without space charge."""
    spacing: float | None = None
    """Of a bunch's satellites."""
    distribution: Distribution = "gaussian"
    space_charge: float | None = None

    @property
    def reach(self) -> float:
        """The largest offset from the tune that has power."""
        return REACH * self.width + (self.spacing or 0) + 2 * (self.space_charge or 0)

    @property
    def finest(self) -> float:
        """The width of the narrowest detail."""
        return self.width if self.spacing is None else _SATELLITE_WIDTH * self.spacing

    def powers(self, offsets: Doubles) -> Doubles:
        """At evenly spaced offsets from the tune, in any scale."""
        if self.spacing is None:
            return self._coasting(offsets)
        if self.space_charge is not None:
            return self._head_tail(offsets, self.spacing, self.space_charge)
        order = np.rint(offsets / self.spacing)
        line = _gaussian(offsets / self.spacing - order, _SATELLITE_WIDTH)
        return self._shares(order, self.spacing) * line

    def _coasting(self, offsets: Doubles) -> Doubles:
        if self.distribution == "gaussian" and not self.space_charge:
            return _gaussian(offsets, self.width)
        shift = (self.space_charge or 0) / self.width
        places, density = _tabulated(self.distribution, REACH + shift)
        if shift:
            density = _with_space_charge(density, shift)
        step = offsets[1] - offsets[0]
        return _integrated(places - shift, density, offsets / self.width, step / self.width)

    def _shares(self, order: Doubles, spacing: float) -> Doubles:
        """Of the power, in the satellites of these orders."""
        step = spacing / self.width
        if self.distribution == "gaussian":
            # J_k² averaged over a Gaussian bunch's synchrotron amplitudes is exp(-m²) I_k(m²).
            return scipy.special.ive(np.abs(order), (self.width / spacing) ** 2)
        return _integrated(*_tabulated(self.distribution, REACH), order * step, step)

    def _head_tail(self, offsets: Doubles, spacing: float, shift: float) -> Doubles:
        """Mode k lies at −shift / 2 ± √(shift² / 4 + k² Qs²): Singh et al., PRST-AB 16, 034201."""
        highest = math.ceil(REACH * self.width / spacing)
        orders = np.arange(-highest, highest + 1.0)
        powers = np.zeros_like(offsets)
        for order, share in zip(orders, self._shares(orders, spacing), strict=True):
            distance = math.hypot(shift / 2, order * spacing)
            width = _TUNE_SPREAD + _SYNCHROTRON_SPREAD * abs(order) * spacing
            if order < 0:
                distance = -distance
                width += _INCOHERENT_SPREAD * shift
            width = max(width, (offsets[1] - offsets[0]) / 2)  # or it falls between two offsets
            powers += share / width * _gaussian(offsets + shift / 2 - distance, width)
        return powers


def _gaussian(offsets: Doubles, width: float) -> Doubles:
    return np.exp(-0.5 * (offsets / width) ** 2)


def _tabulated(distribution: Distribution, reach: float) -> tuple[Doubles, Doubles]:
    """Places in RMS widths, and the density there, whose integral is 1."""
    last = math.ceil(reach / _STEP)
    places = np.arange(-last, last + 1, dtype=np.float64) * _STEP
    density = _density(distribution, np.abs(places))
    return places, density / (density.sum() * _STEP)


def _density(distribution: Distribution, distances: Doubles) -> Doubles:
    """At these distances from the centre, in RMS widths."""
    match distribution:
        case "gaussian":
            return _gaussian(distances, 1)
        case "rectangular":
            return np.where(distances < math.sqrt(3), 1.0, 0.0)
        case "parabolic":
            return np.maximum(1 - distances**2 / 5, 0)
        case "hollow":
            width = math.sqrt(1 - _HOLLOW_HUMPS**2)
            near = _gaussian(distances - _HOLLOW_HUMPS, width)
            return near + _gaussian(distances + _HOLLOW_HUMPS, width)
    knots = np.linspace(0, 1, len(distribution) + 1)
    densities = [*distribution, 0]
    fine = np.linspace(0, 1, 4096)
    rms = math.sqrt(np.average(fine**2, weights=np.interp(fine, knots, densities)))
    return np.interp(distances * rms, knots, densities)


def _with_space_charge(density: Doubles, shift: float) -> Doubles:
    """A coasting beam's spectrum about its incoherent tune, which lies `shift` RMS widths low.

    It is −Im D ÷ |1 − shift D|², where D is the dispersion integral (Boine-Frankenheim, Kornilov
    and Paret, PRST-AB 11, 074202). The force is internal, so the centroid stays at the bare tune.
    """
    lags = np.arange(1 - density.size, density.size) * _STEP
    dispersion = scipy.signal.fftconvolve(density, _STEP / (lags + 1j * _DAMPING), "same")
    return -dispersion.imag / np.abs(1 - shift * dispersion) ** 2


def _integrated(places: Doubles, density: Doubles, centres: Doubles, span: float) -> Doubles:
    """The density's sum over `span` about each centre."""
    below = np.cumsum(density) - density / 2
    upper = np.interp(centres + span / 2, places, below)
    return np.maximum(upper - np.interp(centres - span / 2, places, below), 0)
