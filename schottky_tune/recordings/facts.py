"""Find the sample rate and its like among the names that files give them."""

import functools
import math
import re
import unicodedata
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from schottky_tune.recordings.arrays import BLOCK_BYTES, Array, Contents

MAX_COLUMNS = 63
"""An axis this short is not a frame's, so it counts columns."""
PREFIXES = {
    **{"p": 1e-12, "n": 1e-9, "u": 1e-6, "\N{MICRO SIGN}": 1e-6, "\N{GREEK SMALL LETTER MU}": 1e-6},
    **{"m": 1e-3, "": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9},
}
_LONGEST_STEP_S = 1e-5
"""Between samples of a Schottky signal."""
_HERTZ = r"([kmg]?hz)?"
# Names that analysers give only to the centre of IQ samples, never to that of a detector.
_IQ_CENTER = r"iq(center|carrier)frequency|inputcenter|ch\d+cfrequency"
_NUMBER_OF = r"(n|nb|nr|no|num|number|total)(of)?"
_WHICH = r"(cap|captured|acq|acquired|filled|recorded|selected|stored|active)?"
_BUNCHES = r"(bunch(es)?|buckets?|slots?)"
_ROLES = {
    "sample_rate": r"((iq)?samp(le|ling)?(rate|freq|frequency)|fs|srate|(nirf)?iqrate|ch\d+clock)"
    + _HERTZ,
    "sample_interval": r"(sampl(e|ing)(interval|period)|dt|tinterval|(x|wf)?inc(r|rement)?"
    r"|xdelta|delta[xt]|horiz(ontal)?(interval|spacing))s?",
    "center_frequency": rf"((ch\d+|rf)?cent(er|re)freq(uency)?|fc|fcent(er|re)|{_IQ_CENTER}"
    r"|(rf)?carrierfreq(uency)?)" + _HERTZ,
    "f_rev": r"(frev|rev(olution)?freq(uency)?)" + _HERTZ,
    "f_rev_sigma": r"frevsigma" + _HERTZ,
    "x_unit": r"(x|horizontal)(axis)?units?",
    "turn_by_turn": r"turnbyturn",
    "band": r"band(hz)?",
    "periods": r"periods",
    "truth": r"(true)?tunes?|truth",
    "truth_y": r"(true)?tuney",
    "time": r"(t|time|times|timestamps?|zeit|temps)(in)?([pnumµμ]?s|sec|seconds?)?|seconds?",
    "turn": r"(at|i)?turns?(number|num|no|nr|id|idx|index|counter)?|pass",
    "turn_count": rf"{_NUMBER_OF}{_WHICH}turns?|turns?count",
    "turn_step": r"(turns?)?(decim(ation|ate)?|(down|sub|under)sampl?(e|ing)?|prescaler?|stride)"
    r"(factor|ratio|turns?)?|turns?(step|interval|skip|spacing|increment|divider|persample)"
    r"|(every(n|nth)?|skip|step|delta)turns?",
    "bunches": rf"{_NUMBER_OF}{_WHICH}{_BUNCHES}(in[a-z]+|perturn)?|{_BUNCHES}(count|inring)"
    rf"|({_BUNCHES}|samples|points)perturn|ringsize|harmonic(number|num|no)",
    "bunch_list": rf"{_WHICH}{_BUNCHES}(ids|numbers|indices|list)",
    "count": r"index|samplenumber|sequence|xsequence",
}
_DESCRIPTION = re.compile(
    r"(^|/)(meta(data)?|header|info|settings|setup|config(uration)?|param(eter)?s|attrs)$",
    re.IGNORECASE,
)
_WITH_UNIT = re.compile(
    rf"(?P<number>[-+.\deE]+) *(?P<prefix>[{''.join(PREFIXES)}]?)(Hz|Sa/s|S/s|s)"
)


class Count(NamedTuple):
    """A whole number, with the name under which it was given."""

    source: str
    value: int


def _bare(path: str) -> str:
    return re.sub(r"[\W_]", "", path.rpartition("/")[2].lower())


@functools.lru_cache(maxsize=1 << 14)
def role_of(path: str) -> str | None:
    """What an array or a value of this name is, if it is not a signal."""
    name = _bare(path)
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, name)), None)


def hertz_per_unit(path: str) -> float:
    """What a name such as `fs_MHz` says of its values' unit."""
    return {"khz": 1e3, "mhz": 1e6, "ghz": 1e9}.get(_bare(path)[-3:], 1.0)


def states_iq(scalars: Mapping[str, Any]) -> bool:
    return any(re.fullmatch(f"({_IQ_CENTER}){_HERTZ}", _bare(path)) for path in scalars)


def states_only_iq(scalars: Mapping[str, Any]) -> bool:
    """By a name that instruments give to nothing else; an analyser's centre may not be in use."""
    return any(role_of(path) and re.match("(nirf)?iq", _bare(path)) for path in scalars)


def _owner(path: str) -> str:
    """What a value describes: its group, or the group above one that only holds a description."""
    return _DESCRIPTION.sub("", path.rpartition("/")[0])


def _describes(path: str, signal: str) -> bool:
    owner = _owner(path)
    return not owner or f"{signal}/".startswith(f"{owner}/")


def _number(path: str, value: Any) -> float:
    """In Hz or seconds, also from text such as `2.5 MHz`."""
    text = value.decode() if isinstance(value, bytes) else value
    if isinstance(text, str) and (found := _WITH_UNIT.fullmatch(text.strip())):
        return float(found["number"]) * PREFIXES[found["prefix"]]
    return float(value) * hertz_per_unit(path)


