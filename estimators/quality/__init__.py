"""The judge: whether a frame is OK, and if not, why."""

from estimators.quality.checks import CHECKS, doubted, explain, judge, quality_of
from estimators.quality.conditions import Facts

__all__ = [
    "CHECKS",
    "Facts",
    "doubted",
    "explain",
    "judge",
    "quality_of",
]
