"""Whose tune is a peak? Coupling shows each tune in both planes, but more strongly in its own.

Both planes' powers are summed along each plane's track. Each is measured against its own noise
floor, so that the gains of the two signals do not matter.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from estimators.base import Estimate
from preprocessing.kernels.jit import kernel
from preprocessing.kernels.state import State
from preprocessing.plane_stages import PlaneStages
from preprocessing.spectrum import NO_STRETCH

_MEMORY = 0.9  # per frame; it averages the speckle of a narrow sideband
_STRONGER = 1.4  # a power ratio. Closer than this, the two planes have the same tune
_SEEN_SIGMAS = 3.0  # above the noise; a peak's source in the other plane is far above this
_SURE_SIGMAS = 2.0  # of the difference of two powers
_SUDDEN_SIGMAS = 3.0  # the same in one frame, which is tested anew a thousand times a second
_CORE_WIDTHS = 2.0  # RMS widths, within which the powers are compared: 95 % of a Gaussian
_SKIRT_WIDTHS = 4.0  # RMS widths, within which a copy is hidden: even a strong one ends there
_LEAST_SKIRT = 4e-3  # tune; a narrow sideband may have satellites that far
_OVERLAP = 0.75  # of two skirts: one's core begins to reach into the other
_HARMLESS_SHARE = 0.1  # of a sideband's power: an overlapping copy pulls it by about one sigma
_KNOWN_FRAMES = 3  # for a track's coupling; fewer frames give it mostly speckle
_LOCKED = 0.5  # the probability of a sideband at the track: more likely than not


class Powers(NamedTuple):
    """Above the floor, near one track: in its own plane, and in the other."""

    own: float
    other: float
    own_variance: float
    other_variance: float
    noise_variance: float
    """Of either, if there were no peak."""


@kernel
def _lead_sigmas(powers: Powers, ratio: float) -> float:
    """By how many standard deviations the own power is over `ratio` times the other."""
    variance = powers.own_variance + ratio**2 * powers.other_variance
    return (powers.own - ratio * powers.other) / math.sqrt(variance + 1e-9)


@kernel
def _sum_near(
    own: PlaneStages, other: PlaneStages, tune: float, reach: float, is_line: bool
) -> Powers:
    """Σ weight × (power ÷ floor − 1) over the bins within `reach` of the tune, on every side."""
    start = own.spectrum.first_harmonic
    step = own.spectrum.resolution
    bins = len(own.all_power)
    own_sum = other_sum = own_variance = other_variance = samples = 0.0
    for side in range(math.floor(2 * start), math.floor(2 * (start + bins * step)) + 1):
        centre = (side + 1) // 2 + (1 - 2 * (side % 2)) * tune
        first = max(math.ceil((centre - reach - start) / step), 0)
        stop = min(math.floor((centre + reach - start) / step) + 1, bins)
        for k in range(first, stop):
            here = own.all_power[k]
            there = other.all_power[k]
            weight = min(own.all_weight[k], other.all_weight[k])
            samples += weight
            own_sum += weight * (here - 1)
            other_sum += weight * (there - 1)
            # A random power's mean square is twice its variance; a line only beats with noise.
            own_variance += weight * (2 * here if is_line else 0.5 * here * here)
            other_variance += weight * (2 * there if is_line else 0.5 * there * there)
    return Powers(own_sum, other_sum, own_variance, other_variance, samples)


class TrackOwnership(State):
    """What both planes show along one plane's track."""

    is_foreign: bool
    """The track may be on the other plane's tune, or pulled by it."""
    coupled_sideband: tuple[float, float]
    """The tune and the reach of the copy that is to be hidden from this plane's next frame."""
    plane: PlaneStages
    tune: float
    step: float
    width: float
    is_line: bool
    is_new: bool
    is_locked: bool
    skirt: float
    now: Powers
    lately: Powers
    frames: float
    """How many are in `lately`."""
    coupling: float
    """Its power in the other plane ÷ that in its own, when it was last seen alone there, or NaN."""

    def __init__(self, plane: PlaneStages) -> None:
        self.plane = plane
        self.coupling = math.nan

    def take(self, estimate: Estimate) -> None:
        """The track of this frame."""
        self.tune = estimate.tune
        self.step = 0.0 if math.isnan(estimate.step) else estimate.step
        self.width = estimate.beam.width
        self.is_line = estimate.is_line
        self.is_new = estimate.age <= 1
        self.is_locked = estimate.presence * estimate.share > _LOCKED

    @kernel
    def _add_frame(self, other: PlaneStages) -> None:
        self.skirt = max(_SKIRT_WIDTHS * self.width, _LEAST_SKIRT)
        if not self.is_locked:
            self.lately = Powers(0.0, 0.0, 0.0, 0.0, 0.0)
            self.frames = 0.0
            return
        reach = _CORE_WIDTHS * max(self.width, self.plane.spectrum.resolution)
        now = _sum_near(self.plane, other, self.tune, reach, self.is_line)
        # What the plane held before says nothing for a peak that is now the other's.
        is_weaker_now = _lead_sigmas(now, 1 / _STRONGER) < -_SUDDEN_SIGMAS
        memory = 0.0 if self.is_new or is_weaker_now else _MEMORY
        before = self.lately
        self.now = now
        self.frames = 1 + memory * self.frames
        self.lately = Powers(
            own=now.own + memory * before.own,
            other=now.other + memory * before.other,
            own_variance=now.own_variance + memory**2 * before.own_variance,
            other_variance=now.other_variance + memory**2 * before.other_variance,
            noise_variance=now.noise_variance + memory**2 * before.noise_variance,
        )

    @kernel
    def _learn_coupling(self, did_overlap: bool) -> None:
        if did_overlap and self.is_locked:
            self.lately = self.now
            self.frames = 1.0
        lately = self.lately
        if self.frames > _KNOWN_FRAMES and _lead_sigmas(lately, _STRONGER) > _SURE_SIGMAS:
            self.coupling = (lately.other + math.sqrt(lately.noise_variance)) / lately.own

    @kernel
    def _may_be_foreign(self, neighbour: "TrackOwnership", does_overlap: bool) -> bool:
        lately = self.lately
        if lately.other <= _SEEN_SIGMAS * math.sqrt(lately.noise_variance):
            return False
        if does_overlap and not math.isnan(neighbour.coupling):
            copied = neighbour.coupling * neighbour.lately.own / neighbour.frames
            return copied > _HARMLESS_SHARE * lately.own / self.frames
        return _lead_sigmas(lately, 1 / _STRONGER) < _SURE_SIGMAS

    @kernel
    def _copy_to_hide(self, owner: "TrackOwnership", distance: float) -> tuple[float, float]:
        lately = owner.lately
        is_in_both = min(lately.own, lately.other) > _SEEN_SIGMAS * math.sqrt(lately.noise_variance)
        is_weaker_here = _lead_sigmas(lately, _STRONGER) >= _SURE_SIGMAS
        # Where there is no track, even a faint copy might be found in time.
        may_mislead = is_weaker_here and (is_in_both or not self.is_locked)
        reach = owner.skirt + abs(owner.step) + 2 * self.plane.spectrum.resolution
        cuts_own_sideband = distance < reach + self.skirt and not self.is_foreign
        if may_mislead and not cuts_own_sideband:
            return owner.tune + owner.step, reach
        return NO_STRETCH


