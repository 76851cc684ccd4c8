"""Tracked scenes by name. All but the last two are the paper's ring, with both sidebands seen."""

from typing import Any

from schottky_tune.simulation.scene import Scene

Tree = dict[str, Any]

_PAPER_RING: Tree = {
    "digitiser": {"sample_rate": 16.384e6, "band": (37e6, 40e6)},
    "beam": {"f_rev": 5.9e6},
    "trajectory": {"shape": "constant", "tune": 0.68},
}
_NEAR_THE_THIRD: Tree = {"particles": 768, "sextupole": 0.048, "detuning": 0}


def _scene(tracked: Tree, **parts: Tree) -> Scene:
    changed = {name: _PAPER_RING.get(name, {}) | part for name, part in parts.items()}
    return Scene.model_validate(_PAPER_RING | changed | {"tracked": tracked})


def _knocked_out(**knock_out: Any) -> Scene:
    return _scene(_NEAR_THE_THIRD | {"knock_out": knock_out}, trajectory={"tune": 0.678})


def _about_harmonic(
    tracked: Tree, tune: float, harmonic: int, f_rev_hz: float, **digitiser: float
) -> Scene:
    """IQ samples of one harmonic with its two sidebands."""
    band = ((harmonic - 0.5) * f_rev_hz, (harmonic + 0.5) * f_rev_hz)
    return _scene(
        tracked,
        digitiser={"band": band, "center_frequency": harmonic * f_rev_hz, **digitiser},
        beam={"f_rev": f_rev_hz},
        trajectory={"tune": tune},
    )


_LHC: Tree = {
    "particles": 512,
    "circumference": 26658.883,
    "gamma_transition": 55.7,
    "slip": -3.2e-4,
    "chromaticity": 10,
    "momentum_spread": 3e-4,
    "synchrotron_tune": 5e-3,
    "rf_harmonic": 35640,
    "detuning": 3e-4,
}
_SIS18: Tree = {
    "circumference": 216.72,
    "gamma_transition": 5.45,
    "chromaticity": -4.3,
    "momentum_spread": 5e-4,
}
_MAINS_RIPPLE = [
    {"frequency": 50, "amplitude": 2e-3},
    {"frequency": 300, "amplitude": 1e-3, "phase": 1},
]
_KICKS = [{"frame": frame} for frame in (100.3, 170.6, 240.1)]

TRACKED_SCENES = {
    "coasting": _scene({}),
    "coasting_wide": _scene({"momentum_spread": 2e-3}),
    "chroma_-2.8": _scene({"chromaticity": -2.8}),  # the upper sideband's width nearly cancels
    "chroma_-6": _scene({"chromaticity": -6, "momentum_spread": 1e-3}),
    "bunched_1e-3_low": _scene({"synchrotron_tune": 1e-3}),
    "bunched_1e-3_high": _scene({"synchrotron_tune": 1e-3, "chromaticity": -5}),
    "bunched_3e-3_low": _scene({"synchrotron_tune": 3e-3}),
    "bunched_3e-3_high": _scene({"synchrotron_tune": 3e-3, "chromaticity": -5}),
    "extraction": _scene(
        _NEAR_THE_THIRD, trajectory={"shape": "ramp", "end_tune": 0.669, "ramp_frames": 400}
    ),
    "rfko_clean": _knocked_out(centre=0.674),  # out of the band
    "rfko_noise": _knocked_out(leak_db=10),
    "rfko_chirp": _knocked_out(kind="chirp", leak_db=10),
    "kick": _scene({"synchrotron_tune": 1e-3, "detuning": 2e-4, "kicks": _KICKS}),
    "ripple": _scene({"ripples": _MAINS_RIPPLE}),
    "coupling_-10": _scene({"skew": 0.1, "other_plane_gain": 0.2}),
    "coupling_0": _scene({"skew": 0.1, "other_plane_gain": 1.0}),
    "ramp": _scene(
        {"synchrotron_tune": 1e-3, "resonator": {"frequency": 38.5e6, "width": 3e6}},
        digitiser={"band": (33.6e6, 40.2e6)},
        beam={"f_rev": 4e6},
        ramp={"f_rev_end": 7.5e6, "frames": 350},
    ),
    "refill": _scene({}, faults={"gaps": [{"start": 120, "frames": 50, "jump": 0.03}]}),
    "lhc": _about_harmonic(_LHC, 0.28, 427725, 11245.5, sample_rate=16384),
    "sis18": _about_harmonic(_SIS18, 0.29, 30, 214.5e3, sample_rate=409.6e3, frame_length=4096),
}
