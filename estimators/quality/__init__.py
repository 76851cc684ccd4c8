"""The judge: whether a frame is OK, and if not, why."""

from estimators.quality.checks import CHECKS, doubted, explain

__all__ = ["CHECKS", "doubted", "explain"]
