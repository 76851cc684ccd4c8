"""Whose tune is a peak? Coupling shows each tune in both planes, but more strongly in its own.

Both planes' powers are summed along each plane's track. Each is measured against its own noise
floor, so that the gains of the two signals do not matter.
"""

import math
from typing import NamedTuple

from estimators.base import Estimate
from preprocessing.kernels.jit import kernel
from preprocessing.kernels.state import State
from preprocessing.plane_stages import PlaneStages

_MEMORY = 0.9  # per frame; it averages the speckle of a narrow sideband
_STRONGER = 1.4  # a power ratio. Closer than this, the two planes have the same tune
_SEEN_SIGMAS = 3.0  # above the noise; a peak's source in the other plane is far above this
_SURE_SIGMAS = 2.0  # of the difference of two powers
_SUDDEN_SIGMAS = 3.0  # the same in one frame, which is tested anew a thousand times a second
_CORE_WIDTHS, _SKIRT_WIDTHS = 2.0, 4.0  # RMS widths: where power is compared, and hidden
_LEAST_SKIRT = 4e-3  # tune
_OVERLAP = 0.75  # of two skirts: one's core begins to reach into the other
_HARMLESS_SHARE = 0.1  # of a sideband's power: an overlapping copy pulls it by about one sigma
_KNOWN_FRAMES = 3  # for a track's coupling
_LOCKED = 0.5  # the probability of a sideband at the track
_NOTHING = (0.0, 0.0)

Seen = tuple[float, float, float, float, int, bool]
"""An estimate's tune and step, the chance of a sideband there, and its width, age and is_line."""


class Powers(NamedTuple):
    """Above the floor, near one track: in its own plane, and in the other."""

    own: float
    other: float
    own_variance: float
    other_variance: float
    noise_variance: float
    """Of either, if there were no peak."""


@kernel
def _lead(powers: Powers, ratio: float) -> float:
    """By how many standard deviations the own power is over `ratio` times the other."""
    variance = powers.own_variance + ratio**2 * powers.other_variance
    return (powers.own - ratio * powers.other) / math.sqrt(variance + 1e-9)


@kernel
def _sum_near(
    own: PlaneStages, other: PlaneStages, tune: float, reach: float, is_line: bool
) -> Powers:
    """Over every side."""
    start, step, bins = own.spectrum.first_harmonic, own.spectrum.resolution, len(own.all_power)
    own_sum = other_sum = own_variance = other_variance = samples = 0.0
    for side in range(math.floor(2 * start), math.floor(2 * (start + bins * step)) + 1):
        centre = (side + 1) // 2 + (1 - 2 * (side % 2)) * tune
        first = max(math.ceil((centre - reach - start) / step), 0)
        for k in range(first, min(math.floor((centre + reach - start) / step) + 1, bins)):
            here, there = own.all_power[k], other.all_power[k]
            weight = min(own.all_weight[k], other.all_weight[k])
            samples += weight
            own_sum += weight * (here - 1)
            other_sum += weight * (there - 1)
            # A random power's mean square is twice its variance; a line only beats with noise.
            own_variance += weight * (2 * here if is_line else 0.5 * here * here)
            other_variance += weight * (2 * there if is_line else 0.5 * there * there)
    return Powers(own_sum, other_sum, own_variance, other_variance, samples)


