"""Whether the signal disputes the given f_rev, from its harmonics and its sidebands together.

A wrong f_rev does not show in every frame, so a dispute stands until something clears it.
"""

import math
from collections.abc import Sequence

from estimators.base import Estimate
from preprocessing.f_rev.check import HARMLESS_TUNE, HarmonicFindings, Suspect

_PROVING_FRAMES = 16  # in a row. A ramp carries a harmonic past another's place in far fewer
_RAMP_PROVING_FRAMES = 4  # sidebands that do not follow a steep ramp part within as many
_LASTING_FRAMES = 8  # of contradiction; stray lines can make a comb for a frame or two
_OWN_WIDTHS = 4.0  # RMS widths, within which a peak is part of the tracked sideband
_LEAST_OWN_TUNE = 5e-3  # the same for a narrow sideband, which has satellites
_JUMP_RATIO = 2.0  # to the step before. A ramp gathers pace more gently
_RACING_STEP = 2e-3  # tune per frame. So a missed ramp moves it, while old means still show a pair
_JUMPED = "f_rev has jumped, and the sidebands have not yet confirmed it"
_SIDEBANDS_DISAGREE = "the sidebands do not fold onto one tune with this f_rev"


def _is_own_sideband(suspect: Suspect, estimate: Estimate) -> bool:
    reach = max(_OWN_WIDTHS * estimate.beam.width, _LEAST_OWN_TUNE)
    return abs(suspect.tune - estimate.tune) < reach


class FRevDispute:
    """The planes share one f_rev, and so one dispute. Call `has_jumped`, then `weigh`."""

    def __init__(self) -> None:
        self._given_hz = math.nan
        self._step_hz = 0.0
        self.has_pair = False
        """Whether two sidebands of the last frame agreed on the tune."""
        self.clear()

    def clear(self) -> None:
        """There is another beam or another f_rev, or the operator has ruled out the cause."""
        self._standing = ""
        self._contradicted_frames = 0
        self._quiet_frames = 0
        self._proved_frames = 0
        self._proved_error = 0.0
        self._was_proved = False
        self._needed_frames = _PROVING_FRAMES

    def has_jumped(self, given_hz: float, periods: int, harmonic: float) -> bool:
        """Whether the given f_rev has just left its course, by enough to move the tune.

        What was held for or against the old value is then void. A beam whose two sidebands have
        just confirmed that value cannot have jumped, so they must prove the new one.
        """
        step_hz = abs(given_hz - self._given_hz) / periods
        jump_tune = harmonic * (step_hz - _JUMP_RATIO * self._step_hz) * periods / given_hz
        if self._standing == _JUMPED and _JUMP_RATIO * step_hz > self._step_hz > 0:
            self._needed_frames = _RAMP_PROVING_FRAMES  # it was a ramp's first step
        self._given_hz = given_hz
        self._step_hz = 0.0 if math.isnan(step_hz) else step_hz
        if jump_tune > HARMLESS_TUNE:
            self.clear()
            if self.has_pair:
                self._contradict(_JUMPED)
            return True
        return False

    def weigh(
        self, harmonics: HarmonicFindings, estimates: Sequence[Estimate], harmonic: float
    ) -> str:
        """What speaks against this frame's f_rev, in words. `harmonic` is the band's highest."""
        contradiction = harmonics.contradiction
        self.has_pair = False
        has_settled_pair = False
        for estimate in estimates:
            self.has_pair |= estimate.beam.is_confirmed
            is_racing = abs(estimate.step) > _RACING_STEP
            is_calm = estimate.beam.is_settled and not is_racing
            has_settled_pair |= estimate.beam.is_confirmed and is_calm
            if estimate.beam.has_gap or estimate.beam.has_parted:
                contradiction = contradiction or _SIDEBANDS_DISAGREE
        if contradiction:
            self._contradict(contradiction)
        else:
            self._count_towards_clearing(harmonics, has_settled_pair, harmonic)
        if self._standing or self.has_pair:  # a pair proves that a lone line is no harmonic
            return self._standing
        for suspect in harmonics.suspects:
            if not any(_is_own_sideband(suspect, estimate) for estimate in estimates):
                return suspect.words
        return ""

    def _contradict(self, words: str) -> None:
        self._standing = words
        self._needed_frames = _PROVING_FRAMES
        self._contradicted_frames += 1
        self._quiet_frames = 0
        self._proved_frames = 0

    def _count_towards_clearing(
        self, harmonics: HarmonicFindings, has_pair: bool, harmonic: float
    ) -> None:
        """Proof clears a dispute. Mere silence clears only a brief one of an unproved f_rev."""
        self._quiet_frames += 1
        is_proved = harmonics.is_proved or harmonics.error or has_pair
        is_steady = abs(harmonics.error - self._proved_error) * harmonic < HARMLESS_TUNE
        if is_proved and is_steady:
            self._proved_frames += 1
        else:
            self._proved_frames = 0
            self._proved_error = harmonics.error
        is_cleared = self._proved_frames >= self._needed_frames
        self._was_proved |= is_cleared
        is_brief = self._contradicted_frames < _LASTING_FRAMES and not self._was_proved
        if is_cleared or (is_brief and self._quiet_frames >= _PROVING_FRAMES):
            self._standing = ""
            self._contradicted_frames = 0
