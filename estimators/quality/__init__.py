"""The judge: whether a frame is OK, and if not, why."""

from estimators.quality.checks import CHECKS, Facts, doubted, explain, judge, quality_of

__all__ = ["CHECKS", "Facts", "doubted", "explain", "judge", "quality_of"]
