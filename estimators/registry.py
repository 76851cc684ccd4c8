"""The selectable estimators."""

from collections.abc import Callable

from estimators.base import Estimator
from estimators.bayes import BayesEstimator
from estimators.classical import ClassicalEstimator
from estimators.deep import DeepEstimator
from estimators.settings import Estimation
from preprocessing.settings import Acquisition

ESTIMATORS: dict[str, Callable[[Acquisition, Estimation], Estimator]] = {
    "classical": ClassicalEstimator,
    "deep": DeepEstimator,
    "bayes": BayesEstimator,
}
