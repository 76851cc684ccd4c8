"""Seeded time-domain frames of a simulated beam, with the true tune beside them."""

from simulation.scene import (
    Beam,
    Cycle,
    Digitiser,
    Faults,
    Gap,
    Line,
    Pickup,
    Ramp,
    Scene,
    Trajectory,
)
from simulation.simulator import SimulatedFrame, Simulator, frames

__all__ = [
    "Beam",
    "Cycle",
    "Digitiser",
    "Faults",
    "Gap",
    "Line",
    "Pickup",
    "Ramp",
    "Scene",
    "SimulatedFrame",
    "Simulator",
    "Trajectory",
    "frames",
]
