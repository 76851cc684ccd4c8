"""The tune of a faint beam, from the spectra of like cycles, summed point by point."""

from estimators.stacks.history import MEGABYTE, Stack, StackHistory
from estimators.stacks.spectra import CycleSpectra, load_recording_kernels
from estimators.stacks.tracker import StackedCurve, StackTracker

__all__ = [
    "MEGABYTE",
    "CycleSpectra",
    "Stack",
    "StackHistory",
    "StackTracker",
    "StackedCurve",
    "load_recording_kernels",
]
