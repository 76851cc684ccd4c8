"""When is a frame OK? When no row of this table applies. Else the first that does is the reason."""

from collections.abc import Callable
from operator import attrgetter
from typing import NamedTuple

from estimators.quality import conditions
from estimators.quality.conditions import Facts
from estimators.reading import Quality, Reading, Reason


class Check(NamedTuple):
    """One row of the table. The displays and the manual show its meaning and its remedy."""

    reason: Reason
    quality: Quality
    meaning: str
    remedy: str
    applies: Callable[[Facts], bool] | None = None
    """None where the front end or the IOC finds the fault, and names the reason itself."""


# fmt: off
CHECKS = (
    Check(Reason.STARTING, Quality.STALE,
          "The IOC is compiling its kernels, as it does once after an installation.",
          "Wait about half a minute; STARTUP shows the progress."),
    Check(Reason.NO_FRAMES, Quality.STALE,
          "No result has come for `stale_timeout`.",
          "Check the digitiser, its trigger and the network."),
    Check(Reason.BAD_SAMPLES, Quality.BAD_FRAME,
          "The frame has the wrong length, or is clipped, flat or not finite.",
          "Read the fault, and check the digitiser's gain, cables and frame length."),
    Check(Reason.SOURCE_INVALID, Quality.BAD_FRAME,
          "The digitiser's PV marks the frame INVALID.",
          "Check the digitiser's IOC."),
    Check(Reason.BAD_CLOCK, Quality.BAD_FRAME,
          "The frame's timestamp does not fit this host's clock.",
          "Synchronise both clocks, or turn `source_timestamps` off."),
    Check(Reason.F_REV_INVALID, Quality.BAD_FRAME,
          "The revolution frequency is disconnected, INVALID or was refused.",
          "Check the RF system's PV, or write a good value to FREV."),
    Check(Reason.FAILURE, Quality.BAD_FRAME,
          "The program failed on this frame.",
          "Save a capture, and report it with the fault."),
    Check(Reason.TOO_OLD, Quality.STALE,
          "The result came later than `max_age` after its frame.",
          "Lower the frame rate, or give the IOC a core of its own."),
    Check(Reason.OUTSIDE_GATE, Quality.NO_SIGNAL,
          "The beam gate says that no beam is expected.",
          "None is needed; if there is beam, check the gate's PV."),
    Check(Reason.NO_F_REV, Quality.NO_SIGNAL,
          "The revolution frequency was not found in the signal.",
          "Give f_rev, or a narrow `f_rev_range`."),
    Check(Reason.NO_SIDEBAND, Quality.NO_SIGNAL,
          "No sideband is seen in the band and the tune range.",
          "If there is beam, check the band, f_rev and `tune_range`.",
          conditions.has_no_sideband),
    Check(Reason.FROZEN, Quality.WEAK,
          "The frame repeats an earlier one.",
          "Restart the digitiser, which is sending old buffers.",
          attrgetter("is_repeat")),
    Check(Reason.SOURCE_ALARM, Quality.WEAK,
          "The digitiser's, the revolution frequency's or the beam gate's PV is in alarm.",
          "Clear that alarm at its source."),
    Check(Reason.F_REV_OLD, Quality.WEAK,
          "The given revolution frequency may not belong to this frame.",
          "Check the RF system's PV, and have it post with every frame of a ramp."),
    Check(Reason.F_REV_MISMATCH, Quality.WEAK,
          "The harmonics or the sidebands contradict the given revolution frequency.",
          "Correct f_rev, or check the sample rate and the band. If a line misled it, notch that.",
          attrgetter("is_f_rev_disputed")),
    Check(Reason.STALL, Quality.WEAK,
          "Frames have paused, and the track from before is not yet confirmed.",
          "Wait a few frames."),
    Check(Reason.EXCITER, Quality.WEAK,
          "The peak may be the exciter's own, or a bunch's answer to it beside the tune.",
          "Let the exciter's band cover the tune, or choose a band that holds another sideband.",
          attrgetter("beam.rests_on_exciter")),
    Check(Reason.FOREIGN_POWER, Quality.WEAK,
          "The sidebands differ in power, and none of them is clearly the beam's alone.",
          "Name the exciter's band, or notch the interference.",
          attrgetter("beam.is_foreign")),
    Check(Reason.OTHER_PLANE, Quality.WEAK,
          "The peak may be the other plane's tune, or is pulled by it.",
          "Check that this plane's sideband is in the band, and that the two tunes are apart.",
          attrgetter("is_other_planes")),
    Check(Reason.SECOND_TUNE, Quality.WEAK,
          "Another peak is about as strong as this one.",
          "Set `tune_range` to leave the other out, or notch it.",
          conditions.has_rival),
    Check(Reason.INTERFERENCE, Quality.WEAK,
          "The peak stood beside the beam earlier, or has not a sideband's shape.",
          "Notch it or take a beam-off reference; if it is the beam, use RESET.",
          conditions.may_be_interference),
    Check(Reason.RESONATOR, Quality.WEAK,
          "The peak has no partner, and may be a resonant pickup's own noise.",
          "Take a beam-off reference, or widen the band to hold a second sideband.",
          attrgetter("beam.may_be_resonator")),
    Check(Reason.CUT_OFF, Quality.WEAK,
          "The sideband is cut by the band, the tune range or 0.5.",
          "Widen the band or `tune_range`.",
          conditions.is_cut_off),
    Check(Reason.SATELLITE, Quality.WEAK,
          "It is not yet clear which of a bunch's satellites is the central one.",
          "Wait for more frames, or raise the signal.",
          conditions.may_be_wrong_satellite),
    Check(Reason.FAINT, Quality.WEAK,
          "The last frames show the sideband too faintly.",
          "Raise the signal, or use longer frames.",
          conditions.is_faint),
    Check(Reason.SETTLING, Quality.WEAK,
          "The track is new, or has just jumped.",
          "Wait a few frames.",
          conditions.is_settling),
    Check(Reason.LOPSIDED, Quality.WEAK,
          "The sideband is lopsided, as beside an exciter or under strong space charge.",
          "Let the exciter's band cover the tune, or widen the band to hold both sidebands.",
          conditions.is_too_lopsided),
    Check(Reason.IMPRECISE, Quality.WEAK,
          "Sigma is over `max_sigma`.",
          "Raise the signal, use longer frames, or raise `max_sigma`.",
          conditions.is_imprecise),
    Check(Reason.MODEL_DISAGREES, Quality.WEAK,
          "The sideband model puts the tune elsewhere than this estimator does.",
          "Select `bayes`.",
          conditions.model_disagrees),
    Check(Reason.CROSS_CHECK, Quality.WEAK,
          "The cross-check estimator sees no sideband, or another tune.",
          "Look at the spectrum for a second peak.",
          conditions.cross_check_disagrees),
)
# fmt: on
_BY_REASON = {check.reason: check for check in CHECKS}
_RANK = {check.reason: rank for rank, check in enumerate(CHECKS)}
_JUDGED = [(check.applies, check.reason) for check in CHECKS if check.applies]


def judge(facts: Facts) -> Reason:
    """The reason of the first row that applies; `Reason.NONE` for a frame that is OK."""
    for applies, reason in _JUDGED:
        if applies(facts):
            return reason
    return Reason.NONE


def quality_of(reason: Reason) -> Quality:
    """The quality that goes with a reason; OK with none."""
    return _BY_REASON[reason].quality if reason else Quality.OK


def explain(reason: Reason) -> Check:
    """The row of a reason, for its meaning and its remedy."""
    return _BY_REASON[reason]


def doubted(reading: Reading, reason: Reason, fault: str = "") -> Reading:
    """The reading with one more reason against it, in each plane: the earlier row decides."""
    if reading.y is not None:
        reading = reading._replace(y=doubted(reading.y, reason, fault))
    if reading.reason and _RANK[reading.reason] <= _RANK[reason]:
        return reading
    quality = _BY_REASON[reason].quality
    return reading._replace(quality=quality, reason=reason, fault=fault or reading.fault)
