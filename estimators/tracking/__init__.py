"""The (q, v) Bayes tracker that `bayes` and `deep` share."""

from estimators.tracking.tracker import Belief, Shape, Tracker

__all__ = ["Belief", "Shape", "Tracker"]
