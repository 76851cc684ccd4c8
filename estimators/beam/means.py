"""A running mean spectrum of each side, aligned on the track. Lengths are in bins."""

import math
from typing import NamedTuple

import numpy as np

from estimators.beam.alignment import Alignment
from estimators.beam.side_table import SideTable, row_of
from estimators.sideband.boxes import best_peak, running_sums
from estimators.sideband.exciter import Exciter, harmonic_of
from estimators.sideband.fit import Fit, fit_sideband
from estimators.sideband.outline import Outline, outline_of
from estimators.sideband.partners import Sideband
from estimators.sideband.resonator import may_be_resonator
from estimators.sideband.shape import AREA, CENTRE, Blur, noise_area, whole_width
from preprocessing.arrays import Doubles, FloatRows, Floats
from preprocessing.kernels.jit import clear, f32, kernel
from preprocessing.kernels.lanes import aligned_zeros
from preprocessing.kernels.state import State
from preprocessing.spectrum import MAX_SIDES, Sides, Spectrum

BINNING_VARIANCE = 1 / 6
"""What one linear interpolation adds to a shape, in bins squared."""
CONVERGING_FRAMES = 8
"""In which new shapes, and a new correction of f_rev, may still move."""
LARGEST_PARTNER_OFFSET = 0.1
"""In tune: how far from the track a small error of f_rev, or a leak, is looked for."""
_MEMORY = 0.99  # per frame, so that the means hold 100 frames
_FADED_FRAMES = 4  # the weight that is left to the past when the beam changes


class _RowFit(NamedTuple):
    """The part of a `Sideband` that a kernel finds."""

    shape: Doubles
    fit: Fit
    offset: float
    width: float
    outline: Outline
    may_be_resonator: bool


@kernel
def _add_shifted(values: Floats, shift: float, share: float, mean: Floats) -> None:
    """mean[k] ← memory × mean[k] + share × values[k − shift], interpolated linearly."""
    bins = len(mean)
    for k in range(bins):
        mean[k] = mean[k] * f32(_MEMORY) + f32(1e-20)  # subnormal floats would be slow
    whole = math.floor(shift)
    lower_share = f32(share * (shift - whole))
    upper_share = f32(share * (1 - (shift - whole)))
    first = max(whole + 1, 0)
    stop = max(min(whole + bins, bins), 0)
    target = mean[first:stop]
    source = values[first - whole - 1 :]
    for k in range(len(target)):
        target[k] += lower_share * source[k] + upper_share * source[k + 1]


