"""The physical model of the sidebands: learned slowly, and correlated with each frame."""

from estimators.beam.model import BeamModel

__all__ = ["BeamModel"]
