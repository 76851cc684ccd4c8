"""The tune of a faint beam, from the spectra of like cycles, summed point by point."""

from estimators.stacks.history import Stack, StackHistory
from estimators.stacks.spectra import CycleSpectra
from estimators.stacks.tracker import StackedCurve, StackTracker

__all__ = ["CycleSpectra", "Stack", "StackHistory", "StackTracker", "StackedCurve"]
