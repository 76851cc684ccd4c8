"""Go over the chain's readings of a recording, with what the whole of it shows."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from estimators.chain import Chain
from estimators.reading import Quality, Reading, Reason
from preprocessing.arrays import Doubles
from schottky_tune.recordings.recording import Frame, Recording
from schottky_tune.review import mains, record, slope
from schottky_tune.review.kick import LONGEST_RECORD

_OF_THE_SAMPLES = (Reason.BAD_SAMPLES, Reason.FROZEN, Reason.FAILURE, Reason.F_REV_INVALID)
"""Faults that cleaning would hide."""
_OF_A_SLOPE = (Reason.NO_SIDEBAND, Reason.SECOND_TUNE, Reason.CUT_OFF, Reason.FAINT)
"""Doubts that slow orbit noise raises, wherever the reading lies."""
_MAINS_NOTE = "A comb of mains harmonics is taken out of the samples."
_SLOPE_NOTE = "Slow orbit noise reaches past `low_tune_mask`, and is flattened."


class Exhibit(NamedTuple):
    """A frame, and what was made of it beforehand."""

    frame: Frame
    without_mains: Doubles | None = None
    """Channels × samples; None where there is no comb."""


class Reviewer:
    """Give `review` each of `exhibits` in turn. What it does is added to the recording's notes."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._acquisition = recording.settings.acquisition
        self._estimation = recording.settings.estimation
        self._chain_of_cleaned: Chain | None = None
        self._unseen_periods = 0
        self._surveys = self._survey()

    def exhibits(self) -> Iterator[Exhibit]:
        """The recording's frames."""
        frames = iter(self._recording)
        if not self._may_hold_mains():
            yield from map(Exhibit, frames)
            return
        per_block = math.ceil(mains.BLOCK_S / self._acquisition.period_s)
        block = list(itertools.islice(frames, per_block))
        while block:
            following = list(itertools.islice(frames, per_block))
            if len(following) < per_block:  # too short to stand alone
                block, following = block + following, []
            yield from self._without_mains(block)
            block = following

    def review(self, exhibit: Exhibit, reading: Reading) -> Reading:
        """The chain's reading of this frame, or a better founded one."""
        frame = exhibit.frame
        self._unseen_periods += frame.periods
        has_samples = not self._acquisition.spectra
        if self._recording.is_capture or not has_samples or reading.reason in _OF_THE_SAMPLES:
            return reading
        cleaned = exhibit.without_mains
        if cleaned is not None:
            self._note(_MAINS_NOTE)
            reading = self._read_cleaned(frame, cleaned)
        elif (flattened := self._without_slope(frame, reading)) is not None:
            cleaned = flattened
            reading = self._past_slope(frame, reading, cleaned)
        if self._recording.count > 1:
            return self._judge_frame(reading)
        if cleaned is not None:
            frame = frame._replace(samples=cleaned.reshape(frame.samples.shape))
        return self._judge_whole(frame, reading)

    def _survey(self) -> list[record.Survey]:
        """One for each plane of a turn-by-turn run of several frames; else none."""
        recording, acquisition = self._recording, self._acquisition
        is_short = recording.count * acquisition.frame_length <= LONGEST_RECORD
        is_cut_run = recording.count > 1 and recording.is_one_run and is_short
        if not (acquisition.turn_by_turn and is_cut_run and self._takes_every_line()):
            return []
        runs = np.hstack([_channels(frame) for frame in recording])[self._rows()]
        return list(map(record.survey, runs, acquisition.each_plane))

    def _judge_frame(self, reading: Reading) -> Reading:
        verdicts = [
            record.judge_frame(plane, found, self._acquisition.frame_length)
            for plane, found in zip(reading.planes, self._surveys, strict=False)
        ]
        if not any(verdict.note for verdict in verdicts):
            return reading
        for verdict in verdicts:
            self._note(verdict.note)
        return _joined([verdict.reading for verdict in verdicts])

    def _may_hold_mains(self) -> bool:
        acquisition = self._acquisition
        is_slow = mains.RATES_HZ[0] <= acquisition.rate_hz <= mains.RATES_HZ[1]
        is_one_run = self._recording.is_one_run and acquisition.frame_period is None
        return is_slow and is_one_run and not acquisition.is_iq and acquisition.channels <= 2

    def _without_mains(self, block: list[Frame]) -> Iterator[Exhibit]:
        acquisition = self._acquisition
        runs = np.hstack([_channels(frame) for frame in block])
        has_comb = False
        for run in runs:
            cleaned = mains.without_mains(run, acquisition.rate_hz, acquisition.keeps_lines)
            if cleaned is not None:
                run[:], has_comb = cleaned, True
        for frame, part in zip(block, np.hsplit(runs, len(block)), strict=True):
            yield Exhibit(frame, part if has_comb else None)

    def _without_slope(self, frame: Frame, reading: Reading) -> Doubles | None:
        """Only where a plane's reading may suffer from it."""
        if not self._acquisition.turn_by_turn or self._acquisition.channels > 2:
            return None
        if not any(self._stuck_planes(reading)):
            return None
        runs, has_slope = _channels(frame), False
        for index, plane in zip(self._rows(), self._acquisition.each_plane, strict=True):
            if (flattened := slope.without_slope(runs[index], plane.searched_tunes[0])) is not None:
                runs[index], has_slope = flattened, True
        return runs if has_slope else None

    def _stuck_planes(self, reading: Reading) -> list[bool]:
        return [
            plane.reason in _OF_A_SLOPE
            or (
                plane.quality != Quality.OK
                and plane.tune < settings.searched_tunes[0] + slope.EDGE_TUNE
            )
            for plane, settings in zip(reading.planes, self._acquisition.each_plane, strict=True)
        ]

    def _past_slope(self, frame: Frame, reading: Reading, flattened: Doubles) -> Reading:
        self._note(_SLOPE_NOTE)
        planes, are_stuck = list(reading.planes), self._stuck_planes(reading)
        for index, new in enumerate(self._read_cleaned(frame, flattened).planes):
            if not are_stuck[index] or math.isnan(new.tune):
                continue
            if slope.stands_out(flattened[self._rows()[index]], new.tune):
                planes[index] = new
        return _joined(planes)

    def _read_cleaned(self, frame: Frame, runs: Doubles) -> Reading:
        """By a chain of its own, so that the first still checks the samples as they were taken."""
        if self._chain_of_cleaned is None:
            unclipped = self._acquisition.model_copy(update={"clip_level": None})
            self._chain_of_cleaned = Chain(unclipped, self._estimation, switchable=False)
        periods, self._unseen_periods = self._unseen_periods, 0
        samples = np.ascontiguousarray(runs.reshape(frame.samples.shape))
        return self._chain_of_cleaned.process(
            samples, frame.f_rev_hz, periods, frame.f_rev_sigma_hz
        )

    def _judge_whole(self, frame: Frame, reading: Reading) -> Reading:
        planes = list(reading.planes)
        if self._acquisition.turn_by_turn and self._takes_every_line():
            planes = self._judge_turns(frame, planes)
        if any(plane.reason == Reason.SETTLING for plane in planes):
            in_parts = record.read_in_parts(frame, self._acquisition, self._estimation)
            for index, part in enumerate(in_parts.planes if in_parts else ()):
                planes[index] = record.settled(planes[index], part, self._estimation)
        return _joined(planes)

    def _takes_every_line(self) -> bool:
        """Only the chain knows the electrodes, and what the user has ruled out."""
        given = self._acquisition
        ruled_out = given.notches, given.exciter_band, given.exciter_tunes, given.reference_spectrum
        return given.channels <= 2 and not any(ruled_out)

    def _judge_turns(self, frame: Frame, planes: list[Reading]) -> list[Reading]:
        runs = _channels(frame)[self._rows()]
        verdicts = [
            record.judge_turns(plane, turns, settings, self._estimation)
            for plane, turns, settings in zip(
                planes, runs, self._acquisition.each_plane, strict=True
            )
        ]
        judged = [verdict.reading for verdict in verdicts]
        for verdict in verdicts:
            self._note(verdict.note)
        if len(judged) == 1 or not record.are_same(*judged):
            return judged
        doubted = [new._replace(quality=Quality.WEAK, reason=Reason.OTHER_PLANE) for new in judged]
        return [
            doubt if new.quality < old.quality else new
            for doubt, new, old in zip(doubted, judged, planes, strict=True)
        ]

    def _rows(self) -> list[int]:
        """The channel of each measured plane."""
        has_two = self._acquisition.channels == 2
        return [int(has_two and plane.plane == "y") for plane in self._acquisition.each_plane]

    def _note(self, note: str) -> None:
        if note and note not in self._recording.notes:
            self._recording.notes.append(note)


def _channels(frame: Frame) -> Doubles:
    """A copy, as channels × samples."""
    return np.atleast_2d(frame.samples).real.astype(float)


def _joined(planes: list[Reading]) -> Reading:
    return planes[0]._replace(y=planes[1]) if planes[1:] else planes[0]
