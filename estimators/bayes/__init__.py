"""The analytic estimator: a Whittle likelihood with a learned profile, and the tracker."""

from estimators.bayes.estimator import BayesEstimator
from estimators.bayes.likelihood import AnalyticLikelihood

__all__ = ["AnalyticLikelihood", "BayesEstimator"]
