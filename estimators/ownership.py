"""Whose tune is a peak? Coupling shows each tune in both planes, but more strongly in its own.

Both planes' powers are summed along each plane's track. Each is measured against its own noise
floor, so that the gains of the two signals do not matter.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from estimators.base import Estimate
from preprocessing.jit import kernel
from preprocessing.spectrum import Advice, Floats, Spectrum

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

Band = tuple[Floats, Floats]
"""Power ÷ floor, and the independent samples in each bin."""


class Powers(NamedTuple):
    """Above the floor, near one track: in its own plane, and in the other."""

    own: float = 0.0
    other: float = 0.0
    own_variance: float = 0.0
    other_variance: float = 0.0
    noise_variance: float = 0.0
    """Of either, if there were no peak."""

    @property
    def is_in_both(self) -> bool:
        return min(self.own, self.other) > _SEEN_SIGMAS * math.sqrt(self.noise_variance)

    def lead(self, ratio: float) -> float:
        """By how many standard deviations the own power is over `ratio` times the other."""
        variance = self.own_variance + ratio**2 * self.other_variance
        return (self.own - ratio * self.other) / math.sqrt(variance + 1e-9)


@kernel
def _sum_near(
    own: Band, other: Band, axis: tuple[float, float], tune: float, reach: float, is_line: bool
) -> tuple[float, float, float, float, float]:
    """The fields of Powers, over every side. Bin k lies at axis[0] + k × axis[1] times f_rev."""
    (start, step), bins = axis, len(own[0])
    own_sum = other_sum = own_variance = other_variance = samples = 0.0
    for side in range(math.floor(2 * start), math.floor(2 * (start + bins * step)) + 1):
        centre = (side + 1) // 2 + (1 - 2 * (side % 2)) * tune
        first = max(math.ceil((centre - reach - start) / step), 0)
        for k in range(first, min(math.floor((centre + reach - start) / step) + 1, bins)):
            weight, here, there = min(own[1][k], other[1][k]), own[0][k], other[0][k]
            samples += weight
            own_sum += weight * (here - 1)
            other_sum += weight * (there - 1)
            # A random power's mean square is twice its variance; a line only beats with noise.
            own_variance += weight * (2 * here if is_line else 0.5 * here * here)
            other_variance += weight * (2 * there if is_line else 0.5 * there * there)
    return own_sum, other_sum, own_variance, other_variance, samples


class _Track:
    """What both planes show along one plane's track."""

    def __init__(self) -> None:
        self.estimate = Estimate(math.nan, math.nan)
        self.is_locked = False
        self.now = self.lately = Powers()
        self._frames = 0.0
        self.coupling: float | None = None
        """Its power in the other plane ÷ that in its own, when it was last seen alone there."""

    @property
    def power(self) -> float:
        return self.lately.own / self._frames

    @property
    def skirt(self) -> float:
        return max(_SKIRT_WIDTHS * self.estimate.beam.width, _LEAST_SKIRT)

    def follow(self, estimate: Estimate, spectrum: Spectrum, own: Band, other: Band) -> None:
        self.estimate, self.is_locked = estimate, estimate.presence * estimate.share > _LOCKED
        if not self.is_locked:
            self.lately, self._frames = Powers(), 0.0
            return
        reach = _CORE_WIDTHS * max(estimate.beam.width, spectrum.resolution)
        axis = spectrum.first_harmonic, spectrum.resolution
        self.now = now = Powers(
            *_sum_near(own, other, axis, estimate.tune, reach, estimate.is_line)
        )
        before, memory = self.lately, _MEMORY * (estimate.age > 1)
        self._frames = 1 + memory * self._frames
        self.lately = Powers(
            now.own + memory * before.own,
            now.other + memory * before.other,
            now.own_variance + memory**2 * before.own_variance,
            now.other_variance + memory**2 * before.other_variance,
            now.noise_variance + memory**2 * before.noise_variance,
        )

    def forget_earlier_frames(self) -> None:
        if self.is_locked:
            self.lately, self._frames = self.now, 1.0

    def learn_coupling(self) -> None:
        lately = self.lately
        if self._frames > _KNOWN_FRAMES and lately.lead(_STRONGER) > _SURE_SIGMAS:
            self.coupling = (lately.other + math.sqrt(lately.noise_variance)) / lately.own

    def is_foreign(self, neighbour: "_Track | None") -> bool:
        """`neighbour` is the other plane's track, if the two sidebands overlap."""
        lately = self.lately
        if lately.other <= _SEEN_SIGMAS * math.sqrt(lately.noise_variance):
            return False
        if neighbour and neighbour.coupling is not None:
            return neighbour.coupling * neighbour.power > _HARMLESS_SHARE * self.power
        is_weaker_now = self.now.lead(1 / _STRONGER) < -_SUDDEN_SIGMAS
        return is_weaker_now or lately.lead(1 / _STRONGER) < _SURE_SIGMAS

    def shadow(self, resolution: float) -> tuple[float, float] | None:
        """The tune and the reach of any weaker copy in the other plane's next frame."""
        if self.lately.lead(_STRONGER) < _SURE_SIGMAS:
            return None
        step = 0.0 if math.isnan(self.estimate.step) else self.estimate.step
        return self.estimate.tune + step, self.skirt + abs(step) + 2 * resolution


class Ownership:
    """Judges each frame's two tracks, and hides each one's copy from the other plane."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._tracks, self._did_overlap = (_Track(), _Track()), False
        self._hidden: list[tuple[float, float] | None] = [None, None]

    def advise(self, advices: Sequence[Advice]) -> list[Advice]:
        return [
            advice._replace(other_plane=hidden) if hidden else advice
            for advice, hidden in zip(advices, self._hidden, strict=True)
        ]

    def update(
        self, estimates: Sequence[Estimate], spectra: Sequence[Spectrum], bands: Sequence[Band]
    ) -> tuple[bool, bool]:
        """For each plane, whether its track may be on the other plane's tune, or pulled by it."""
        x, y = self._tracks
        x.follow(estimates[0], spectra[0], bands[0], bands[1])
        y.follow(estimates[1], spectra[1], bands[1], bands[0])
        distance = abs(x.estimate.tune - y.estimate.tune) if x.is_locked and y.is_locked else 1.0
        overlap = distance < _OVERLAP * (x.skirt + y.skirt)
        for track in () if overlap else self._tracks:
            if self._did_overlap:
                track.forget_earlier_frames()
            track.learn_coupling()
        self._did_overlap = overlap
        is_foreign = x.is_foreign(y if overlap else None), y.is_foreign(x if overlap else None)
        for plane, (guest, owner) in enumerate(((x, y), (y, x))):
            # Where there is no track, even a faint copy might be found in time.
            may_mislead = owner.lately.is_in_both or not guest.is_locked
            shadow = owner.shadow(spectra[plane].resolution) if may_mislead else None
            cuts_own_sideband = shadow and distance < shadow[1] + guest.skirt
            self._hidden[plane] = None if cuts_own_sideband and not is_foreign[plane] else shadow
        return is_foreign
