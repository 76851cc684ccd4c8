"""The Bayes tracker of the tune and its velocity, which `bayes` and `deep` share.

A frame's log-likelihood ratios pass through these modules, in the order that `tracker` gives:

    observation   puts them on a coarse grid of tunes
    grid          filters them over (velocity, tune), and `velocity_noise` adapts that filter
    mode          picks the posterior's dominant peak
    readout       measures that peak finely, with the Kalman filters of `motion`
    satellites    asks whether the peak is a bunch's central satellite
    evidence      asks whether the beam is still there

A "step" is a velocity: the change of the tune in one frame period. `llr` is an array of
log-likelihood ratios, "the sideband is at this bin" against "noise alone", over tunes 0 to 0.5.
"""

from estimators.tracking.belief import Belief, Shape
from estimators.tracking.track import Track
from estimators.tracking.tracker import Tracker

__all__ = ["Belief", "Shape", "Track", "Tracker"]
