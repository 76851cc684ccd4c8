"""The pooled matched-filter estimator of Sun, Zhang, Yuan, Li and Dong."""

from estimators.classical.estimator import ClassicalEstimator

__all__ = ["ClassicalEstimator"]
