"""The training mix: random machines, beams and faults, far wider than the reference signal."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from preprocessing.settings import Acquisition
from schottky_tune.simulation import TRACKED_SCENES, Scene, random_ring
from schottky_tune.training.recipe import Facility

_SAMPLE_RATE_HZ = 16e6  # only ratios to it reach the folded spectrum
_REFERENCE_TURNS = 5120
_NARROWEST_SHAPED = 5e-4  # RMS, in tune; a narrower sideband is a line, whatever its shape

Part = dict[str, Any]


def draw_scene(
    rng: Generator, frames: int, facility: Facility | None, random_rings: bool = False
) -> tuple[Scene, Acquisition]:
    """A scene `frames` long, and the acquisition that reads it."""
    if random_rings:
        setup = random_ring(int(rng.integers(2**63)))
        acquisition = Acquisition(**setup.acquisition())
    else:
        setup, acquisition = _at_facility(rng, facility) if facility else _anywhere(rng)
    beam = setup.beam.model_dump() | _strength(rng, setup)
    if not setup.tracked:
        beam |= _sidebands(rng, setup, acquisition)
    faults: Part = setup.faults.model_dump() | {"gaps": []}
    if rng.random() < 0.3 and not faults["floor_db"] and acquisition.flatten_floor:
        faults["floor_db"] = rng.uniform(-5, 5, rng.integers(2, 7)).tolist()
    if rng.random() < 0.55 and not acquisition.keeps_lines:
        faults["lines"] = [*faults["lines"], *_lines(rng, setup)]
    if rng.random() < 0.12:
        faults["gaps"] = [{"start": int(rng.integers(frames)), "frames": frames // 2}]
    trajectory = _trajectory(rng, frames, *acquisition.searched_tunes)
    if setup.tracked and setup.trajectory.tune % 1 > 0.5:  # its half decides the sidebands' widths
        trajectory["values"] = [1 - tune for tune in trajectory["values"]]
    if not (setup.tracked or facility or beam["width"] < _NARROWEST_SHAPED):
        beam |= _shape(rng, beam, trajectory["values"])
    parts = {"beam": beam, "faults": faults, "trajectory": trajectory}
    return Scene(**setup.model_dump() | parts), acquisition


def draw_tracked(rng: Generator, frames: int) -> tuple[Scene, Acquisition]:
    """What no formula describes: a spill, or any ring with its ripple, kicks and coupling."""
    if rng.random() < 0.45:
        scene = _spill(rng)
        reading = scene.acquisition()
        leaks = scene.tracked and scene.tracked.knock_out and scene.tracked.knock_out.leak_db
        if not leaks and rng.random() < 0.5:  # one sideband alone cannot show a leak
            reading["band"] = sorted((sum(scene.band_hz) / 2, scene.band_hz[rng.integers(2)]))
        return scene, Acquisition(**reading)
    scene, acquisition = draw_scene(rng, frames, None, random_rings=True)
    parts = scene.model_dump()
    if rng.random() < 0.6:
        parts["trajectory"] = {"shape": "constant", "tune": scene.trajectory.values[0]}
        parts["faults"]["lines"] = []
    ring, frame_rate = parts["tracked"], 1 / scene.period_s
    if rng.random() < 0.25:
        frequency, amplitude = frame_rate * rng.uniform(0.03, 0.4), log_uniform(rng, 3e-4, 3e-3)
        ring["ripples"] = [{"frequency": frequency, "amplitude": amplitude}]
    if rng.random() < 0.15:
        ring["kicks"] = [{"frame": rng.uniform(2, frames), "size": log_uniform(rng, 0.2, 2)}]
    if rng.random() < 0.15:
        ring["other_plane_gain"] = log_uniform(rng, 0.1, 0.6)
        parts["beam"]["other_tune"] = rng.uniform(0.08, 0.45)
    return Scene.model_validate(parts), acquisition


def _spill(rng: Generator) -> Scene:
    """A ring like the paper's beside the third-order resonance, often under a knock-out."""
    scene = TRACKED_SCENES["extraction"].model_dump()
    distance = log_uniform(rng, 2.5e-3, 2e-2) * (1 if rng.random() < 0.7 else -1)
    scene["trajectory"] = {"shape": "constant", "tune": 2 / 3 + distance}
    scene["tracked"] |= {
        "particles": 512,
        "sextupole": min(rng.uniform(0.02, 0.08), 12 * abs(distance)),
        "chromaticity": -log_uniform(rng, 0.5, 6),
        "momentum_spread": log_uniform(rng, 3e-4, 1.5e-3),
        "synchrotron_tune": log_uniform(rng, 8e-4, 3e-3) if rng.random() < 0.25 else 0.0,
    }
    if rng.random() < 0.6:
        scene["tracked"]["knock_out"] = {
            "kind": "noise" if rng.random() < 0.5 else "chirp",
            "centre": 7 - 2 / 3 - distance * rng.uniform(0.3, 1.2),
            "span": log_uniform(rng, 4e-3, 3e-2),
            "kick": log_uniform(rng, 1e-4, 1e-3),
            "sweep_rate": rng.uniform(300, 2000),
            "leak_db": rng.uniform(3, 20) if rng.random() < 0.6 else None,
        }
    return Scene.model_validate(scene)