class _Track(State):
    """What both planes show along one plane's track."""

    plane: PlaneStages
    tune: float
    step: float
    skirt: float
    is_locked: bool
    now: Powers
    lately: Powers
    frames: float
    coupling: float
    """Its power in the other plane ÷ that in its own, when it was last seen alone there, or NaN."""

    def __init__(self, plane: PlaneStages) -> None:
        self.plane, self.coupling, plane.hidden = plane, math.nan, _NOTHING

    @kernel
    def follow(self, seen: Seen, other: PlaneStages) -> None:
        self.tune, step, chance, width, age, is_line = seen
        self.step, self.is_locked = 0.0 if math.isnan(step) else step, chance > _LOCKED
        self.skirt = max(_SKIRT_WIDTHS * width, _LEAST_SKIRT)
        if not self.is_locked:
            self.lately, self.frames = Powers(0.0, 0.0, 0.0, 0.0, 0.0), 0.0
            return
        reach = _CORE_WIDTHS * max(width, self.plane.spectrum.resolution)
        self.now = now = _sum_near(self.plane, other, self.tune, reach, is_line)
        # What the plane held before says nothing for a peak that is now the other's.
        is_weaker_now = _lead(now, 1 / _STRONGER) < -_SUDDEN_SIGMAS
        memory = _MEMORY if age > 1 and not is_weaker_now else 0.0
        before = self.lately
        self.frames = 1 + memory * self.frames
        self.lately = Powers(
            now.own + memory * before.own,
            now.other + memory * before.other,
            now.own_variance + memory**2 * before.own_variance,
            now.other_variance + memory**2 * before.other_variance,
            now.noise_variance + memory**2 * before.noise_variance,
        )

    @kernel
    def learn_coupling(self, did_overlap: bool) -> None:
        if did_overlap and self.is_locked:
            self.lately, self.frames = self.now, 1.0
        lately = self.lately
        if self.frames > _KNOWN_FRAMES and _lead(lately, _STRONGER) > _SURE_SIGMAS:
            self.coupling = (lately.other + math.sqrt(lately.noise_variance)) / lately.own

    @kernel
    def is_foreign(self, neighbour: "_Track", does_overlap: bool) -> bool:
        lately = self.lately
        if lately.other <= _SEEN_SIGMAS * math.sqrt(lately.noise_variance):
            return False
        if does_overlap and not math.isnan(neighbour.coupling):
            copied = neighbour.coupling * neighbour.lately.own / neighbour.frames
            return copied > _HARMLESS_SHARE * lately.own / self.frames
        return _lead(lately, 1 / _STRONGER) < _SURE_SIGMAS

    @kernel
    def hide(self, owner: "_Track", distance: float, is_foreign: bool) -> None:
        """From this plane's next frame, any weaker copy of the other plane's sideband."""
        lately = owner.lately
        is_in_both = min(lately.own, lately.other) > _SEEN_SIGMAS * math.sqrt(lately.noise_variance)
        # Where there is no track, even a faint copy might be found in time.
        may_mislead = (is_in_both or not self.is_locked) and _lead(
            lately, _STRONGER
        ) >= _SURE_SIGMAS
        reach = owner.skirt + abs(owner.step) + 2 * self.plane.spectrum.resolution
        cuts_own_sideband = distance < reach + self.skirt and not is_foreign
        is_hidden = may_mislead and not cuts_own_sideband
        self.plane.hidden = (owner.tune + owner.step, reach) if is_hidden else _NOTHING


def _seen(estimate: Estimate) -> Seen:
    chance = estimate.presence * estimate.share
    return estimate.tune, estimate.step, chance, estimate.beam.width, estimate.age, estimate.is_line


class Ownership(State):
    """Judges each frame's two tracks, and hides each one's copy from the other plane."""

    _x: _Track
    _y: _Track
    _did_overlap: bool

    def __init__(self, x: PlaneStages, y: PlaneStages) -> None:
        self._x, self._y = _Track(x), _Track(y)

    def reset(self) -> None:
        self._x, self._y, self._did_overlap = _Track(self._x.plane), _Track(self._y.plane), False

    def update(self, x: Estimate, y: Estimate) -> tuple[bool, bool]:
        """For each plane, whether its track may be on the other plane's tune, or pulled by it."""
        return self._update(_seen(x), _seen(y))

    @kernel
    def _update(self, seen_in_x: Seen, seen_in_y: Seen) -> tuple[bool, bool]:
        x, y = self._x, self._y
        x.follow(seen_in_x, y.plane)
        y.follow(seen_in_y, x.plane)
        distance = abs(x.tune - y.tune) if x.is_locked and y.is_locked else 1.0
        does_overlap = distance < _OVERLAP * (x.skirt + y.skirt)
        if not does_overlap:
            x.learn_coupling(self._did_overlap)
            y.learn_coupling(self._did_overlap)
        self._did_overlap = does_overlap
        is_foreign = x.is_foreign(y, does_overlap), y.is_foreign(x, does_overlap)
        x.hide(y, distance, is_foreign[0])
        y.hide(x, distance, is_foreign[1])
        return is_foreign