class Ownership(State):
    """Holds the two planes' tracks against each other. `tracks` has what it finds for each."""

    _first: TrackOwnership
    _second: TrackOwnership
    _did_overlap: bool

    def __init__(self, planes: Sequence[PlaneStages]) -> None:
        self.tracks = [TrackOwnership(plane) for plane in planes]
        self._first, self._second = self.tracks

    def update(self, estimates: Sequence[Estimate]) -> None:
        """Take each plane's estimate of the frame that the front end holds."""
        for track, estimate in zip(self.tracks, estimates, strict=True):
            track.take(estimate)
        self._compare()

    @kernel
    def _compare(self) -> None:
        first = self._first
        second = self._second
        first._add_frame(second.plane)
        second._add_frame(first.plane)
        distance = abs(first.tune - second.tune) if first.is_locked and second.is_locked else 1.0
        does_overlap = distance < _OVERLAP * (first.skirt + second.skirt)
        if not does_overlap:
            first._learn_coupling(self._did_overlap)
            second._learn_coupling(self._did_overlap)
        self._did_overlap = does_overlap
        first.is_foreign = first._may_be_foreign(second, does_overlap)
        second.is_foreign = second._may_be_foreign(first, does_overlap)
        first.coupled_sideband = first._copy_to_hide(second, distance)
        second.coupled_sideband = second._copy_to_hide(first, distance)
