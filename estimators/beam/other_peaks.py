"""What else is in the spectrum than the tracked sideband: a second tune, or interference.

Running means of the power leave the tracked sideband out. A quick one shows a rival. Slow ones
remember what stood beside a trusted beam, so that it cannot pass for the beam once that has gone:
when f_rev moves, the other plane's sideband keeps its tune, and interference its frequency.
Each mean has a row of power above the floor and a row of samples, in coarse cells.
"""

import math

import numpy as np

from preprocessing.arrays import Floats, FloatStack
from preprocessing.folding import resample
from preprocessing.kernels.jit import f32, kernel
from preprocessing.kernels.state import State
from preprocessing.spectrum import Spectrum

Track = tuple[float, float, bool, bool, bool]
"""Its tune and width; whether it is new, a lone line, and clear of all other doubts."""

_CELLS = 512
_QUICK, _BY_TUNE, _BY_FREQUENCY, _WITH_LINES = range(4)
_OWN_SUM, _OWN_MEAN, _FRAMES, _CENTRE, _LESSONS, _TRUSTED, _RIVAL, _RIVAL_CENTRE = range(8)
_QUICK_MEMORY, _SLOW_MEMORY = 0.85, 0.9
_CROSSING_MEMORY = 0.97  # a rival that the track has reached is still there for some 30 frames
_LEARN_EVERY = 8
_SIGMAS = 4.5  # noise reaches this in one of 1,000 frames, somewhere on the axis
_LEAST_REACH, _REACH_WIDTHS = 4e-3, 2.5  # tune, and RMS widths: the track's own stretch
_UNSEEN = 0.3  # of the samples that the best seen stretch beside it has
_SUDDEN_SHARE = 0.6  # one frame's powers scatter, so a rival in it counts for less
_NEWCOMER_FRAMES = 100  # a burst of interference is not to take over from a beam that stays
_STAYING = 0.3  # of its earlier power
_TRUSTED_RIVAL = 0.6  # with a stronger rival it is not clear which of the two stands beside


@kernel
def _sums(mean: Floats, first: int, stop: int) -> tuple[float, float]:
    first, stop = max(first, 0), max(stop, 0)
    values, weights, total, samples = mean[0, first:stop], mean[1, first:stop], f32(0), f32(1e-6)
    for k in range(len(values)):
        total, samples = total + values[k], samples + weights[k]
    return np.float64(total), np.float64(samples)


@kernel
def _highest(mean: Floats, centre: int, half: int, is_frame: bool) -> tuple[float, int]:
    """The height and the middle of the highest significant window as wide as the track's."""
    own_samples, highest, middle = _sums(mean, centre - half, centre + half + 1)[1], 0.0, centre
    variance = 1.0 if is_frame else 1 / (1 + _QUICK_MEMORY)  # for each sample
    sums, total, samples = np.empty((_CELLS + 1, 2)), 0.0, 0.0
    sums[0, 0] = sums[0, 1] = 0
    for k in range(_CELLS):
        total, samples = total + mean[0, k], samples + mean[1, k]
        sums[k + 1, 0], sums[k + 1, 1] = total, samples
    for start in range(centre % half - half, _CELLS, half):
        if not is_frame or abs(start + half - centre) > 2 * half:
            first, stop = np.uint64(max(start, 0)), np.uint64(min(start + 2 * half + 1, _CELLS))
            total, samples = sums[stop, 0] - sums[first, 0], sums[stop, 1] - sums[first, 1] + 1e-6
            if total**2 > _SIGMAS**2 * variance * (samples + 1):
                height = total / max(samples, own_samples)
                if height > highest:
                    highest, middle = height, start + half
    return highest, middle


@kernel
def _rivals(
    quick: Floats, now: Floats, state: Floats, centre: int, half: int, is_new: bool
) -> tuple[float, float]:
    """Another peak's power ÷ the track's: in one place lately, and anywhere."""
    left = min(int(state[_CENTRE]), _CELLS - 1)
    has_left = is_new and abs(left - centre) > half
    earlier = _sums(quick, centre - half, centre + half + 1)[0] if has_left else state[_OWN_SUM]
    own_memory, excess, samples = f32(0 if is_new else _CROSSING_MEMORY), quick[0], quick[1]
    for k in range(_CELLS):
        other = excess[k] * f32(_QUICK_MEMORY) + now[0, k]
        excess[k] = excess[k] * own_memory if centre - half <= k <= centre + half else other
        samples[k] = samples[k] * f32(_QUICK_MEMORY) + now[1, k] + f32(1e-12)
    if has_left:  # the peak that it was on is a rival, as far as this frame allows it to be there
        total, seen = _sums(now, left - half, left + half + 1)
        allowed = (total + _SIGMAS / 2 * math.sqrt(seen)) / (1 - _QUICK_MEMORY)
        excess[left] += _QUICK_MEMORY * max(min(state[_OWN_SUM], allowed), 0.0)
        state[_RIVAL] = 0
    total, seen = _sums(now, centre - half, centre + half + 1)
    state[_OWN_SUM], state[_CENTRE] = _QUICK_MEMORY * earlier + total, centre
    own = max(state[_OWN_SUM] / _sums(quick, centre - half, centre + half + 1)[1], 1e-6)
    standing, state[_RIVAL_CENTRE] = _highest(quick, centre, half, False)
    height = _highest(now, centre, half, True)[0]
    memory = _QUICK_MEMORY if height else _CROSSING_MEMORY
    state[_RIVAL] = memory * state[_RIVAL] + (1 - _QUICK_MEMORY) * height
    sudden = _SUDDEN_SHARE * height / max(own, total / seen)
    return standing / own, max(standing / own, state[_RIVAL] / own, sudden)


