"""The judge: whether a frame is OK, and if not, why."""

from estimators.quality.checks import CHECKS, doubted, explain, judge, quality_of
from estimators.quality.conditions import Facts, is_shape_settled, tune_by_model

__all__ = [
    "CHECKS",
    "Facts",
    "doubted",
    "explain",
    "is_shape_settled",
    "judge",
    "quality_of",
    "tune_by_model",
]
