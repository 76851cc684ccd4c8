"""The result of one interval."""

import math
from typing import NamedTuple

import numpy as np

from estimators.reading import Quality, Reason
from preprocessing.arrays import Doubles

MOST_POINTS = 4096
"""Of the whole band's FittedSpectrum."""
CLOSE_UP_POINTS = 1024
"""The most that a close-up has."""
_NO_POINTS = np.empty(0)


class Measurement(NamedTuple):
    """A value and its standard deviation. Both are NaN if there is a `reason`."""

    value: float = math.nan
    sigma: float = math.nan
    reason: Reason = Reason.NONE


class FittedSpectrum(NamedTuple):
    """The unfolded mean spectrum ÷ the noise floor, and the model; NaN where nothing is seen."""

    harmonic: Doubles = _NO_POINTS
    """Frequency ÷ f_rev, rising."""
    power: Doubles = _NO_POINTS
    model: Doubles = _NO_POINTS


class Average(NamedTuple):
    """The slow measurements of one interval. `quality` and `reason` are those of the tune."""

    time: float
    """Seconds from the start of the first frame to the middle of the interval."""
    tune: float
    """The interval's mean folded tune; NaN where no sideband is seen."""
    sigma: float
    quality: Quality
    reason: Reason
    chromaticity: Measurement
    """dQ ÷ (dp/p)."""
    momentum_spread: Measurement
    """RMS dp/p."""
    synchrotron_tune: Measurement
    snr: Measurement
    """One sideband's power ÷ the noise in f_rev / 2, in dB."""
    lower_width: Measurement
    """RMS width in tune of the sideband at (n − q) f_rev, with q the machine's fractional tune."""
    upper_width: Measurement
    """The same at (n + q) f_rev."""
    frames: int
    """The good frames that were averaged."""
    spectrum: FittedSpectrum = FittedSpectrum()
    close_ups: tuple[FittedSpectrum, ...] = ()
    """Its parts around the two clearest sidebands, in rising frequency."""
    y: "Average | None" = None
    """With both planes, that of y; the other fields are then those of x."""


MEASUREMENTS = (
    "chromaticity",
    "momentum_spread",
    "synchrotron_tune",
    "snr",
    "lower_width",
    "upper_width",
)
"""The fields of an Average that are a Measurement."""


def unmeasured(time: float, reason: Reason, quality: Quality, frames: int = 0) -> Average:
    """An Average without values, each of which has this reason."""
    missing = Measurement(reason=reason)
    return Average(
        time=time,
        tune=math.nan,
        sigma=math.nan,
        quality=quality,
        reason=reason,
        chromaticity=missing,
        momentum_spread=missing,
        synchrotron_tune=missing,
        snr=missing,
        lower_width=missing,
        upper_width=missing,
        frames=frames,
    )
