"""Satellites that lie too close for the model's own search: a ripple on a Gaussian sideband."""

import math
from typing import NamedTuple

import numpy as np

from estimators.averages.means import Means
from estimators.averages.scoring import Scored
from estimators.sideband.shape import CENTRAL, CENTRE, CORE, GROWTH, SPACING, WIDTH
from preprocessing.arrays import Doubles

_SIGNIFICANT = 14.0  # log likelihood; noise has this much at some spacing in 1 sideband of 10,000
_LONGEST_PERIOD = 1.6  # RMS widths; a longer one may be the sideband's own shape
_SHAPE_FREQUENCY = 0.25  # cycles in an RMS width; slower ripple is a misfit of the envelope
_FUNDAMENTAL = 0.6  # of an overtone's amplitude
_PADDING = 4  # the transform is at least so many times as long as the window
_CENTRE_SIGMA_FACTOR = 1.5  # on the fit's sigma: satellites keep their power for several frames
_FINEST_SAMPLING = 0.8  # bins; soft binning weakens the grid's own aliases
_ALIAS_MARGIN = 1.2  # a comb's own ripple must be so many times what an alias could have
_FLATTEST = 0.15  # ripple ÷ envelope; flatter teeth only mend the shape of a smooth peak


class FirstComb(NamedTuple):
    """A comb of satellites from which a fit can start."""

    shape: Doubles
    off_centre_chance: float
    """That its centre is another satellite than the central one."""


def may_be_alias(comb: Doubles, means: Means) -> bool:
    """Satellites under two spectrum bins apart beat with the bins, into a wider and flatter comb.

    A frame keeps 1 − r/s of a ripple of period s, for bins of r, and so r/s of one that mimics it.
    """
    alias = max(means.blur.resolution, _FINEST_SAMPLING) / comb[SPACING]
    own = (1 - alias) * math.exp(-2 * (math.pi * comb[CORE] / comb[SPACING]) ** 2)
    return bool(own < max(_ALIAS_MARGIN * alias, _FLATTEST))


def off_centre_chance(comb: Doubles, gaussian: Scored) -> float:
    """The chance that a comb's centre is a satellite, by where its envelope is centred."""
    spacing = comb[SPACING]
    miss = abs(comb[CENTRE] - gaussian.shape[CENTRE])
    sigma = _CENTRE_SIGMA_FACTOR * gaussian.sigmas[CENTRE]
    lead = spacing * (spacing / 2 - miss) / sigma**2  # log likelihood, over the next satellite
    return math.exp(-max(lead, 0.0))


def find_ripple(power: Doubles, samples: Doubles, gaussian: Scored) -> FirstComb | None:
    """The comb whose period is strongest in the residuals of a Gaussian, if that is significant."""
    window = gaussian.window
    shape = gaussian.shape
    share = gaussian.signal / (1 + gaussian.signal)
    scores = share * (power[window] / gaussian.model - samples[window])
    length = _PADDING << len(scores).bit_length()
    spectrum = np.fft.rfft(scores, length)
    lowest = math.ceil(length / (_LONGEST_PERIOD * shape[WIDTH]))
    if lowest >= len(spectrum):
        return None
    best = lowest + int(abs(spectrum[lowest:]).argmax())
    if abs(spectrum[best]) ** 2 < _SIGNIFICANT * (share**2 @ samples[window]):
        return None
    for overtone in (2, 3, 4):  # sharp teeth ripple as strongly at a fraction of their spacing
        near = round(best / overtone)
        is_own_shape = near * shape[WIDTH] < _SHAPE_FREQUENCY * length
        if not is_own_shape and abs(spectrum[near]) > _FUNDAMENTAL * abs(spectrum[best]):
            return None
    spacing = length / best
    tooth = window.start - np.angle(spectrum[best]) / (2 * math.pi) * spacing
    comb = shape.copy()
    comb[SPACING] = spacing
    comb[CORE] = spacing / 6
    comb[GROWTH] = spacing / 100
    comb[CENTRAL] = 1
    comb[CENTRE] += math.remainder(tooth - shape[CENTRE], spacing)
    return FirstComb(comb, off_centre_chance(comb, gaussian))
