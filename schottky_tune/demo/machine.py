"""The demo's machine cycle: injection, ramp, spill and rest."""

import math
from typing import NamedTuple

from schottky_tune.settings import REFERENCE_SETUP, Tree
from schottky_tune.simulation import Scene
from schottky_tune.simulation.tracked.settings import Tracked

_INJECTION_S, _RAMP_S, _SPILL_S, _REST_S = 1.0, 2.0, 3.5, 1.5
# The reference set-up, with its band widened to both sidebands of one harmonic.
_HARMONIC, _BAND_HZ = 7, (32.5e6, 37.5e6)
_TOP_F_REV_HZ = 5.075e6  # so small a rise keeps them in the band
_RING = Tracked(synchrotron_tune=2e-3)  # the paper's, with a bunch
# In tune: what the ramp's eddy currents add, and the spill's way towards the resonance.
_RAMP_ERROR, _SPILL_SHIFT = -0.008, 0.027
_RIPPLE = {1: 2e-4, 6: 1e-4}  # its amplitude in tune, by harmonic of the mains


class Moment(NamedTuple):
    begins_cycle: bool
    is_resting: bool
    tune_offset: float


def reference_ramp(rate_hz: float) -> Tree:
    """The keys of a scene whose f_rev goes through the cycle. The demo itself stops the beam."""
    injection, ramp, spill, rest = _frames(rate_hz)
    return {
        "ramp": {"f_rev_end": _TOP_F_REV_HZ, "start": injection, "frames": ramp},
        "cycle": {"extraction_frames": spill + rest, "extraction_shift": 0, "pause_frames": 0},
    }


def reference_ring(tune: float) -> Tree:
    """The settings of a set-up whose sidebands have the widths that the paper's ring gives."""
    slip, fraction = _RING.slip_at(_TOP_F_REV_HZ), tune % 1
    harmonics = _HARMONIC + fraction - round(fraction), _HARMONIC - fraction + round(fraction)
    upper, lower = (
        abs(harmonic * slip + sign * _RING.chromaticity) * _RING.momentum_spread
        for harmonic, sign in zip(harmonics, (1, -1), strict=True)
    )
    beam = {"width": upper, "lower_width": lower, "synchrotron_tune": _RING.synchrotron_tune}
    return {
        "acquisition": REFERENCE_SETUP | {"band": _BAND_HZ},
        "machine": _RING.model_dump(include={"circumference", "gamma_transition", "chromaticity"}),
        "simulation": {"beam": beam},
    }


class MachineCycle:
    """A scene that has a cycle of its own, with a pause, is only given its triggers."""

    def __init__(self, scene: Scene, rate_hz: float) -> None:
        self._injection, self._ramp, self._spill, _ = phases = _frames(rate_hz)
        self._length = scene.cycle_frames or sum(phases)
        self._is_scripted = self._length != sum(phases) or bool(
            scene.cycle and scene.cycle.pause_frames
        )
        self._moves_tune = scene.trajectory.shape == "constant" and not scene.tracked

    def ripple_at(self, frame: int, period_s: float, mains_hz: float) -> float:
        """What the power supplies add to the tune."""
        phase = 2 * math.pi * mains_hz * frame * period_s
        ripple = sum(size * math.sin(harmonic * phase) for harmonic, size in _RIPPLE.items())
        return ripple * self._moves_tune

    def at(self, frame: int) -> Moment:
        frame %= self._length
        if self._is_scripted:
            return Moment(frame == 0, False, 0.0)
        ramp = min(max((frame - self._injection) / self._ramp, 0), 1)
        spill = max((frame - self._injection - self._ramp) / self._spill, 0)
        offset = _RAMP_ERROR * math.sin(math.pi * ramp) ** 2 + _SPILL_SHIFT * min(spill, 1)
        return Moment(frame == 0, spill >= 1, offset * self._moves_tune)


def _frames(rate_hz: float) -> list[int]:
    return [math.ceil(rate_hz * phase_s) for phase_s in (_INJECTION_S, _RAMP_S, _SPILL_S, _REST_S)]
