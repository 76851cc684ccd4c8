"""Set-ups that are valid, but in which no tune can be measured."""

import math

from preprocessing.settings import MAX_FRAME_LENGTH, Acquisition

_FEWEST_TURNS = 128
"""A spectrum bin is 1 / turns of tune, and a wider one hides a Schottky sideband's centre."""
_AMPLE_TURNS = 2048
_FEWEST_BINS = 4
"""Across the tunes that are searched, to tell a peak from its surroundings."""


def setup_problems(acquisition: Acquisition, longest_frame: int = MAX_FRAME_LENGTH) -> list[str]:
    """Each reason why this set-up cannot work, in a sentence with the option to change."""
    of_x, *of_y = (_problems(plane, longest_frame) for plane in acquisition.each_plane)
    only_y = (problem for problems in of_y for problem in problems if problem not in of_x)
    return of_x + [problem.replace("--tune-range", "--tune-range-y") for problem in only_y]


def _problems(acquisition: Acquisition, longest_frame: int) -> list[str]:
    return _masked_range(acquisition) + _unmeasurable(acquisition, longest_frame)


def _masked_range(acquisition: Acquisition) -> list[str]:
    """A range from zero leaves its low end to the mask; any other was chosen."""
    first, mask = acquisition.tune_range[0], acquisition.low_tune_mask
    if not 0 < first < mask:
        return []
    return [
        f"--tune-range starts at {first:g}, but tunes under {mask:g} are hidden. "
        f"To search them, give --set low_tune_mask={first:g}."
    ]


def _unmeasurable(acquisition: Acquisition, longest_frame: int) -> list[str]:
    f_rev_hz = acquisition.rate_hz if acquisition.turn_by_turn else acquisition.f_rev
    if not isinstance(f_rev_hz, float):  # it is to be found, at best at the top of its range
        searched = acquisition.f_rev_range
        top_hz = searched[1] if searched else 0
        return _too_few_turns(acquisition, top_hz, longest_frame) if top_hz > 0 else []
    too_short = _too_few_turns(acquisition, f_rev_hz, longest_frame)
    return (too_short or _narrow_range(acquisition, f_rev_hz)) + _no_sideband(acquisition, f_rev_hz)


def _turns(acquisition: Acquisition, f_rev_hz: float) -> float:
    return f_rev_hz / acquisition.bin_hz


def _too_few_turns(acquisition: Acquisition, f_rev_hz: float, longest_frame: int) -> list[str]:
    turns = _turns(acquisition, f_rev_hz)
    if turns >= _FEWEST_TURNS or acquisition.turn_by_turn:
        return []
    if acquisition.spectra:
        return [
            f"The bins are {1 / turns:.2g} of f_rev apart, and a tune needs 1/{_FEWEST_TURNS}. "
            "Check that --band and --f-rev are in Hz, or take finer spectra."
        ]
    part, option = "frame", "--frame-length "
    if acquisition.segment_length:
        part, option = "segment", "frames at least as long, and --set segment_length="
    samples_per_turn = acquisition.rate_hz / f_rev_hz
    if _FEWEST_TURNS * samples_per_turn > MAX_FRAME_LENGTH:
        remedy = "No frame can be long enough: check that --f-rev is in Hz, or lower --sample-rate."
    elif _FEWEST_TURNS * samples_per_turn > longest_frame:
        remedy = (
            f"The file allows no --frame-length over {longest_frame}: check --f-rev and "
            f"--sample-rate, or record {_AMPLE_TURNS / f_rev_hz:.2g} s in one piece."
        )
    else:
        ample = 1 << math.ceil(math.log2(_AMPLE_TURNS * samples_per_turn))
        length = min(ample, longest_frame, MAX_FRAME_LENGTH)
        remedy = f"Give {option}{length}, which is {length / samples_per_turn:.0f} turns."
    return [
        f"A {part} is only {turns:.3g} turns, and a tune needs at least {_FEWEST_TURNS}. {remedy}"
    ]


def _no_sideband(acquisition: Acquisition, f_rev_hz: float) -> list[str]:
    low, high = (edge_hz / f_rev_hz for edge_hz in acquisition.band_hz)
    if not high - low < 1:  # a whole harmonic holds every tune
        return []
    ends = [abs(edge - round(edge)) for edge in (low, high)]
    least = 0.0 if math.ceil(low) <= high else min(ends)
    most = 0.5 if math.ceil(low - 0.5) <= high - 0.5 else max(ends)
    first, last = acquisition.searched_tunes
    if max(least, first) < min(most, last):
        return []
    has_center = acquisition.is_iq and acquisition.band is None
    return [
        f"The band holds no sideband of the tunes {first:g} to {last:g}: at an f_rev of "
        f"{f_rev_hz:.9g} Hz it covers only {least:.4g} to {most:.4g}. Check --band, "
        f"{'--center-frequency, ' * has_center}--sample-rate, --f-rev and --tune-range."
    ]


def _narrow_range(acquisition: Acquisition, f_rev_hz: float) -> list[str]:
    first, last = acquisition.searched_tunes
    bins = (last - first) * _turns(acquisition, f_rev_hz)
    if bins >= _FEWEST_BINS:
        return []
    return [
        f"The tunes {first:g} to {last:g} span only {bins:.1f} spectrum bins, and a peak needs "
        f"{_FEWEST_BINS}. Widen --tune-range, or raise --frame-length."
    ]
