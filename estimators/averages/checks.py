"""When is a slow measurement valid? When no row that concerns it applies; else the first does."""

from collections.abc import Callable
from typing import NamedTuple

from estimators.quality import explain
from estimators.quality.thresholds import RIVAL, SATELLITE_DOUBT
from estimators.reading import Quality, Reason

DETECTED = 18.0
"""Log-likelihood ratio: 6 sigma, so that noise does not lift a faint tone or a kink over it."""
_FEWEST_FRAMES = 0.5  # share of the interval; fewer good frames do not stand for it
_MOST_DOUBTED = 0.25  # share of the interval; a fault of more frames is the interval's own
_MISFIT = 0.2  # share of the power; tracked beams far from a resonance stay under half of this

# The values that a check may concern:
TUNE = "tune"
SNR = "SNR"
WIDTHS = "widths"
SATELLITES = "Qs"
OPTICS = "Q' and dp/p"
ALL = (TUNE, SNR, WIDTHS, SATELLITES, OPTICS)


class Findings(NamedTuple):
    """What is known of an interval. Shares are of its frames."""

    good_share: float
    repeated_share: float
    doubts: dict[Reason, float]
    """The share that has each doubt which the spectra cannot show."""
    disputed_share: float = 0.0
    """The share whose signal contradicts the given f_rev."""
    has_f_rev_jump: bool = False
    evidence: float = 0.0
    """The beam's log-likelihood ratio against the floor alone."""
    has_gap: bool = False
    has_parted: bool = False
    rests_on_exciter: bool = False
    is_foreign: bool = False
    may_be_resonator: bool = False
    is_too_lopsided: bool = False
    lopsided_share: float = 0.0
    """The share that the frames' own model has found too lopsided."""
    rival: float = 0.0
    """Another tune's power ÷ this one's."""
    contradicts_frames: bool = False
    """Many frames were OK at another tune."""
    remembered_share: float = 0.0
    is_whole: bool = True
    satellite_doubt: float = 0.0
    """The probability that the tune is a whole satellite away."""
    is_steady: bool = True
    is_precise: bool = True
    has_satellites: bool = False
    has_ring: bool = False
    has_slip: bool = False
    """The ring's settings give a slip factor other than 0."""
    has_both_sidebands: bool = False
    """The band covers a lower and an upper one."""
    has_shared_rows: bool = False
    """The band has more sides than the sums have rows."""
    is_spoilt: bool = False
    misfit: float = 0.0
    """The share of a sideband's power that its fitted shape does not explain."""
    has_moments: bool = False
    """Whatever the shape, its RMS width is that of the momenta."""


class Check(NamedTuple):
    """A row of the table: one cause for which some values are not valid."""

    reason: Reason
    concerns: tuple[str, ...]
    meaning: str
    applies: Callable[[Findings], bool] | None = None
    """None where the solution for one value names the reason itself."""
    quality: Quality = Quality.WEAK


