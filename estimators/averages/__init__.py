"""The slow measurements: an interval's spectra are summed, and the sideband model is fitted."""

from estimators.averages.intervals import Interval, Intervals

__all__ = ["Interval", "Intervals"]
