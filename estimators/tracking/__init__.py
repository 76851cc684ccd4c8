"""The (q, v) Bayes tracker that `bayes` and `deep` share."""

from estimators.tracking.belief import Belief, Shape
from estimators.tracking.tracker import Tracker

__all__ = ["Belief", "Shape", "Tracker"]
