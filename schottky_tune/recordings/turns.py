"""Hold a signal to one value per turn, by what its file says of bunches and of skipped turns.

Any other spacing gives a clean line at a wrong tune, so a doubt goes to the user.
"""

import math
import re
from typing import NamedTuple

from preprocessing.errors import InputError
from schottky_tune.recordings import arrays, facts
from schottky_tune.recordings.arrays import Array, Contents
from schottky_tune.recordings.misfits import turn_counters
from schottky_tune.text import printable

_NAMED_BUNCH = re.compile(r"(bunch|bucket|slot)[\W_]*\d", re.IGNORECASE)
_NUMBERED_PART = re.compile(r"(?P<stem>.*(row|column|channel))\d+")
_SAME_RATE = 1e-3  # relative; f_rev is often stated with few digits
_OVERRULE = "if it does hold one value for every turn, give --samples-per-turn 1"


class Spacing(NamedTuple):
    """What the user says of a run's values."""

    samples_per_turn: int | None
    bunch: int | None
    """Counts from 1."""
    order: str | None


def one_per_turn(contents: Contents, name: str, samples: Array, given: Spacing) -> Array:
    """The samples of the signal `name`, or those of the chosen bunch in it."""
    if given.samples_per_turn is not None:
        bunches = facts.Count("--samples-per-turn", given.samples_per_turn)
    else:
        _refuse_skipped_turns(contents, name)
        bunches = _bunches_in_run(contents, name, samples.shape[-1])
    if bunches.value < 1:
        raise InputError(f"--samples-per-turn must be 1 or more, but is {bunches.value}")
    if bunches.value > 1:
        return _one_bunch(samples, bunches, given)
    if given.bunch is not None:
        raise InputError("--bunch needs the number of bunches in a turn: give --samples-per-turn N")
    return samples


def _refuse_skipped_turns(contents: Contents, name: str) -> None:
    for step in facts.stated_counts(contents, name, "turn_step"):
        if step.value > 1:
            raise InputError(
                f"{printable(step.source)!r} says that only one turn in {step.value} was kept, "
                f"so {step.value} tunes would look alike; record every turn, or, {_OVERRULE}"
            )


def _bunches_in_run(contents: Contents, name: str, length: int) -> facts.Count:
    """The stated number of bunches, or 1 where the file shows that they do not share this run."""
    for bunches in facts.stated_counts(contents, name, "bunches"):
        is_too_short = length % bunches.value and length // bunches.value <= facts.MAX_COLUMNS
        is_apart = _is_one_of(contents, name, bunches.value) or _has_turns(contents, name, length)
        if bunches.value > 1 and not is_too_short and not is_apart:
            return bunches
    return facts.Count("", 1)


def _is_one_of(contents: Contents, name: str, bunches: int) -> bool:
    """Whether each bunch has a signal of its own."""
    if _NAMED_BUNCH.search(name):
        return True
    part = _NUMBERED_PART.fullmatch(name)
    if part is None:
        return False
    return sum(other.startswith(part["stem"]) for other in contents.arrays) == bunches


def _has_turns(contents: Contents, name: str, length: int) -> bool:
    """Whether the file gives each value a turn: by a counter, by a count or by its rates."""
    if turn_counters(contents, name):
        return True
    if any(turns.value == length for turns in facts.stated_counts(contents, name, "turn_count")):
        return True
    stated = facts.stated_acquisition(contents.scalars, name)
    rate_hz = stated.get("sample_rate", math.nan)
    return math.isclose(rate_hz, stated.get("f_rev", math.nan), rel_tol=_SAME_RATE)


def _one_bunch(samples: Array, bunches: facts.Count, given: Spacing) -> Array:
    claim = f"{printable(bunches.source)!r} says that a turn has {bunches.value} bunches"
    if len(samples.shape) > 1:
        raise InputError(f"{claim}; pick one run of samples with --dataset, or, {_OVERRULE}")
    if given.bunch is None or given.order is None:
        raise InputError(
            f"{claim}; pick one with --bunch N, and give --channel-order interleaved (turn after "
            f"turn) or frames (bunch after bunch), or, {_OVERRULE}"
        )
    if not 1 <= given.bunch <= bunches.value:
        raise InputError(f"{claim}, so there is no --bunch {given.bunch}")
    if given.order == "interleaved":
        return arrays.taken(arrays.regrouped(samples, bunches.value), 1, given.bunch - 1)
    turns, left_over = divmod(samples.size, bunches.value)
    if left_over:
        raise InputError(f"{claim}, but its {samples.size} values do not divide among them")
    return arrays.taken(arrays.regrouped(samples, turns), 0, given.bunch - 1)
