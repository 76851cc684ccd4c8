"""Scenes whose spectrum is no Gaussian and no even comb, each with parameters drawn from a seed."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.constants import speed_of_light

from schottky_tune.simulation.scene import Scene

_F_REV_HZ = (2.8e6, 5e6)
_BETA = (0.3, 0.55)
_HARMONICS = (4, 7)
_HARMONIC_SLIP = (1.2, 2.2)  # n η
_CHROMATIC_SHARE = (0.2, 0.55)  # |Q'| ÷ n η
_MEAN_WIDTH = (1.2e-3, 3e-3)  # n η dp/p
_FOLDED_TUNE = (0.15, 0.4)
_SYNCHROTRON_TUNE = (5e-4, 3e-3)
_SAMPLES_PER_TURN = (1.25, 1.5)
_MIXER_OFFSET = 0.1  # the most by which the IQ samples' 0 Hz misses the harmonic, in f_rev
_FRAME_LENGTH = 4096
_BAND_MARGIN = 0.02  # of f_rev: how far a band of one sideband reaches past its harmonic
_LHC_F_REV_HZ = 11245.5
_LHC_FRAME_LENGTH = 2048


class ShapedScene(NamedTuple):
    """A scene, the settings that its physicist would give, and the truth behind its widths."""

    scene: Scene
    acquisition: dict[str, Any]
    machine: dict[str, Any]
    chromaticity: float
    momentum_spread: float


@dataclass
class _Draft:
    """A ring with a plain coasting beam. An effect changes the parts of its scene."""

    rng: Generator
    harmonic: int
    tune: float
    """Fractional, in either half."""
    side: int
    """The side of the harmonic that a band of one sideband lies on: 1 or −1."""
    beam: dict[str, Any]
    digitiser: dict[str, Any]
    pickup: dict[str, Any] = field(default_factory=dict)
    acquisition: dict[str, Any] = field(default_factory=dict)

    @property
    def folded_tune(self) -> float:
        return min(self.tune, 1 - self.tune)

    def bunch(self) -> None:
        self.beam["synchrotron_tune"] = _log_uniform(self.rng, *_SYNCHROTRON_TUNE)
        self.beam["space_charge"] = 0.0

    def keep_band(self, low: float, high: float) -> None:
        """Between these distances from the harmonic on its `side`, in f_rev."""
        ends = sorted(self.harmonic + self.side * end for end in (low, high))
        self.digitiser["band"] = tuple(end * self.beam["f_rev"] for end in ends)


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _either_sign(rng: Generator) -> int:
    return int(rng.choice((-1, 1)))


def _distribution(name: str, draft: _Draft) -> None:
    draft.beam["distribution"] = name


def _random_distribution(draft: _Draft) -> None:
    draft.beam["distribution"] = tuple(draft.rng.uniform(0.1, 1, draft.rng.integers(2, 7)))


def _coasting_space_charge(least: float, most: float, draft: _Draft) -> None:
    """The shift is given in RMS widths of the narrower sideband."""
    narrower = min(draft.beam["width"], draft.beam["lower_width"])
    draft.beam["space_charge"] = draft.rng.uniform(least, most) * narrower


def _bunched_space_charge(least: float, most: float, draft: _Draft) -> None:
    """The shift is given in synchrotron tunes."""
    draft.bunch()
    draft.beam["space_charge"] = draft.rng.uniform(least, most) * draft.beam["synchrotron_tune"]


def _coherent_line(draft: _Draft) -> None:
    draft.beam["coherent_db"] = draft.rng.uniform(0, 25)


def _drive(draft: _Draft, kind: str, ends: tuple[float, float], level_db: float) -> None:
    """`ends` are distances from the tune, on a side that is drawn. Half the exciters are named."""
    rng, sign = draft.rng, _either_sign(draft.rng)
    tunes = tuple(sorted(draft.tune + sign * end for end in ends))
    draft.bunch()
    draft.beam["drive"] = {
        "kind": kind,
        "tunes": tunes,
        "level_db": level_db,
        "width": rng.uniform(0.7e-3, 1.8e-3),
        "rate": rng.uniform(500, 1200),
    }
    if rng.random() < 0.5:
        draft.acquisition["exciter_tunes"] = tunes


def _drive_beside(kind: str, draft: _Draft) -> None:
    gap = draft.rng.uniform(2e-3, 8e-3)
    ends = gap, gap + draft.rng.uniform(5e-3, 15e-3)
    _drive(draft, kind, ends, level_db=draft.rng.uniform(0, 45))


def _drive_covering(kind: str, draft: _Draft) -> None:
    ends = -draft.rng.uniform(5e-3, 10e-3), draft.rng.uniform(5e-3, 15e-3)
    _drive(draft, kind, ends, level_db=draft.rng.uniform(20, 45))


def _resonator(draft: _Draft, has_beam: bool = True) -> None:
    rng, f_rev_hz = draft.rng, draft.beam["f_rev"]
    width = _log_uniform(rng, 0.015, 0.1)
    centre = draft.folded_tune + rng.uniform(-0.5, 0.5) * width
    draft.pickup["resonator"] = {
        "frequency": (draft.harmonic + draft.side * centre) * f_rev_hz,
        "width": width * f_rev_hz,
        "noise_db": rng.uniform(3, 13),
    }
    draft.beam["present"] = has_beam
    draft.keep_band(draft.folded_tune - 0.12, min(draft.folded_tune + 0.12, 0.5))


def _harmonic_skirts(draft: _Draft) -> None:
    draft.bunch()
    draft.beam["harmonics_db"] = (draft.rng.uniform(75, 90),)
    draft.beam["phase_noise"] = draft.rng.uniform(0.01, 0.03)
    draft.beam["phase_swing"] = draft.rng.uniform(0, 0.4)


def _iq_image(draft: _Draft) -> None:
    """The longitudinal band, 30 to 45 dB over a sideband, is mirrored onto the tune axis."""
    rng, beam = draft.rng, draft.beam
    offset = draft.side * rng.uniform(0.03, _MIXER_OFFSET)
    draft.digitiser["center_frequency"] = (draft.harmonic + offset) * beam["f_rev"]
    draft.digitiser["image_db"] = rng.uniform(-45, -30)
    bins_per_half_turn = _FRAME_LENGTH * beam["f_rev"] / draft.digitiser["sample_rate"] / 2
    sideband_db = beam["snr_db"] + 10 * math.log10(bins_per_half_turn)
    beam["harmonics_db"] = (sideband_db + rng.uniform(30, 45),)
    beam["harmonic_width"] = (beam["width"] + beam["lower_width"]) / 2


def _mains_lines(draft: _Draft) -> None:
    width = draft.rng.uniform(0.6e-3, 2e-3)
    draft.digitiser = {"turn_by_turn": True, "frame_length": _LHC_FRAME_LENGTH}
    draft.beam |= {"f_rev": _LHC_F_REV_HZ, "width": width, "lower_width": width}
    draft.beam["drive"] = {
        "kind": "mains",
        "tunes": (draft.tune - 0.045, draft.tune + 0.045),
        "level_db": draft.rng.uniform(0, 15),
        "width": width,
    }


SHAPES: dict[str, Callable[[_Draft], None]] = {
    "gaussian": partial(_distribution, "gaussian"),
    "rectangular": partial(_distribution, "rectangular"),
    "parabolic": partial(_distribution, "parabolic"),
    "hollow": partial(_distribution, "hollow"),
    "random symmetric": _random_distribution,
    "coherent line": _coherent_line,
    "weak space charge": partial(_coasting_space_charge, 0.3, 1.3),
    "strong space charge": partial(_coasting_space_charge, 2, 5),
    "bunch, weak space charge": partial(_bunched_space_charge, 0.1, 0.5),
    "bunch, strong space charge": partial(_bunched_space_charge, 1, 4),
    "noise over the tune": partial(_drive_covering, "noise"),
    "chirp over the tune": partial(_drive_covering, "chirp"),
    "noise beside the tune": partial(_drive_beside, "noise"),
    "chirp beside the tune": partial(_drive_beside, "chirp"),
    "tones beside the tune": partial(_drive_beside, "tones"),
    "resonator": _resonator,
    "resonator without beam": partial(_resonator, has_beam=False),
    "harmonic with skirts": _harmonic_skirts,
    "IQ image": _iq_image,
    "mains lines": _mains_lines,
}


def shaped_scene(name: str, seed: int, snr_db: float, sidebands: int = 2) -> ShapedScene:
    """One of SHAPES, in a ring below the transition whose IQ samples hold 1 or 2 sidebands.

    A resonator and turn-by-turn data always have one.
    """
    rng = np.random.default_rng(seed)
    f_rev_hz, beta = rng.uniform(*_F_REV_HZ), rng.uniform(*_BETA)
    harmonic = int(rng.integers(*_HARMONICS))
    slip = rng.uniform(*_HARMONIC_SLIP) / harmonic
    chromaticity = _either_sign(rng) * rng.uniform(*_CHROMATIC_SHARE) * harmonic * slip
    spread = _log_uniform(rng, *_MEAN_WIDTH) / (harmonic * slip)
    signed_tune = _either_sign(rng) * rng.uniform(*_FOLDED_TUNE)  # from the nearest integer
    beam = {
        "f_rev": f_rev_hz,
        "snr_db": snr_db,
        "width": abs((harmonic + signed_tune) * slip + chromaticity) * spread,
        "lower_width": abs((harmonic - signed_tune) * slip - chromaticity) * spread,
    }
    digitiser = {
        "sample_rate": rng.uniform(*_SAMPLES_PER_TURN) * f_rev_hz,
        "frame_length": _FRAME_LENGTH,
        "center_frequency": (harmonic + rng.uniform(-1, 1) * _MIXER_OFFSET) * f_rev_hz,
    }
    draft = _Draft(rng, harmonic, signed_tune % 1, _either_sign(rng), beam, digitiser)
    draft.keep_band(-0.5 if sidebands == 2 else -_BAND_MARGIN, 0.5)
    SHAPES[name](draft)
    scene = Scene.model_validate(
        {
            "beam": draft.beam,
            "digitiser": draft.digitiser,
            "pickup": draft.pickup,
            "trajectory": {"shape": "constant", "tune": draft.tune},
        }
    )
    machine = {
        "upper_half": signed_tune < 0,
        "circumference": beta * speed_of_light / scene.beam.f_rev,
        "gamma_transition": (1 - beta**2 - slip) ** -0.5,
        "chromaticity": chromaticity,
    }
    acquisition = scene.acquisition() | draft.acquisition
    return ShapedScene(scene, acquisition, machine, chromaticity, spread)