# fmt: off
CHECKS = (
    Check(Reason.BAD_SAMPLES, ALL,
          "No frame of the interval gave a spectrum.",
          lambda found: not (found.good_share or found.repeated_share), Quality.BAD_FRAME),
    Check(Reason.FROZEN, ALL,
          "Over a quarter of the frames repeat earlier ones.",
          lambda found: found.repeated_share > _MOST_DOUBTED),
    Check(Reason.FEW_FRAMES, ALL,
          "Under half of the interval's frames came and gave a spectrum.",
          lambda found: found.good_share < _FEWEST_FRAMES),
    Check(Reason.NO_SIDEBAND, ALL,
          "The mean spectrum shows nothing but noise, tones and bumps of the floor.",
          lambda found: found.evidence < DETECTED, Quality.NO_SIGNAL),
    Check(Reason.F_REV_MISMATCH, ALL,
          "The harmonics or the sidebands contradict the given revolution frequency.",
          lambda found: found.disputed_share > _MOST_DOUBTED or found.has_gap or found.has_parted),
    Check(Reason.F_REV_MISMATCH, (WIDTHS, SATELLITES, OPTICS),
          "A few frames that were folded with another f_rev would widen the sidebands.",
          lambda found: found.disputed_share > 0 or found.has_f_rev_jump),
    Check(Reason.EXCITER, ALL,
          "The peak may be the exciter's own, or a bunch's answer to it beside the tune.",
          lambda found: found.rests_on_exciter),
    Check(Reason.FOREIGN_POWER, ALL,
          "The only sideband has a power that its partner cannot have.",
          lambda found: found.is_foreign),
    Check(Reason.SECOND_TUNE, ALL,
          "Another peak is about as strong as this one, or the frames were OK on another.",
          lambda found: found.rival > RIVAL or found.contradicts_frames),
    Check(Reason.INTERFERENCE, ALL,
          "The peak stood beside the beam earlier.",
          lambda found: found.remembered_share > _MOST_DOUBTED),
    Check(Reason.RESONATOR, ALL,
          "The peak has no partner, and may be a resonant pickup's own noise.",
          lambda found: found.may_be_resonator),
    Check(Reason.CUT_OFF, ALL,
          "The sideband is cut by the band, the tune range or 0.5.",
          lambda found: not found.is_whole),
    Check(Reason.UNSTEADY, ALL,
          "The peak came, went or moved within the interval, and was not tracked throughout.",
          lambda found: not found.is_steady),
    Check(Reason.SATELLITE, (TUNE, WIDTHS, OPTICS),
          "It is not clear which of a bunch's satellites is the central one.",
          lambda found: found.satellite_doubt > SATELLITE_DOUBT),
    Check(Reason.LOPSIDED, (TUNE, WIDTHS, SATELLITES, OPTICS),
          "The sideband is lopsided, as beside an exciter or under strong space charge.",
          lambda found: found.is_too_lopsided or found.lopsided_share > _MOST_DOUBTED),
    Check(Reason.IMPRECISE, (TUNE,),
          "The tune's sigma is over `max_sigma`, or another value's is over a quarter of it.",
          lambda found: not found.is_precise),
    Check(Reason.NO_SATELLITES, (SATELLITES,),
          "The beam is coasting, or its satellites are too close or too faint.",
          lambda found: not found.has_satellites),
    Check(Reason.NO_RING, (OPTICS,),
          "`machine.circumference` or `machine.gamma_transition` is not set.",
          lambda found: not found.has_ring),
    Check(Reason.WRONG_RING, (OPTICS,),
          "With this f_rev, the ring's settings put the beam past light speed or at transition.",
          lambda found: not found.has_slip),
    Check(Reason.ONE_SIDEBAND, (OPTICS,),
          "The band does not hold both a lower and an upper sideband, or not this one.",
          lambda found: not found.has_both_sidebands),
    Check(Reason.MANY_SIDEBANDS, (WIDTHS, OPTICS),
          "The band spans over four harmonics, whose sidebands are summed.",
          lambda found: found.has_shared_rows),
    Check(Reason.SPOILT_SIDEBAND, (OPTICS,),
          "A sideband is under the exciter, is driven, or has over twice its partner's power.",
          lambda found: found.is_spoilt),
    Check(Reason.FAINT, (WIDTHS, OPTICS),
          "A sideband is too faint to be fitted on its own."),
    Check(Reason.MISFIT, (WIDTHS, OPTICS),
          "The sidebands' shapes or widths are not those that a spread of momenta gives.",
          lambda found: found.misfit > _MISFIT and not found.has_moments),
    Check(Reason.MISFIT, (SATELLITES,),
          "The satellites are not those of a Gaussian bunch.",
          lambda found: found.misfit > _MISFIT),
    Check(Reason.AMBIGUOUS_BRANCH, (OPTICS,),
          "Two solutions fit the widths, and `machine.chromaticity` is unset or between them."),
)
# fmt: on


def first_check(findings: Findings, concern: str) -> Check | None:
    """A doubt that many frames came with goes first, as the frames' own table has it."""
    common = [explain(why) for why, share in findings.doubts.items() if share > _MOST_DOUBTED]
    if common:
        worst = max(common, key=lambda row: row.quality)
        if worst.quality > Quality.WEAK or findings.evidence >= DETECTED:
            return Check(worst.reason, ALL, worst.meaning, quality=worst.quality)
    for check in CHECKS:
        if concern in check.concerns and check.applies and check.applies(findings):
            return check
    return None


def meaning_of(reason: Reason) -> str:
    """What a reason means for an interval: by this table, or else by the frames'."""
    for check in CHECKS:
        if check.reason == reason:
            return check.meaning
    return explain(reason).meaning