def with_other_strength(rng: Generator, scene: Scene) -> Scene:
    snr_db = _strength(rng, scene)["snr_db"]
    return scene.model_copy(update={"beam": scene.beam.model_copy(update={"snr_db": snr_db})})


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _anywhere(rng: Generator) -> tuple[Scene, Acquisition]:
    f_rev_hz = _SAMPLE_RATE_HZ * log_uniform(rng, 0.08, 0.48)
    reading: Part = {}
    if rng.random() < 0.08:
        digitiser: Part = {"turn_by_turn": True, "frame_length": 512 << int(rng.integers(1, 5))}
    else:
        length = int(rng.choice([4096, 8192, 16384, 32768], p=[0.1, 0.2, 0.6, 0.1]))
        digitiser = {"frame_length": length, "band": _band(rng, f_rev_hz)}
        if rng.random() < 0.1:
            reading["segment_length"] = length >> int(rng.integers(1, 4))
    if rng.random() < 0.15:
        low = rng.uniform(0, 0.3)
        reading["tune_range"] = (low, rng.uniform(low + 0.12, 0.5))
    beam = {"f_rev": f_rev_hz, "width": log_uniform(rng, 3.5e-4, 1.2e-2)}
    scene = Scene.model_validate({"digitiser": digitiser, "beam": beam})
    return scene, Acquisition(**scene.acquisition() | reading)


