"""The slow measurements: an interval's spectra are summed, and the sideband model is fitted.

    intervals   sums the frames; only this runs with every frame
    means       makes one spectrum for each side of the sums
    sidebands   finds the `beam` in those, by `search`, `scoring`, `ripple` and `impostors`
    values      turns the fits into tune, widths, Qs and SNR, and `chromatic` into Q' and dp/p
    checks      says which of the values are valid
    averager    leads an interval through all that

Throughout, `power` is a bin's sum of power ÷ noise floor, and `samples` is the number of
independent terms in that sum, so that their ratio averages 1 on noise.
"""

from estimators.averages.averager import Averager
from estimators.averages.intervals import Interval, Intervals
from estimators.averages.result import MEASUREMENTS, Average, Measurement

__all__ = ["MEASUREMENTS", "Average", "Averager", "Interval", "Intervals", "Measurement"]
