"""Name the setting that hides a clear line, where a replay finds no tune."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.reading import Reading, Reason
from preprocessing.settings import Acquisition
from schottky_tune.recordings.recording import Frame
from schottky_tune.review import lines

_LONGEST_RUN = 1 << 18  # samples; enough to see a line, in little time and memory
_ONE_FRAME = "One frame leaves nothing to wait for: cut the record with a smaller --frame-length."
_ONE_SPECTRUM = "One spectrum leaves nothing to wait for: save several, each with fewer averages."
_NO_F_REV = "`schottky-tune inspect` shows the signal, and seeks f_rev in the whole recording."


class _Found(NamedTuple):
    tune: float
    is_in_band: bool


def advise(frame: Frame, reading: Reading, acquisition: Acquisition, frames: int) -> list[str]:
    """Sentences on a frame of a recording with so many `frames`, for each plane that is not OK."""
    sentences = []
    for plane, settings in zip(reading.planes, acquisition.each_plane, strict=True):
        if frames == 1 and plane.reason == Reason.SETTLING:
            sentences.append(_ONE_SPECTRUM if acquisition.spectra else _ONE_FRAME)
        elif plane.reason == Reason.NO_F_REV:
            sentences.append(_NO_F_REV)
        elif plane.reason and (found := _strongest_line(frame, plane.f_rev_hz, settings)):
            is_second = settings.plane == "y" and acquisition.plane == "both"
            sentences += _what_hides(found, settings, "--tune-range" + "-y" * is_second)
    return list(dict.fromkeys(sentences))


def _what_hides(found: _Found, plane: Acquisition, range_option: str) -> list[str]:
    remedies = []
    if not found.is_in_band:
        remedies.append("widen --band")
    if found.tune < plane.low_tune_mask:
        remedies.append(f"give --set low_tune_mask={found.tune / 2:.1g}")
    if not plane.tune_range[0] <= found.tune <= plane.tune_range[1]:
        remedies.append(f"widen {range_option}")
    if not plane.keeps_lines:
        remedies.append("give --set remove_lines=false")
    if not remedies:
        return []
    return [
        f"The settings hide a narrow line at a tune of {found.tune:.4f}. "
        f"If it is the beam's, {' and '.join(remedies)}."
    ]


def _strongest_line(frame: Frame, f_rev_hz: float, plane: Acquisition) -> _Found | None:
    """Revolution harmonics aside."""
    samples = _signal(frame, plane)
    if samples is None or not f_rev_hz > 0 or not np.isfinite(samples).all():
        return None
    turns = len(samples) * f_rev_hz / plane.rate_hz
    low_hz, high_hz = plane.band_hz
    for peak in lines.peaks_of(samples):
        frequency_hz = _analogue_hz(peak.frequency, plane)
        tune = abs(math.remainder(frequency_hz / f_rev_hz, 1))
        if peak.height > lines.CLEAR_HEIGHT and tune * turns > lines.LOBE_BINS:
            return _Found(tune, low_hz <= frequency_hz <= high_hz)
    return None


def _signal(frame: Frame, plane: Acquisition) -> NDArray[Any] | None:
    """None for spectra, and for electrodes, which only the chain combines."""
    if plane.channels > 2 or plane.spectra:
        return None
    channel = np.atleast_2d(frame.samples)[int(plane.channels == 2 and plane.plane == "y")]
    run = channel[:_LONGEST_RUN]
    if not plane.is_iq:
        return np.asarray(run.real, float)
    return run.astype(complex) if np.iscomplexobj(run) else run.astype(float).view(complex)


def _analogue_hz(cycles_per_sample: float, plane: Acquisition) -> float:
    offset_hz = cycles_per_sample * plane.rate_hz
    if plane.center_frequency is not None:
        return plane.center_frequency + offset_hz
    middle_hz = sum(plane.band_hz) / 2
    alias_hz = round(middle_hz / plane.rate_hz) * plane.rate_hz
    return alias_hz + math.copysign(offset_hz, middle_hz - alias_hz)
