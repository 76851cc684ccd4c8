"""Seeded time-domain frames of a simulated beam, with the true tune beside them."""

from schottky_tune.simulation.scene import (
    Beam,
    Cycle,
    Digitiser,
    Drive,
    Faults,
    Gap,
    Line,
    Pickup,
    Ramp,
    Scene,
    Trajectory,
)
from schottky_tune.simulation.shapes import SHAPES, ShapedScene, shaped_scene
from schottky_tune.simulation.simulator import SimulatedFrame, Simulator, TrackedFrame, frames
from schottky_tune.simulation.tracked.beam import TrackedBeam
from schottky_tune.simulation.tracked.random_ring import random_ring
from schottky_tune.simulation.tracked.scenes import TRACKED_SCENES

__all__ = [
    "SHAPES",
    "TRACKED_SCENES",
    "Beam",
    "Cycle",
    "Digitiser",
    "Drive",
    "Faults",
    "Gap",
    "Line",
    "Pickup",
    "Ramp",
    "Scene",
    "ShapedScene",
    "SimulatedFrame",
    "Simulator",
    "TrackedBeam",
    "TrackedFrame",
    "Trajectory",
    "frames",
    "random_ring",
    "shaped_scene",
]