def stated_acquisition(scalars: Mapping[str, Any], signal: str) -> dict[str, Any]:
    """Settings that the file states for this signal; the nearest to the signal wins."""
    stated: dict[str, Any] = {}
    for path in sorted(scalars, key=lambda path: (len(_owner(path)), -path.count("/"))):
        role = role_of(path)
        if role is None or not _describes(path, signal):
            continue
        try:
            value = _number(path, scalars[path])
        except (TypeError, ValueError):
            continue
        if role == "turn_by_turn":
            stated[role] = bool(value)
        elif role == "center_frequency" and math.isfinite(value):
            stated[role] = value
        elif role == "sample_interval" and 0 < value < math.inf:
            is_single = isinstance(scalars[path], np.float32)
            stated["sample_rate"] = _roundest(1 / value, 1e-7 if is_single else 1e-12)
        elif role in ("sample_rate", "f_rev") and 0 < value < math.inf:
            stated[role] = value
    return stated


def stated_counts(contents: Contents, signal: str, role: str) -> list[Count]:
    """The counts of this role that the file states. A list of bunches counts by its length."""
    counts = []
    for path in contents.scalars:
        # `bunches` and `turns` are counts as single values, but samples or counters as arrays.
        has_role = role in (role_of(path), role_of(f"number of {_bare(path)}"))
        if has_role and (value := whole_number(contents.scalars, path)):
            counts.append(Count(path, value))
    for path, array in contents.arrays.items():
        if role == "bunches" and role_of(path) == "bunch_list":
            counts.append(Count(path, len(np.unique(array.rows()))))
    return [count for count in counts if _describes(count.source, signal)]


def whole_number(settings: Mapping[str, Any], key: str) -> int | None:
    """A setting that is not yet validated; one that is no count is named when it is."""
    try:
        return max(int(float(settings[key])), 0) or None
    except (KeyError, TypeError, ValueError, OverflowError):
        return None


def number(settings: Mapping[str, Any], key: str) -> float | None:
    """A setting that is not yet validated, if it is a finite number."""
    try:
        value = float(settings[key])
    except (KeyError, TypeError, ValueError):
        return None
    return value if math.isfinite(value) else None


def may_take_two(settings: Mapping[str, Any]) -> bool:
    """Whether settings that are not yet validated make two signals x and y, and not I and Q."""
    channels = whole_number(settings, "channels")
    return channels == 2 or (channels is None and settings.get("plane") == "both")


def is_rising(column: Array) -> bool:
    """Whether a column is a clock or a counter: its start only ever rises, as no signal does."""
    if len(column.shape) != 1 or column.dtype.kind == "c":
        return False
    start = column.rows(0, 1 << 16).astype(float)
    start = start[np.isfinite(start)]
    return len(np.unique(start)) > 16 and bool(np.mean(np.diff(start) < 0) < 0.002)


def rate_from_times(name: str, times: Array) -> float | None:
    """The sample rate; NaN if the steps are too uneven to tell, None if they count samples."""
    count = times.shape[0]
    ends = {
        start + index: float(time)
        for start in (0, max(count - 64, 0))
        for index, time in enumerate(times.rows(start, start + 64))
        if math.isfinite(time)
    }
    if len(ends) < 2:
        return math.nan
    (first_index, first), (last_index, last) = min(ends.items()), max(ends.items())
    step = (last - first) / (last_index - first_index)
    unit_s = _unit_s(name)
    if unit_s is not None and math.isnan(unit_s) and not _LONGEST_STEP_S < step < 1:
        unit_s = None  # seconds, as no other unit gives so small a step, or else a counter
    if unit_s is None and (step >= 1 or role_of(name) in ("turn", "count")):
        return None
    worst = 0.0
    for start in range(0, count, BLOCK_BYTES // 32):
        block = times.rows(start, start + BLOCK_BYTES // 32).astype(float)
        straight = first + step * (np.arange(len(block)) + start - first_index)
        worst = max(worst, np.abs(block - straight).max(initial=0, where=np.isfinite(block)))
    # Times are printed with few digits; over a long file, that hardly changes the rate.
    if not (0 < step < math.inf and worst < max(0.3 * step, 1e-5 * (last - first))):
        return math.nan
    return _roundest(1 / (step * (unit_s or 1.0)), 2 * worst / (last - first) + 1e-12)


def _unit_s(name: str) -> float | None:
    """The unit in a title such as `Time (us)` or `t_ns`; NaN for one that is not known."""
    words = {"milli": "m", "micro": "u", "nano": "n", "pico": "p", "seconds": "s", "second": "s"}
    name = unicodedata.normalize("NFKC", name).lower()
    name = re.sub("|".join(words), lambda word: words[word[0]], name)
    name = re.sub(r"\?{1,2}(?=s(ec)?[)\]]?$)", "u", name)  # no other prefix is outside ASCII
    bracket = re.search(r"[(\[] *([^(\[]*?) *[)\]]$", name)
    if bracket:
        name = bracket[1]
    if unit := re.search(r"(?:^|[^\d\s] |[_/]|time)([^\s_/]?)s(?:ec)?$", name):
        return PREFIXES.get(unit[1], math.nan if bracket or not unit[1].isascii() else None)
    return math.nan if bracket else None


def _roundest(rate_hz: float, tolerance: float) -> float:
    """The rate of fewest digits within a relative tolerance, since clocks are set to such."""
    if not math.isfinite(rate_hz):
        return math.nan
    candidates = (float(f"{rate_hz:.{digits}e}") for digits in range(17))
    return next(rate for rate in candidates if abs(rate - rate_hz) <= tolerance * rate_hz)
