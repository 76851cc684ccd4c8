"""The floor of a mean spectrum, and its peaks: narrow lines, and broader bands.

The spectrum is searched in ever wider cells, each time against the running median of those.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import find_objects, label, median_filter

from preprocessing.arrays import Doubles

_FLOOR_CELLS = 65
_FEWEST_CELLS = 200  # with fewer, a whole passband would be a peak
_CELL_STEP = 4  # from one width of the cells to the next
_DYNAMIC_RANGE = 1e13  # in power; below it lies rounding, which is not noise
_SIGMAS_PER_DEVIATION = 1.48  # of normal noise, per median absolute deviation
_SEED_SIGMAS = 6.0  # noise reaches it once in 10^9 cells
_EDGE_SIGMAS = 1.5
_LEAST_SIGMA = 0.006  # of a power's cube root; a floor's own ripple of 0.5 dB is then no peak
_CORE_BINS = 2  # on each side of a line's highest, under the Hann window
_CORE_SHARE = 0.9  # of the power near a line
_SKIRT_BINS = 6
_SAME_BAND = 5.0  # a band that is not so many times as wide as the peaks on it is their whole

# The doubt of a peak's centre.
_LINE_SIGMA_BINS = 0.2
_SHAPE_SIGMA = 0.1  # of a band's width; sidebands are not all of one shape
_NOISE_SIGMA = 2.0  # of its width ÷ its significance


class Peak(NamedTuple):
    """Frequencies are in Hz."""

    centre: float
    sigma: float
    """Of the centre."""
    width: float
    """RMS; 0 for a line, which the spectrum does not resolve."""
    height_db: float
    """Over the floor."""
    significance: float
    """In sigmas of the noise."""

    @property
    def is_line(self) -> bool:
        """Whether it is as narrow as a tone."""
        return self.width == 0


def in_cells(values: np.ndarray, bins: int) -> Doubles:
    """The means of so many bins along the last axis. Any that are left over are dropped."""
    cells = values.shape[-1] // bins
    return np.asarray(values[..., : cells * bins].reshape(*values.shape[:-1], cells, bins).mean(-1))


def floor_of(power: Doubles) -> Doubles:
    """The noise under each bin. It follows a passband's edges, but no peak."""
    bins = max(len(power) // (2 * _FEWEST_CELLS), 1)
    return _spread(_running_floor(in_cells(power, bins)), bins, len(power))


def _running_floor(cells: Doubles) -> Doubles:
    floor = median_filter(cells, min(_FLOOR_CELLS, len(cells) // 2 | 1), mode="mirror")
    return np.asarray(floor + cells.max() / _DYNAMIC_RANGE + np.finfo(float).tiny)


def _spread(cells: Doubles, bins: int, length: int) -> Doubles:
    return np.interp(np.arange(length), (np.arange(len(cells)) + 0.5) * bins - 0.5, cells)


def find_peaks(power: Doubles, frequencies_hz: Doubles) -> list[Peak]:
    """The most significant first."""
    power = power.copy()  # from which the lines are taken out as they are found
    rest = power.copy()  # and from this, the bands too
    peaks: list[Peak] = []
    bins = 1
    while bins == 1 or len(power) // bins >= _FEWEST_CELLS:
        cells = in_cells(rest, bins)
        cell_floor = _running_floor(cells)
        sigmas = _sigmas(cells / cell_floor)
        floor = _spread(cell_floor, bins, len(power))
        for run in _raised_runs(sigmas):
            part = slice(run.start * bins, run.stop * bins)
            significance = float(sigmas[run].max())
            peak = _line(rest, floor, part, frequencies_hz, significance) if bins == 1 else None
            if peak is None:
                noise = _floor_beside(cell_floor, run)
                peak = _band(power, floor, part, frequencies_hz, significance, noise)
                peaks = _without_parts(peaks, peak)
            else:
                power[part] = floor[part]
            peaks.append(peak)
            rest[part] = floor[part]
        bins *= _CELL_STEP
    return sorted(peaks, key=lambda peak: -peak.significance)


def _sigmas(levels: Doubles) -> Doubles:
    """The cube root makes the noise of a power nearly normal."""
    excess = np.cbrt(levels) - 1
    sigma = _SIGMAS_PER_DEVIATION * float(np.median(np.abs(excess)))
    return np.asarray(excess / max(sigma, _LEAST_SIGMA))


def _raised_runs(sigmas: Doubles) -> list[slice]:
    """Those that reach the seed's level. One that the spectrum's end cuts off has no centre."""
    labels, _ = label(sigmas > _EDGE_SIGMAS)
    runs = find_objects(labels)
    seeded = (runs[number - 1] for number in np.unique(labels[sigmas > _SEED_SIGMAS]))
    return [run for (run,) in seeded if run.start > 1 and run.stop < len(sigmas) - 1]


def _floor_beside(floor: Doubles, run: slice) -> float:
    """A tall band's skirts raise the running median under it."""
    flanks = floor.take([run.start - _FLOOR_CELLS, run.stop + _FLOOR_CELLS], mode="clip")
    return float(min(floor[run].mean(), flanks.max()))


def _line(
    power: Doubles, floor: Doubles, part: slice, frequencies_hz: Doubles, significance: float
) -> Peak | None:
    """None if the run is wider than a tone."""
    top = part.start + int(power[part].argmax())
    core = slice(max(top - _CORE_BINS, 0), top + _CORE_BINS + 1)
    near = slice(max(top - _SKIRT_BINS, part.start), min(top + _SKIRT_BINS + 1, part.stop))
    excess = np.maximum(power[core] - floor[core], 0)
    if excess.sum() < _CORE_SHARE * (power[part] - floor[part]).sum():
        return None
    if np.sort(excess)[-3:].sum() < _CORE_SHARE * (power[near] - floor[near]).sum():
        return None
    return Peak(
        centre=float(np.average(frequencies_hz[core], weights=excess)),
        sigma=_LINE_SIGMA_BINS * float(frequencies_hz[1] - frequencies_hz[0]),
        width=0.0,
        height_db=10 * math.log10(power[top] / floor[top]),
        significance=significance,
    )


def _band(
    power: Doubles,
    floor: Doubles,
    part: slice,
    frequencies_hz: Doubles,
    significance: float,
    noise: float,
) -> Peak:
    bin_hz = float(frequencies_hz[1] - frequencies_hz[0])
    excess = power[part] - floor[part]
    centre = float(np.average(frequencies_hz[part], weights=excess))
    variance = np.average((frequencies_hz[part] - centre) ** 2, weights=excess)
    width = math.sqrt(max(variance, bin_hz**2 / 4))
    relative_sigma = math.hypot(_SHAPE_SIGMA, _NOISE_SIGMA / significance)
    sigma = math.hypot(relative_sigma * width, _LINE_SIGMA_BINS * bin_hz)
    from_centre = np.abs(frequencies_hz[part] - centre)
    top = power[part][from_centre <= max(width / 2, from_centre.min())].mean()
    height_db = 10 * math.log10(max(top / noise, 1))
    return Peak(centre, sigma, width, height_db, significance)


def _without_parts(peaks: list[Peak], band: Peak) -> list[Peak]:
    """Narrower cells may have found the band's top, or the two horns of a swinging tune."""
    inside = [p for p in peaks if not p.is_line and abs(p.centre - band.centre) < 3 * band.width]
    if not inside:
        return peaks
    span = max(p.centre + p.width for p in inside) - min(p.centre - p.width for p in inside)
    return [p for p in peaks if p not in inside] if 2 * band.width < _SAME_BAND * span else peaks
