"""The slow measurements: an interval's spectra are summed, and the sideband model is fitted."""

from estimators.averages.averager import Averager
from estimators.averages.intervals import Interval, Intervals
from estimators.averages.result import MEASUREMENTS, Average, Measurement

__all__ = ["MEASUREMENTS", "Average", "Averager", "Interval", "Intervals", "Measurement"]
