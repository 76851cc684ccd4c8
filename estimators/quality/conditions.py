"""The facts of a frame, and the conditions on them that the table in `checks` applies."""

import math
from dataclasses import dataclass

from estimators.base import BeamFindings, Estimate
from estimators.quality.thresholds import ALONE, REMEMBERED, RIVAL, SATELLITE_DOUBT

_PRESENT = 0.9
"""The probability of a sideband, above which one counts as seen."""
_RIVAL_OF_LINE = 0.15
"""Another peak's power ÷ the track's. What may itself be interference does not win by power."""
_SETTLED_AGE = 2
"""Frames. A track needs a second one to confirm its first."""

_MODEL_SIGMAS = 3.0
"""Sigmas by which the model's tune may differ: short of the 4 that make a tune wrong."""
_MODEL_HARMLESS = 7e-4
"""Tune. So small a difference always passes: short of the 1e-3 that makes a tune wrong."""
_MODEL_INTOLERABLE = 2.5e-3
"""Tune. No sigma excuses a larger difference: half of a miss."""

_CROSS_CHECK_SIGMAS = 4.0
"""Joint sigmas by which the cross-check's tune may differ."""
_CROSS_CHECK_HARMLESS = 5e-4
"""Tune. So small a difference always passes."""
_CROSS_CHECK_INTOLERABLE = 5e-3
"""Tune. No sigma excuses a larger difference, which is a miss."""


@dataclass(slots=True)
class Facts:
    """What is known of a frame that has a spectrum."""

    estimate: Estimate
    beam: BeamFindings
    max_sigma: float
    is_repeat: bool = False
    """The frame's samples are those of an earlier one."""
    is_f_rev_disputed: bool = False
    cross_check: Estimate | None = None
    """A second estimator's answer for the same frame."""
    is_other_planes: bool = False
    """The peak may be the other plane's tune."""


def has_no_sideband(facts: Facts) -> bool:
    """The tracker or the model sees none."""
    return not _shows_sideband(facts.estimate)


def has_rival(facts: Facts) -> bool:
    """Another peak has too much of the track's power."""
    limit = _RIVAL_OF_LINE if facts.beam.is_lone_line else RIVAL
    return facts.beam.rival > limit


def may_be_interference(facts: Facts) -> bool:
    """By its history, by its shape, or by what stands beside it."""
    return (
        facts.beam.remembered > REMEMBERED
        or not facts.beam.is_plausible
        or facts.estimate.is_vetoed
    )


def is_cut_off(facts: Facts) -> bool:
    """The sideband is not seen to fall off on both sides."""
    return not facts.beam.is_whole


def may_be_wrong_satellite(facts: Facts) -> bool:
    """The central satellite is not known surely enough."""
    return facts.estimate.satellite_doubt > SATELLITE_DOUBT


def is_faint(facts: Facts) -> bool:
    """Noise might give the last frames' evidence, or other peaks share the posterior."""
    return facts.estimate.margin <= 0 or facts.estimate.share <= ALONE


def is_settling(facts: Facts) -> bool:
    """The track or its shape is too new."""
    estimate = facts.estimate
    if estimate.is_line:  # a coherent line needs no second frame: a record may hold only one
        return False
    return estimate.age < _SETTLED_AGE or not facts.beam.is_settled


def is_too_lopsided(facts: Facts) -> bool:
    """The shape alone leaves more open than the operator's limit."""
    if facts.beam.is_gaussian or facts.estimate.is_line:
        return False
    return facts.beam.shape_sigma > facts.max_sigma


def is_imprecise(facts: Facts) -> bool:
    """Sigma is over the operator's limit."""
    return facts.estimate.sigma > facts.max_sigma


def model_disagrees(facts: Facts) -> bool:
    """The model's tune is too far away. Where it has none, the NaN fails each comparison."""
    estimate = facts.estimate
    distance = abs(estimate.tune - estimate.model_tune)
    if distance > _MODEL_INTOLERABLE:
        return True
    return distance > _MODEL_HARMLESS and distance > _MODEL_SIGMAS * estimate.sigma


def cross_check_disagrees(facts: Facts) -> bool:
    """A cross-check runs, and does not confirm the tune."""
    estimate = facts.estimate
    other = facts.cross_check
    if other is None:
        return False
    allowed = _CROSS_CHECK_SIGMAS * math.hypot(estimate.sigma, other.sigma)
    allowed = min(max(allowed, _CROSS_CHECK_HARMLESS), _CROSS_CHECK_INTOLERABLE)
    is_confirmed = _shows_sideband(other) and abs(estimate.tune - other.tune) <= allowed
    return not is_confirmed


def _shows_sideband(estimate: Estimate) -> bool:
    return estimate.presence > _PRESENT and estimate.beam.is_seen
