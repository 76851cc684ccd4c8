"""The tune's ripple at the harmonics of the mains, from each frame's unfiltered tune."""

from estimators.ripple.lines import Unmeasured, mains_harmonics
from estimators.ripple.meter import Ripple, RippleMeter
from estimators.ripple.recorder import RippleRecorder, Stretch

__all__ = ["Ripple", "RippleMeter", "RippleRecorder", "Stretch", "Unmeasured", "mains_harmonics"]
