"""The analytic estimator: the beam model's Whittle likelihood, and the tracker."""

from estimators.bayes.estimator import BayesEstimator

__all__ = ["BayesEstimator"]
