from estimators.session.setup import Setup

__all__ = ["Setup"]
