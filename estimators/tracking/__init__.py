"""The (q, v) Bayes tracker that `bayes` and `deep` share."""

from estimators.tracking.frame import Belief
from estimators.tracking.tracker import Shape, Tracker

__all__ = ["Belief", "Shape", "Tracker"]
