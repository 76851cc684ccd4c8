"""What else is in the spectrum than the tracked sideband: a second tune, or interference."""

import math
from typing import NamedTuple

from estimators.beam.background import Background
from estimators.beam.cells import CELLS_PER_TUNE, LEAST_REACH_TUNE, Cells
from estimators.beam.drive_end import Collapse, TrustedPeak
from estimators.beam.rivals import RECENT_MEMORY, Rivals
from preprocessing.arrays import Floats
from preprocessing.kernels.jit import kernel
from preprocessing.kernels.state import State
from preprocessing.spectrum import Spectrum

_REACH_WIDTHS = 2.5  # RMS widths to either side, which hold 99 % of the track's own power
_LEARN_EVERY = 8  # frames; the background changes slowly, and learning it takes time
_TRUSTED_RIVAL = 0.6  # of the track's power; with more it is not clear which peak is the beam
_PROBATION_FRAMES = 100  # a burst of interference is not to take over from a beam that stays
_STAYING = 0.3  # of its earlier power, with which the peak that gave way is still there


class TrackedPeak(NamedTuple):
    """The track in one frame."""

    tune: float
    width: float
    """RMS, in tune."""
    is_new: bool
    is_lone_line: bool
    has_partner: bool
    is_clear: bool
    """Nothing but other peaks could still speak against it."""


class OtherPeaks(State):
    """Holds the track against its rivals, and against the background from earlier frames."""

    rival: float
    """The strongest other peak's power ÷ the track's; at least 1 during a probation."""
    remembered: float
    """The share of the track's power that was there while a trusted beam was elsewhere."""
    rivals: Rivals
    collapse: Collapse
    _trusted: TrustedPeak
    _background: Background
    _now: Cells

    _track_frames: int
    _track_excess: float
    """The running mean of its power above the floor."""
    _was_trusted: bool
    """The background has been learned beside this track."""

    _probation_frames: int
    """For so many more, a track that took over from a trusted one is not trusted itself."""
    _former_cell: int
    """Of the track that gave way."""
    _former_excess: float

    def __init__(self, low_tune_mask: float) -> None:
        self._background = Background(low_tune_mask)
        self._now = Cells()
        self.collapse = Collapse()
        self.forget_track()

    def forget_track(self) -> None:
        """Only the background stays."""
        self.rivals = Rivals()
        if not self.collapse.has_ended:  # else it may have been a drive
            self._trusted = TrustedPeak()
        self.collapse = Collapse()
        self._track_frames = 0
        self._track_excess = 0.0
        self._was_trusted = False
        self._probation_frames = 0

    def give_way(self) -> None:
        """The track is to go over to its rival."""
        self._probation_frames = _PROBATION_FRAMES if self._was_trusted else 0
        self._former_cell = self.rivals.track_cell
        self._former_excess = self._track_excess

    @kernel
    def update(self, x: Floats, w: Floats, spectrum: Spectrum, track: TrackedPeak) -> None:
        """Renew the public fields. `x` and `w` are folded from the sides that carry the tune."""
        reach = max(LEAST_REACH_TUNE, _REACH_WIDTHS * track.width, 2 * spectrum.resolution)
        centre = round(track.tune * CELLS_PER_TUNE)
        half = round(reach * CELLS_PER_TUNE)
        self._now.fill(x, w)
        self.rivals.update(self._now, centre, half, track.is_new)
        self.rival = self.rivals.strongest

        own = self._now.around(centre, half)
        self.collapse.update(own)
        if track.is_new:
            self._track_frames = 0
            self._was_trusted = False
        self._track_frames += 1
        gain = max(1 / self._track_frames, 1 - RECENT_MEMORY)
        self._track_excess += gain * (own.power - self._track_excess)

        self._background.locate(spectrum, track.tune)
        earlier = self._background.excess_at_track(reach, own.samples, track.is_lone_line)
        # The running mean lags when the beam goes, so this frame bounds it, with two sigmas.
        present = min(self._track_excess, own.power + 2 * math.sqrt(own.samples))
        self.remembered = earlier / max(present, 1e-6)
        may_be_tune = earlier > 0 and track.is_clear and not track.is_lone_line
        if may_be_tune and self._trusted.was_drive(self._now, centre, present, track.has_partner):
            self._background.forget_at_track(reach)

        is_trusted = track.is_clear and max(self.rival, self.remembered) < _TRUSTED_RIVAL
        if is_trusted:
            self._trusted.follow(centre, half, self._track_excess)
        if self._probation_frames:
            self._continue_probation(track.width)
        elif is_trusted and self._track_frames % _LEARN_EVERY == 0:
            self._was_trusted = True
            self._background.learn(self._now, spectrum, reach)

    @kernel
    def _continue_probation(self, width: float) -> None:
        """The peak that gave way counts as a full rival, unless it has gone."""
        half = round(max(LEAST_REACH_TUNE, _REACH_WIDTHS * width) * CELLS_PER_TUNE)
        still_there = self.rivals.recent_excess(self._former_cell, half)
        if self._former_excess > 0 and still_there > _STAYING * self._former_excess:
            self._probation_frames -= 1
            self.rival = max(self.rival, 1.0)
        else:
            self._probation_frames = 0
