"""Judge a record of one frame as a whole, since no later frame will settle a doubt."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.chain import Chain
from estimators.reading import Quality, Reading, Reason
from estimators.settings import Estimation
from preprocessing.arrays import Doubles
from preprocessing.settings import Acquisition
from schottky_tune.recordings.recording import Frame
from schottky_tune.review import lines, slope
from schottky_tune.review.kick import Kick, find_kick

_FOUND = (Reason.NONE, Reason.SETTLING)
"""The chain has a tune, and nothing against it."""
_FOR_WANT_OF_FRAMES = (
    Reason.NO_SIDEBAND,
    Reason.FAINT,
    Reason.SETTLING,
    Reason.IMPRECISE,
    Reason.SATELLITE,
)
"""Doubts that a clear line answers. Every other one stands."""
_AT_AN_EDGE = (Reason.NO_SIDEBAND, Reason.CUT_OFF)
_PARTS = 4  # of a record; a track needs that many frames to settle
_SAME_SIGMAS = 3.0


class Verdict(NamedTuple):
    """A reading, with the reason in words if it is not the chain's."""

    reading: Reading
    note: str = ""


class Survey(NamedTuple):
    """What one plane shows over all frames of a run."""

    kick: Kick | None
    steady_tunes: list[float]


def survey(turns: Doubles, plane: Acquisition) -> Survey:
    """Look for a kick, and for the lines that are there without it."""
    if not np.isfinite(turns).all():
        return Survey(None, [])
    steady = lines.steady_tunes(turns)
    return Survey(find_kick(lines.without_lines(turns, steady), plane.searched_tunes), steady)


def judge_frame(reading: Reading, found: Survey, frame_length: int) -> Verdict:
    """One frame of several is not OK on a steady line, where a kick rings at another tune."""
    kick = found.kick
    if kick is None or reading.quality != Quality.OK:
        return Verdict(reading)
    for tune in found.steady_tunes:
        is_read = not lines.are_apart(tune, reading.tune, frame_length)
        if is_read and lines.are_apart(tune, kick.line.tune, kick.stop - kick.start):
            doubted = reading._replace(quality=Quality.WEAK, reason=Reason.SECOND_TUNE)
            return Verdict(doubted, _rivalry(kick, tune))
    return Verdict(reading)


def _rivalry(kick: Kick, other_tune: float) -> str:
    return (
        f"A kick in turns {kick.start} to {kick.stop} rings at {kick.line.tune:.4f}, but "
        f"{other_tune:.4f} is there without it. Choose between them with --tune-range."
    )


def judge_turns(
    reading: Reading, turns: Doubles, plane: Acquisition, estimation: Estimation
) -> Verdict:
    """One plane's reading, in the light of the kick or the line that its turns hold."""
    searched = plane.searched_tunes
    kick = find_kick(turns, searched)
    if reading.reason in _FOUND and (rival := _kick_elsewhere(reading, turns, searched, kick)):
        note = _rivalry(rival, reading.tune)
        return Verdict(_with_line(reading, rival.line, Reason.SECOND_TUNE), note)
    is_on_slope = _is_on_slope(reading, turns, plane)
    if not (reading.reason in _FOR_WANT_OF_FRAMES or is_on_slope) or estimation.cross_check:
        return Verdict(reading)
    if kick:
        note = f"The tune is that of the kick in turns {kick.start} to {kick.stop}."
        return Verdict(_with_line(reading, kick.line, _doubt(kick.line, estimation)), note)
    line = lines.measure_line(turns, searched)
    if line is None:
        return Verdict(reading)
    # A longer record has been flattened, and the chain has chosen between its line and any band.
    is_blinded = is_on_slope and len(turns) < slope.FEWEST_TURNS
    if lines.are_apart(line.tune, reading.tune, len(turns)) and not is_blinded:
        return Verdict(reading)
    return Verdict(_with_line(reading, line, _doubt(line, estimation)))


def _is_on_slope(reading: Reading, turns: Doubles, plane: Acquisition) -> bool:
    """Whether orbit noise holds the reading at the mask."""
    if plane.tune_range[0] > plane.low_tune_mask:
        return False
    reach = slope.EDGE_TUNE + lines.LOBE_BINS / len(turns)
    if reading.reason not in _AT_AN_EDGE or reading.tune > plane.low_tune_mask + reach:
        return False
    peaks = lines.peaks_of(turns)
    return not any(abs(peak.frequency - reading.tune) < slope.EDGE_TUNE for peak in peaks)


def _kick_elsewhere(
    reading: Reading, turns: Doubles, searched: tuple[float, float], kick: Kick | None
) -> Kick | None:
    """A kick at another tune, if none raises the chain's own."""
    if lines.is_steady(turns, reading.tune):
        # Without the steady line, a kick shows even right beside it.
        steady = [reading.tune, *lines.steady_tunes(turns)]
        kick = find_kick(lines.without_lines(turns, steady), searched)
    elif kick and find_kick(turns, searched, near=reading.tune):
        return None
    if kick is None:
        return None
    is_resolved = lines.are_apart(kick.line.tune, reading.tune, len(turns))
    return kick if is_resolved and not are_same(kick.line, reading) else None


def are_same(first: Reading | lines.Line, second: Reading | lines.Line) -> bool:
    """Whether two tunes agree within their sigmas."""
    return abs(first.tune - second.tune) <= _SAME_SIGMAS * math.hypot(first.sigma, second.sigma)


def _doubt(line: lines.Line, estimation: Estimation) -> Reason:
    if line.has_rival:
        return Reason.SECOND_TUNE
    return Reason.IMPRECISE if line.sigma > estimation.max_sigma else Reason.NONE


def _with_line(reading: Reading, line: lines.Line, reason: Reason) -> Reading:
    quality = Quality.WEAK if reason else Quality.OK
    return reading._replace(tune=line.tune, sigma=line.sigma, quality=quality, reason=reason)


def read_in_parts(frame: Frame, acquisition: Acquisition, estimation: Estimation) -> Reading | None:
    """What a chain ends on when it is given the record as several frames, if they can be made."""
    length = acquisition.frame_length // _PARTS
    changes = {"frame_length": length, "frame_period": None}
    try:
        shorter = Acquisition.model_validate(dict(acquisition) | changes)
    except ValueError:
        return None
    if shorter.reference_spectrum:  # which fits only the whole frame
        return None
    looser = estimation.model_copy(update={"max_sigma": estimation.max_sigma * math.sqrt(_PARTS)})
    chain = Chain(shorter, looser, switchable=False)
    values = length * (frame.samples.shape[-1] // acquisition.frame_length)
    parts: list[NDArray[Any]] = [
        np.ascontiguousarray(frame.samples[..., index * values : (index + 1) * values])
        for index in range(_PARTS)
    ]
    return [chain.process(part, frame.f_rev_hz) for part in parts][-1]


def settled(reading: Reading, in_parts: Reading, estimation: Estimation) -> Reading:
    """One plane's SETTLING reading, as OK if the record's parts settle on the same tune."""
    if reading.reason != Reason.SETTLING or in_parts.quality != Quality.OK:
        return reading
    if not are_same(reading, in_parts):
        return reading
    # The parts have learned the shape, which a first frame's sigma leaves open.
    reading = reading._replace(sigma=min(reading.sigma, in_parts.sigma))
    if reading.sigma > estimation.max_sigma:
        return reading._replace(reason=Reason.IMPRECISE)
    return reading._replace(quality=Quality.OK, reason=Reason.NONE)
