"""The real-time benchmark runs the machine that the manual names."""

from pathlib import Path

from schottky_tune.benchmark.realtime.cycling import MEDICAL_RING
from schottky_tune.simulated import load_simulation


def test_the_ramp_is_that_of_the_shipped_settings():
    shipped = load_simulation(Path(__file__).parents[2] / "config/medical-ring.yaml", {})
    timed = load_simulation(None, {}, MEDICAL_RING)
    for section in ("acquisition", "machine", "estimation", "simulation"):
        assert getattr(timed, section).model_dump() == getattr(shipped, section).model_dump()
