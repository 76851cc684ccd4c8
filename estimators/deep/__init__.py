"""The likelihood-map network with the (q, v) tracker. Only the `torch_` modules need torch."""

from estimators.deep.estimator import DeepEstimator

__all__ = ["DeepEstimator"]
