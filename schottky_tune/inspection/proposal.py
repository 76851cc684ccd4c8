"""The options with which `replay` should measure what was found."""

import math
from typing import NamedTuple

import numpy as np

from preprocessing.settings import MAX_FRAME_LENGTH, MIN_FRAME_LENGTH, Acquisition
from schottky_tune.inspection.findings import Findings, Source, Tune
from schottky_tune.inspection.survey import Survey, power_of_two_below

_AMPLE_TURNS = 4096  # in a frame, as in the reference signal
_FEWEST_TURNS = 256
_FEWEST_FRAMES = 16  # a track needs a few to settle
_MARGIN_WIDTHS = 5.0  # of a sideband, inside the band
_BAND_STEPS = 200  # the band's ends are rounded to so fine a share of it
_SIMILAR_DB = 3.0  # of two tunes that differ by less, the lower is proposed


class Proposal(NamedTuple):
    """None stands for an option that is best left out."""

    f_rev: float | str | None = None
    band_hz: tuple[float, float] | None = None
    needs_zone: bool = False
    """The tune depends on a Nyquist zone that only the user knows."""
    center_frequency_hz: float | None = None
    frame_length: int | None = None
    tune_range: tuple[float, float] | None = None
    keeps_lines: bool = False
    stretch_s: tuple[float, float] | None = None

    def options(self) -> dict[str, str]:
        """Each flag with its value."""
        values = {
            "--center-frequency": _text(self.center_frequency_hz),
            "--f-rev": self.f_rev if isinstance(self.f_rev, str) else _text(self.f_rev),
            "--band": "LO:HI" if self.needs_zone else _text(*self.band_hz or ()),
            "--frame-length": str(self.frame_length or ""),
            "--tune-range": _text(*self.tune_range or ()),
            "--start": _text(self.stretch_s[0] or None) if self.stretch_s else "",
            "--stop": _text(self.stretch_s[1]) if self.stretch_s else "",
            "--set": "remove_lines=false" * self.keeps_lines,
        }
        return {flag: value for flag, value in values.items() if value}


def _text(*numbers: float | None) -> str:
    """As a physicist types them: 37.5e6."""
    known = [number for number in numbers if number is not None]
    return ":".join(f"{n / 1e6:.12g}e6" if abs(n) >= 1e6 else f"{n:.12g}" for n in known)


def propose(survey: Survey, found: Findings, is_centre_known: bool, may_cut: bool) -> Proposal:
    """`may_cut`: the frame length is still free."""
    acquisition = survey.acquisition
    if acquisition.turn_by_turn:
        return Proposal()
    follows_ramp = found.source is Source.FOUND and found.is_ramped and len(found.harmonics) > 1
    follows_ramp &= is_centre_known
    has_stretch = found.is_ramped and not follows_ramp and found.source is not Source.EACH_FRAME
    rows = found.stretch.rows if has_stretch else range(survey.rows)
    start_s, stop_s = survey.edges_s[[rows.start, rows.stop]].tolist()
    # Without a stretch, a ramp takes the sidebands anywhere in the passband.
    is_moving = found.is_ramped and not has_stretch
    return Proposal(
        f_rev="auto" if follows_ramp else _f_rev(acquisition, found),
        band_hz=None if acquisition.spectra else _band_hz(survey, found, is_moving),
        needs_zone=found.is_zone_open and found.rival_zone is not None,
        center_frequency_hz=None if is_centre_known else round(found.zone.analogue(0.0), 2),
        frame_length=_frame_length(survey, found, stop_s - start_s) if may_cut else None,
        tune_range=_tune_range(acquisition, found),
        keeps_lines=not acquisition.keeps_lines and _is_coherent(survey, found),
        stretch_s=(float(f"{start_s:.6g}"), float(f"{stop_s:.6g}")) if has_stretch else None,
    )


def _f_rev(acquisition: Acquisition, found: Findings) -> float | str | None:
    if found.source is Source.EACH_FRAME:
        return None
    if found.source is Source.FOUND and found.lattice:
        return roundest(found.lattice.spacing, found.lattice.spacing_sigma)
    is_placed = found.source is Source.GIVEN
    return acquisition.f_rev if is_placed else "auto"


def roundest(value: float, sigma: float) -> float:
    """The number of fewest digits within half a sigma."""
    candidates = (float(f"{value:.{digits}e}") for digits in range(17))
    return next(rounded for rounded in candidates if abs(rounded - value) <= sigma / 2)


def _band_hz(survey: Survey, found: Findings, is_moving: bool) -> tuple[float, float]:
    """The passband, less any part of it in which the sidebands are missing."""
    if survey.acquisition.band is not None:
        return survey.acquisition.band
    low, high = found.passband_hz
    tune = proposed_tune(found)
    if tune and found.lattice and not is_moving and found.source is not Source.SPACING_ONLY:
        spacing = found.lattice.spacing
        half_gap = min(tune.value, 0.5 - tune.value) * spacing
        margin = max(half_gap, _MARGIN_WIDTHS * max(peak.width for peak in tune.sidebands))
        centres = [peak.centre for peak in tune.sidebands]
        if len(centres) > 1:
            low = max(low, min(centres) - margin)
            high = min(high, max(centres) + margin)
    low, high = found.zone.span(low, high)
    step = 10.0 ** math.floor(math.log10(max(high - low, survey.bin_hz) / _BAND_STEPS))
    return math.ceil(low / step) * step, math.floor(high / step) * step


def _frame_length(survey: Survey, found: Findings, duration_s: float) -> int | None:
    rate_hz = survey.acquisition.rate_hz
    if found.lattice is None:
        return max(survey.segment_length, MIN_FRAME_LENGTH)
    per_turn = rate_hz / found.lattice.spacing
    samples = round(duration_s * rate_hz)
    ample = min(math.sqrt(2) * _AMPLE_TURNS * per_turn, samples / _FEWEST_FRAMES)
    least = min(2 * _FEWEST_TURNS * per_turn, samples)
    return min(max(power_of_two_below(max(ample, least)), MIN_FRAME_LENGTH), MAX_FRAME_LENGTH)


def proposed_tune(found: Findings) -> Tune | None:
    """The strongest, or the lower of two that are alike."""
    if not found.tunes:
        return None
    heights_db = [
        np.median([peak.height_db for peak in tune.sidebands]) for tune in found.tunes[:2]
    ]
    least_db = max(heights_db) - _SIMILAR_DB
    strong = [tune for tune, db in zip(found.tunes, heights_db, strict=False) if db >= least_db]
    return min(strong, key=lambda tune: tune.value)


def _tune_range(acquisition: Acquisition, found: Findings) -> tuple[float, float] | None:
    """Up to half the way to any other tune."""
    chosen = proposed_tune(found)
    is_free = acquisition.tune_range == (0, 0.5) and acquisition.plane != "both"
    is_placed = found.source is not Source.SPACING_ONLY and not found.is_zone_open
    if not (chosen and is_free and is_placed and len(found.tunes) > 1):
        return None
    middles = [round((tune.value + chosen.value) / 2, 3) for tune in found.tunes if tune != chosen]
    low = max((middle for middle in middles if middle < chosen.value), default=0.0)
    high = min((middle for middle in middles if middle > chosen.value), default=0.5)
    return low, high


def _is_coherent(survey: Survey, found: Findings) -> bool:
    """Whether the sidebands are tones, which the chain would remove as interference."""
    tune = proposed_tune(found)
    return tune is not None and all(
        p.is_line and survey.is_steady(p.centre) for p in tune.sidebands
    )