def _band(rng: Generator, f_rev_hz: float) -> tuple[float, float]:
    """Whole half-harmonics, which cover the tune axis evenly, or any stretch of a Nyquist zone."""
    zone_hz, half_hz = _SAMPLE_RATE_HZ / 2, f_rev_hz / 2
    zone_low_hz = zone_hz * int(rng.integers(6))
    if rng.random() < 0.4:
        low_hz = half_hz * (zone_low_hz // half_hz + 1)
        return low_hz, min(low_hz + half_hz * int(rng.choice([1, 1, 2, 4])), zone_low_hz + zone_hz)
    width_hz = min(half_hz * log_uniform(rng, 0.8, 6), zone_hz)
    low_hz = zone_low_hz + rng.uniform(0, zone_hz - width_hz)
    return low_hz, low_hz + width_hz


def _at_facility(rng: Generator, facility: Facility) -> tuple[Scene, Acquisition]:
    """Its detector and faults, any f_rev of its ramp, and drawn widths within 3 times its own."""
    scene = facility.scene
    ends_hz = (scene.beam.f_rev, scene.ramp.f_rev_end if scene.ramp else scene.beam.f_rev)
    width = min(scene.beam.width * log_uniform(rng, 1 / 3, 3), 0.025)
    changes = {"f_rev": rng.uniform(min(ends_hz), max(ends_hz))}
    beam = scene.beam.model_copy(update=changes if scene.tracked else changes | {"width": width})
    return scene.model_copy(
        update={"beam": beam, "ramp": None, "cycle": None}
    ), facility.acquisition


def _strength(rng: Generator, setup: Scene) -> Part:
    snr_db = rng.uniform(-27, -5) if rng.random() < 0.72 else rng.uniform(-5, 22)
    # Shorter frames need more signal: keep the share of barely visible sidebands the same.
    turns = setup.beam.f_rev * setup.digitiser.frame_length / setup.rate_hz
    return {
        "snr_db": snr_db + 7 * math.log10(_REFERENCE_TURNS / turns),
        "present": bool(rng.random() > 0.08),
    }


def _sidebands(rng: Generator, setup: Scene, acquisition: Acquisition) -> Part:
    beam: Part = {}
    if acquisition.keeps_lines and rng.random() < 0.6:
        beam["width"] = 0.0 if rng.random() < 0.5 else log_uniform(rng, 3e-5, 5e-4)
    elif rng.random() < 0.25 and setup.beam.synchrotron_tune is None:
        beam["synchrotron_tune"] = max(setup.beam.width * log_uniform(rng, 0.15, 1), 1e-4)
    if rng.random() < 0.25 and not setup.beam.harmonics_db:
        beam["harmonics_db"] = rng.uniform(20, 65, 2).tolist()
        beam["harmonic_width"] = 0.0 if rng.random() < 0.5 else log_uniform(rng, 1e-4, 2e-3)
        beam["phase_noise"] = rng.uniform(0, 0.05)
    if rng.random() < 0.2 and setup.beam.coupling_db is None:
        beam["coupling_db"] = rng.uniform(-18, -3)
        beam["other_tune"] = rng.uniform(*acquisition.searched_tunes)
    return beam


def _shape(rng: Generator, beam: Part, tunes: list[float]) -> Part:
    """Half of the beams stay Gaussian. A drive covers the tune, since else no frame shows it."""
    chance = rng.random()
    if chance < 0.5:
        return {}
    if chance < 0.58:
        return {"distribution": str(rng.choice(["rectangular", "parabolic", "hollow"]))}
    if chance < 0.7:
        return {"distribution": rng.uniform(0.05, 1, rng.integers(2, 9)).tolist()}
    if chance < 0.8:
        return {"space_charge": (beam["synchrotron_tune"] or beam["width"]) * rng.uniform(0.2, 3)}
    if chance < 0.87:
        return {"coherent_db": rng.uniform(-10, 25)}
    low = min(tunes) - rng.uniform(4e-3, 2e-2)
    drive = {
        "kind": "noise" if rng.random() < 0.7 else "chirp",
        "tunes": (low, max(tunes) + rng.uniform(4e-3, 2e-2)),
        "level_db": rng.uniform(0, 45),
        "width": log_uniform(rng, 6e-4, 3e-3),
    }
    return {"drive": drive}


def _lines(rng: Generator, setup: Scene) -> list[Part]:
    """Some have a close neighbour, because a pair is harder to remove than either alone."""
    lines = [_line(rng, setup) for _ in range(rng.integers(1, 4))]
    for line in lines.copy():
        if rng.random() < 0.35:
            gap_hz = setup.beam.f_rev * log_uniform(rng, 4e-4, 4e-3)
            drift = line.get("drift", 0.0) * rng.uniform(0.7, 1.3)
            lines.append(line | {"frequency": line["frequency"] + gap_hz, "drift": drift})
    return lines


def _line(rng: Generator, setup: Scene) -> Part:
    """The front end removes pure tones, so most lines here have a width or drift in a frame.

    They stay narrower than the narrowest sideband: one frame cannot tell a wider line from it.
    """
    f_rev_hz = setup.beam.f_rev
    line: Part = {"frequency": rng.uniform(*setup.band_hz), "flicker_db": rng.uniform(0, 6)}
    if rng.random() < 0.7:
        line |= {"relative_to": "sideband", "level_db": rng.uniform(-10, 10)}
    else:
        line["level_db"] = rng.uniform(10, 45)
    if rng.random() < 0.6:
        line["width"] = f_rev_hz * log_uniform(rng, 5e-5, 2.5e-4)
    if rng.random() < 0.7:
        step = log_uniform(rng, 1e-4, 1e-3) * rng.choice([-1, 1])
        line["drift"] = step * f_rev_hz / setup.period_s
    return line


def _trajectory(rng: Generator, frames: int, low: float, high: float) -> Part:
    """A smooth swing that stays inside the searched tunes."""
    margin = min(0.005, (high - low) / 4)
    low, high = low + margin, high - margin
    swing = min(log_uniform(rng, 2e-3, 0.08), (high - low) / 2)
    centre = rng.uniform(low + swing, high - swing + 1e-12)
    phases = rng.uniform(0, 2 * np.pi) + log_uniform(rng, 0.01, 0.1) * np.arange(frames + 1)
    return {"shape": "sequence", "values": (centre + swing * np.sin(phases)).tolist()}
