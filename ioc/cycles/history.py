from estimators.session.cycle_history import Report

__all__ = ["Report"]