@kernel
def _longest_hole(samples: Floats, first: int, last: int) -> int:
    """The length of the longest run of bins without samples that reaches into first to last."""
    first, last = max(first, 0), min(last, len(samples) - 1)
    while first > 0 and first <= last and samples[first] == 0:
        first -= 1
    while last + 1 < len(samples) and first <= last and samples[last] == 0:
        last += 1
    longest = run = 0
    for k in range(first, last + 1):
        run = run + 1 if samples[k] == 0 else 0
        longest = max(longest, run)
    return longest


@kernel
def _coverage(folded: Floats, centre: int, width: float, resolution: float) -> tuple[bool, bool]:
    """Whether any of the sideband is seen, and whether all is. Lengths are in bins."""
    inner = round(2 * max(width, resolution))
    flank = round(max(width, 2 * resolution, _LEAST_REACH * folded.shape[1]))
    power, samples = _sums(folded, centre - inner, centre + inner + 1)
    density = samples / (2 * inner + 1)
    # What is left of a sideband beside a hole passes for a narrower one, further from the hole.
    is_whole = _longest_hole(folded[1], centre - inner, centre + inner) < width + resolution
    for first, outward in ((centre - inner - flank, -flank), (centre + inner + 1, flank)):
        flank_power, flank_samples = _sums(folded, first, first + flank)
        beyond = _sums(folded, first + outward, first + outward + flank)[1]  # past a removed line
        flank_density = max(flank_samples, beyond) / flank
        is_whole &= min(density, flank_density) > _UNSEEN * max(density, flank_density)
        highest = max(power / samples, 1.0) + _SIGMAS / math.sqrt(flank_samples)
        is_whole &= flank_power / flank_samples < highest
    return samples > 1e-3, is_whole


@kernel
def _remember(mean: Floats, now: Floats, distance: Floats, reach: float, share: float) -> None:
    for k in range(_CELLS):
        gain = f32(share) if (abs(distance[k]) > f32(reach)) & (now[1, k] > 0) else f32(0)
        mean[0, k] += gain * (now[0, k] - mean[0, k])
        mean[1, k] += gain * (now[1, k] - mean[1, k])


@kernel
def _recall(mean: Floats, distance: Floats, reach: float, own_samples: float) -> float:
    """The remembered power within reach, if it stands out of one frame's noise."""
    total, samples = f32(0), f32(0)
    for k in range(_CELLS):
        is_near = f32(1) if abs(distance[k]) <= f32(reach) else f32(0)
        total, samples = total + is_near * mean[0, k], samples + is_near * mean[1, k]
    # A ramp may have brought more of its sidebands into the band.
    growth = max(own_samples / np.float64(samples + 1e-6), 1.0)
    return growth * np.float64(total) if total > math.sqrt(samples + 1) else 0.0


@kernel
def _by_frequency(
    power: Floats, weight: Floats, least: float, tunes: Floats, mask: float
) -> Floats:
    """The band in equal cells. Harmonics are left out: they move away when f_rev changes."""
    cells, k = np.empty((2, _CELLS), np.float32), np.uint64(0)
    for cell in range(_CELLS):
        excess = samples = f32(0)
        while np.int64(k) * _CELLS < (cell + 1) * len(power):
            counted = weight[k] if weight[k] > f32(least) else f32(least)
            excess, samples, k = (
                excess + counted * (power[k] - f32(1)),
                samples + counted,
                k + np.uint64(1),
            )
        cells[0, cell], cells[1, cell] = excess if tunes[cell] > mask else f32(0), samples
    return cells