class MeanSpectra(State):
    """Sums the frames, and fits one side of the sum on request."""

    frames: int
    """How many were added since the beam last changed."""
    centre: float
    """The bin of the last frame that was put on the origins."""
    track: float
    """The bin of that frame's track."""
    mean_track: float
    """Where the track has been in the means, as an offset from the origins."""
    blur: Blur
    """Of the means, at the last `prepare_fit`."""
    _x: FloatRows
    """(MAX_SIDES, bins), like `_w`."""
    _w: FloatRows
    _origins: Doubles
    """(MAX_SIDES,): the bin of each mean where its sideband is expected."""
    _alignment: Alignment
    _mean_square_sweep: float

    def __init__(self, bins: int, exciter: Exciter) -> None:
        self.bins = bins
        self.bins_per_tune = 2 * bins
        self._exciter = exciter
        self._x = aligned_zeros((MAX_SIDES, bins))
        self._w = aligned_zeros((MAX_SIDES, bins))
        self._origins = np.zeros(MAX_SIDES)
        self.restart()

    def restart(self) -> None:
        """Empty the means."""
        self._x.fill(0)
        self._w.fill(0)
        self._origins.fill(self.bins / 2)
        self._alignment = Alignment()
        self.frames = 0
        self.mean_track = 0.0
        self._mean_square_sweep = 0.0

    def fade(self, frames: int = _FADED_FRAMES) -> None:
        """Scale the means down to the weight of so many frames, so that new ones soon prevail."""
        if self.frames > frames:
            scale = frames * (1 - _MEMORY) / (1 - _MEMORY**self.frames)
            self._x *= scale
            self._w *= scale
            self.frames = frames

    @kernel
    def start_row(self, row: int, neighbour: int) -> None:
        """Start a side that is new in the band: empty, and with its neighbour's origin."""
        self._origins[row] = self._origins[neighbour]
        clear(self._x[row])
        clear(self._w[row])

    @kernel
    def add(
        self, sides: Sides, sweep: float, track: float, sigma: float, share: float, spacing: float
    ) -> None:
        """Add a share of a frame, whose track has this sigma and whose satellites this spacing."""
        self.track = track
        self.centre = self._alignment.centre(track, sigma, spacing)
        for index in range(len(sides.x)):
            row = row_of(sides.first + index)
            shift = self._origins[row] - self.centre
            _add_shifted(sides.x[index], shift, share, self._x[row])
            _add_shifted(sides.w[index], shift, share, self._w[row])
        self.frames += 1
        gain = max(1 / self.frames, 1 - _MEMORY)
        self._mean_square_sweep += gain * (sweep**2 - self._mean_square_sweep)
        self.mean_track += gain * (track - self.centre - self.mean_track)

    def move_origin(self, side: int, change: float) -> None:
        """Expect a side's sideband so much further up in its mean."""
        self._origins[side % MAX_SIDES] += change

    def move_alignment(self, change: float) -> None:
        """A fit has found the sidebands this far from where the frames were put."""
        self._alignment.move(change)
        self.mean_track -= change

    @kernel
    def sweep(self) -> float:
        """The RMS of how far the sideband has moved within each frame."""
        return math.sqrt(self._mean_square_sweep)

    @kernel
    def frame_noise_area(self, width: float, sidebands: int) -> float:
        """As `shape.noise_area`, with the blur of the means."""
        return noise_area(width, self.blur, sidebands)

    def prepare_fit(self, frame_blur: Blur) -> None:
        """Work out `blur` from that of one frame."""
        self.blur = Blur(
            variance=frame_blur.variance + BINNING_VARIANCE,
            sweep=math.sqrt(self._mean_square_sweep),
            resolution=frame_blur.resolution,
            worth=frame_blur.worth,
        )

    def fit_side(
        self, spectrum: Spectrum, table: SideTable, side: int, span: float = 0.0
    ) -> Sideband:
        """The sideband on the track or, with a `span`, the clearest one within it."""
        found = self._fit_row(table, side % MAX_SIDES, span)
        fit = found.fit
        per_tune = self.bins_per_tune
        harmonic = harmonic_of(side, (self.centre + found.offset) / per_tune)
        return Sideband(
            side=side,
            shape=found.shape,
            area=float(found.shape[AREA]),
            area_sigma=fit.area_sigma,
            offset=found.offset,
            offset_sigma=fit.centre_sigma,
            width=found.width,
            satellite_doubt=fit.satellite_doubt,
            evidence=fit.evidence,
            is_whole=fit.is_whole,
            f_rev_slope=(-harmonic if side % 2 else harmonic) * per_tune,
            is_excited=self._exciter.covers(harmonic, found.width / per_tune, spectrum.f_rev_hz),
            outline=found.outline,
            may_be_resonator=found.may_be_resonator,
        )

    @kernel
    def _fit_row(self, table: SideTable, row: int, span: float) -> _RowFit:
        x = self._x[row]
        w = self._w[row]
        origin = self._origins[row]
        sums = running_sums(x, w)
        start = origin
        if span:
            shortest_box = 2 * self.blur.resolution
            longest_box = min(span, LARGEST_PARTNER_OFFSET * 2 * len(x))
            start = best_peak(sums, origin, span, (shortest_box, longest_box))
        shape, fit = fit_sideband(x, w, sums, self.blur, start, table.shapes[row])
        return _RowFit(
            shape=shape,
            fit=fit,
            offset=shape[CENTRE] - origin,
            width=whole_width(shape, self.blur),
            outline=outline_of(sums, shape, self.blur),
            may_be_resonator=may_be_resonator(sums, shape, self.blur, fit.evidence),
        )