@kernel
def _look(
    means: Floats, state: Floats, folded: Floats, spectrum: Spectrum, mask: float, track: Track
) -> tuple[float, float, float, bool, bool]:
    first_harmonic, resolution = spectrum.first_harmonic, spectrum.resolution
    power, weight, power_with_lines = spectrum.power, spectrum.weight, spectrum.power_with_lines
    tune, width, is_new, is_line, is_clear = track
    cells, per_tune = np.zeros((5, _CELLS), np.float32), 2 * folded.shape[1]
    now, by_tune, by_frequency, tunes = cells[:2], cells[2], cells[3], cells[4]
    resample(folded[0], now[0])
    resample(folded[1], now[1])
    cell_tune = len(power) / _CELLS * resolution
    start, step = f32(first_harmonic % 1 + cell_tune / 2), f32(cell_tune)
    for k in range(_CELLS):
        now[0, k] -= now[1, k]
        harmonic = start + f32(np.int32(k)) * step
        tunes[k] = abs(harmonic - np.floor(harmonic + f32(0.5)))
        by_tune[k], by_frequency[k] = (
            f32(np.int32(k)) * f32(0.5 / _CELLS) - f32(tune),
            tunes[k] - f32(tune),
        )
    reach = max(_LEAST_REACH, _REACH_WIDTHS * width, 2 * resolution)
    centre, half = round(tune * 2 * _CELLS), round(reach * 2 * _CELLS)
    lasting, rival = _rivals(means[_QUICK], now, state, centre, half, is_new)

    own, own_samples = _sums(now, centre - half, centre + half + 1)
    if is_new:
        state[_FRAMES] = state[_TRUSTED] = 0
    state[_FRAMES] += 1
    state[_OWN_MEAN] += max(1 / state[_FRAMES], 1 - _QUICK_MEMORY) * (own - state[_OWN_MEAN])
    # A line that the front end has been taking out may be left in once the beam has gone.
    standing, wide_reach = means[_WITH_LINES if is_line else _BY_FREQUENCY], max(reach, cell_tune)
    before = max(
        _recall(means[_BY_TUNE], by_tune, reach, own_samples),
        _recall(standing, by_frequency, wide_reach, own_samples),
    )
    remembered = before / max(min(state[_OWN_MEAN], own + 2 * math.sqrt(own_samples)), 1e-6)

    seen = _coverage(folded, round(tune * per_tune), width * per_tune, resolution * per_tune)
    is_trusted = is_clear and seen[1] and max(rival, remembered) < _TRUSTED_RIVAL
    if is_trusted and state[_FRAMES] % _LEARN_EVERY == 0:
        state[_LESSONS], state[_TRUSTED] = state[_LESSONS] + 1, 1
        share = max(1 / (state[_LESSONS] + 1), 1 - _SLOW_MEMORY)
        _remember(means[_BY_TUNE], now, by_tune, 2 * reach, share)
        cleaned = _by_frequency(power, weight, 0.0, tunes, mask)
        _remember(means[_BY_FREQUENCY], cleaned, by_frequency, 2 * wide_reach, share)
        whole = _by_frequency(power_with_lines, weight, 1.0, tunes, mask)
        _remember(means[_WITH_LINES], whole, by_frequency, 2 * wide_reach, share)
    return rival, lasting, remembered, seen[0], seen[1]


class Surroundings(State):
    _mask: float
    _means: FloatStack
    _state: Floats
    _doubted_frames: int
    _left: tuple[int, float]
    """The cell and the power of the track that gave way."""

    def __init__(self, low_tune_mask: float) -> None:
        self._mask = low_tune_mask
        self._means = np.zeros((4, 2, _CELLS), np.float32)
        self._state = np.zeros(8, np.float32)
        self._doubted_frames, self._left = 0, (0, 0.0)

    def forget_track(self) -> None:
        """Only the slow means stay."""
        self._means[_QUICK], self._doubted_frames = 0, 0
        self._state[np.arange(len(self._state)) != _LESSONS] = 0

    @property
    def rival_tune(self) -> float:
        return float(self._state[_RIVAL_CENTRE]) * 0.5 / _CELLS

    def give_way(self) -> None:
        """The track is to go over to its rival."""
        self._doubted_frames = _NEWCOMER_FRAMES if self._state[_TRUSTED] else 0
        self._left = int(self._state[_CENTRE]), float(self._state[_OWN_MEAN])

    @kernel
    def look(
        self, folded: Floats, spectrum: Spectrum, track: Track
    ) -> tuple[float, float, float, bool, bool]:
        """The first fields of BeamFindings. `folded` has the x and w that carry the tune."""
        tune, width, is_new, is_line, is_clear = track
        track = tune, width, is_new, is_line, is_clear and not self._doubted_frames
        found = _look(self._means, self._state, folded, spectrum, self._mask, track)
        if not self._doubted_frames:
            return found
        centre, power = self._left
        half = round(max(_LEAST_REACH, _REACH_WIDTHS * width) * 2 * _CELLS)
        still_there = _sums(self._means[_QUICK], centre - half, centre + half + 1)[0]
        has_stayed = still_there * (1 - _QUICK_MEMORY) > _STAYING * power > 0
        self._doubted_frames = self._doubted_frames - 1 if has_stayed else 0
        return max(found[0], 1.0 if has_stayed else 0.0), found[1], found[2], found[3], found[4]
