"""Every PV of the IOC."""

from dataclasses import replace
from functools import partial

from estimators.reading import Quality
from estimators.settings import ESTIMATOR_NAMES, NETWORK_NAMES, Machine
from ioc.average_pvs import average_pvs
from ioc.input_pvs import input_pvs
from ioc.pv_description import (
    DEADBAND_FIELDS,
    SEVERITY_FIELD_OF_LIMIT,
    TEXT_LENGTH,
    Pv,
    Severity,
    State,
)
from ioc.ripple_pvs import ripple_pvs
from ioc.settings import IocSettings
from preprocessing.settings import Acquisition

BLOCK_LENGTH = 1024
NOTCH_PLACES = 16
Y = "Y:"
"""Before the names of the y plane's PVs, where both planes are measured."""
PATH_POINTS = 240  # 30 seconds of slow periods
RESONANCE_ORDERS, LINE_POINTS = (1, 2, 3), 48
RESULT_ELEMENTS = ("frame", "tune", "sigma", "quality", "rate", "latency")
SEVERITY_OF_QUALITY = {
    Quality.OK: Severity.NO_ALARM,
    Quality.WEAK: Severity.MINOR,
    Quality.NO_SIGNAL: Severity.INVALID,
    Quality.BAD_FRAME: Severity.INVALID,
    Quality.STALE: Severity.INVALID,
}

_QUALITIES = tuple(State(quality.name, SEVERITY_OF_QUALITY[quality]) for quality in Quality)
_ESTIMATORS = tuple(State(name) for name in ESTIMATOR_NAMES)
_NETWORKS = tuple(State(name) for name in NETWORK_NAMES)
_ALARM_FIELDS = (*SEVERITY_FIELD_OF_LIMIT, *SEVERITY_FIELD_OF_LIMIT.values())

_tune = partial(Pv, units="tune", precision=5, display_range=(0.0, 0.5))
_sigma = partial(Pv, units="tune", precision=5, display_range=(0.0, 0.005))
_slow_tune = partial(_tune, update="slow", archive_period_s=0.1)
_hertz = partial(Pv, units="Hz", precision=1)
_milliseconds = partial(Pv, units="ms", precision=3, display_range=(0.0, 20.0))
# Doubles, since 32 bits last 25 days at 1 kHz.
_counter = partial(Pv, units="frames")
_text = partial(Pv, element_type="CHAR", length=TEXT_LENGTH)
_button = partial(Pv, access="settings", states=(State("Idle"), State("Go")))
_live = partial(Pv, access="settings", archive_period_s=1.0)
_of_cycle = partial(Pv, update="cycle", archive_period_s=1.0, of_each_plane=True)
_of_stack = partial(_of_cycle, update="stack")
_on_grid = partial(Pv, element_type="FLOAT", precision=5)
_block = partial(Pv, update="block", length=BLOCK_LENGTH, archive_period_s=0.1)

# fmt: off
_RESULTS = (
    Pv("RESULT", "waveform", "One frame's result, for feedback",
       "One atomic array: frame number (from 1, counting every frame received), tune, sigma, "
       "quality, tune rate per second, latency in ms. It is sent before any other PV.",
       update="frame", precision=5, length=len(RESULT_ELEMENTS), of_each_plane=True),
    _tune("TUNE", "ai", "Folded betatron tune",
          "The folded tune in [0, 0.5) at the middle of the frame, with the quality's severity. "
          "While INVALID it holds the last OK value.",
          update="frame", writable_fields=_ALARM_FIELDS + DEADBAND_FIELDS, of_each_plane=True),
    _tune("TUNE_OK", "ai", "Folded tune, INVALID unless OK",
          "TUNE, but INVALID whenever the quality is not OK, and without alarm limits. For the "
          "links of records, which hold an output only on INVALID.", update="frame",
          of_each_plane=True),
    Pv("TUNE_FULL", "ai", "Machine tune",
       "The machine's tune, from the configured integer part and half.",
       update="frame", units="tune", precision=5, writable_fields=_ALARM_FIELDS + DEADBAND_FIELDS,
       of_each_plane=True),
    _sigma("SIGMA", "ai", "Standard deviation of the tune", "One standard deviation of TUNE.",
           update="frame", writable_fields=DEADBAND_FIELDS, of_each_plane=True),
    Pv("QUALITY", "mbbi", "Quality of the tune",
       "How far TUNE can be trusted. Only OK is fit for feedback.",
       update="frame", states=_QUALITIES, of_each_plane=True),
    Pv("REASON", "stringin", "Why the quality is not OK",
       "The name of the reason why the quality is not OK; empty while it is.", update="frame",
       of_each_plane=True),
    _milliseconds("LATENCY", "ai", "Frame arrival to result",
                  "Time from the frame's arrival to its result being posted, waiting included.",
                  update="frame"),
    _hertz("FREV_RBV", "ai", "Revolution frequency used",
           "The revolution frequency used for the last frame.", update="frame"),
    Pv("ESTIMATOR_RBV", "mbbi", "Estimator of the last result",
       "The estimator that made the last result.", update="frame", states=_ESTIMATORS),
    Pv("CROSS_CHECK_DIFF", "ai", "Tune minus the cross-check's",
       "TUNE minus the tune of the cross-check; NaN without one.",
       update="frame", units="tune", precision=5, display_range=(-0.005, 0.005),
       of_each_plane=True),
    _tune("TUNE_UNFILTERED", "ai", "Tune of this frame alone",
          "The folded tune from this frame alone: noisier than TUNE, but with all of the ripple. "
          "It has the quality's severity, and is NaN and INVALID where the frame gives none.",
          update="frame", of_each_plane=True),
    _sigma("SIGMA_UNFILTERED", "ai", "Sigma of this frame alone",
           "One standard deviation of TUNE_UNFILTERED.", update="frame", of_each_plane=True),
)

READING = _tune("READING", "ai", "One frame's tune, with its quality",
                "An NTScalar whose value is the tune, with the rest of the frame's result in the "
                "fields `sigma`, `quality`, `reason`, `frame`, `rate` and `latency`.",
                update="frame")
"""Only PV Access can carry it, so it is no record."""

_SETTINGS = (
    _hertz("FREV", "ao", "Revolution frequency, 0 = estimate",
           "The revolution frequency for the frames that follow; 0 estimates it from the signal. "
           "After a refused put, frames are refused too until a good one.",
           access="frames"),
    _button("CYCLE_START", "bo", "Begin a machine cycle",
            "Write 1 to begin a cycle with the next frame. The track starts afresh, and what was "
            "learned of the floor and the interference stays. The put completes once the cycle "
            "that it ends is posted.", access="frames"),
    _button("CYCLE_CLEAR", "bo", "Start the cycles' mean afresh",
            "Write 1 to leave all cycles so far out of CYCLE_MEAN and CYCLE_STACK, the running "
            "one too."),
    Pv("ESTIMATOR", "mbbo", "Estimator", "The estimator for the frames that follow.",
       access="settings", states=_ESTIMATORS, archive_period_s=1.0),
    Pv("CROSS_CHECK", "mbbo", "Second estimator",
       "A second estimator that runs too. Where the two disagree the quality is WEAK.",
       access="settings", states=(State("off"), *_ESTIMATORS), archive_period_s=1.0),
    Pv("NETWORK", "mbbo", "Network of deep",
       "The network that `deep` runs on the frames that follow; `file` is that of `weights`.",
       access="settings", states=_NETWORKS, archive_period_s=1.0),
    _button("RESET", "bo", "Forget the tracked state",
            "Write 1 to forget the tracked state before the next frame."),
    _button("REFERENCE_TAKE", "bo", "Take a beam-off reference",
            "Write 1, with the beam off, to average the next frames into a reference spectrum. "
            "It is kept across restarts. It is refused or abandoned if a sideband is tracked."),
    _button("REFERENCE_FORCE", "bo", "Take a reference whatever is seen",
            "As REFERENCE_TAKE, but never refused: for interference that is tracked as if it "
            "were the beam."),
    _button("REFERENCE_CLEAR", "bo", "Drop the beam-off reference",
            "Write 1 to drop the reference spectrum."),
    _button("CAPTURE", "bo", "Write the last raw frames",
            "Write 1 to save the last `capture_frames` raw frames as a recording for `replay`. "
            "The put completes once the file is written."),
)

_LIVE_SETTINGS = (
    _live("TUNE_RANGE", "waveform", "Folded tunes that are searched",
          "`tune_range`: the lowest and the highest folded tune that is searched.",
          setting="acquisition.tune_range", length=2, units="tune", precision=4,
          of_each_plane=True),
    _live("NOTCHES", "waveform", "Frequencies to ignore, 0 = none",
          "`notches`: analogue frequencies to ignore. A put replaces them all; 0 is no notch.",
          setting="acquisition.notches", length=NOTCH_PLACES, units="Hz"),
    _live("EXCITER_BAND", "waveform", "Exciter's band, 0 = none",
          "`exciter_band`: the two analogue frequencies between which the exciter may leak; "
          "0 for none.", setting="acquisition.exciter_band", length=2, units="Hz"),
    _live("EXCITER_TUNES", "waveform", "Exciter's band over f_rev, 0 = none",
          "`exciter_tunes`: the same as frequency ÷ f_rev; 0 for none.",
          setting="acquisition.exciter_tunes", length=2, units="tune", precision=4),
    _live("MAX_SIGMA", "ao", "Largest sigma that is OK", "`max_sigma`: a larger SIGMA is not OK.",
          setting="estimation.max_sigma", units="tune", precision=5),
    _live("AVERAGE_TIME", "ao", "Interval of the slow measurements",
          "`average_time`: the interval of the slow measurements.",
          setting="estimation.average_time", units="s", precision=3),
    _live("RIPPLE_TIME", "ao", "Time over which ripple is measured",
          "`ripple_time`: the time over which the ripple is measured.",
          setting="estimation.ripple_time", units="s", precision=1),
    _live("RESONANCE", "ai", "Resonance tune", "`resonance`, as a machine tune.",
          setting="machine.resonance", units="tune", precision=5, of_each_plane=True),
)

_SUMMARIES = (
    _slow_tune("TUNE_SLOW", "ai", "Mean tune of the interval",
               "Mean tune of the interval's OK and WEAK frames. MINOR unless every frame was OK, "
               "INVALID if none was valid. It shares TUNE's alarm limits.",
               writable_fields=_ALARM_FIELDS + DEADBAND_FIELDS, limits_from="TUNE",
               of_each_plane=True),
    Pv("TUNE_FULL_SLOW", "ai", "Mean machine tune of the interval",
       "TUNE_SLOW as a machine tune.",
       update="slow", units="tune", precision=5, archive_period_s=0.1, of_each_plane=True),
    _hertz("FREV_SLOW", "ai", "Mean f_rev of the interval",
           "Mean revolution frequency of the interval's measured frames; INVALID without any.",
           update="slow", archive_period_s=0.1, writable_fields=DEADBAND_FIELDS),
    _sigma("SIGMA_SLOW", "ai", "Mean sigma of the interval", "Mean sigma of TUNE_SLOW's frames.",
           update="slow", archive_period_s=0.1, writable_fields=DEADBAND_FIELDS,
           of_each_plane=True),
    Pv("QUALITY_SLOW", "mbbi", "Worst quality of the interval",
       "The worst quality in the interval, so that a dropout of one frame shows.",
       update="slow", states=_QUALITIES, archive_period_s=0.1, of_each_plane=True),
    Pv("REASON_SLOW", "stringin", "Reason of the interval's worst frame",
       "The REASON of the interval's worst frame.", update="slow", archive_period_s=0.1,
       of_each_plane=True),
    _slow_tune("TUNE_MIN", "ai", "Lowest tune of the interval", "Lowest valid tune in it.",
               of_each_plane=True),
    _slow_tune("TUNE_MAX", "ai", "Highest tune of the interval", "Highest valid tune in it.",
               of_each_plane=True),
    Pv("OK_FRACTION", "ai", "Share of OK frames in the interval",
       "The share of the interval's results that were OK, from 0 to 1.",
       update="slow", precision=3, display_range=(0.0, 1.0), archive_period_s=0.1,
       of_each_plane=True),
    _tune("TUNE_LOWER", "ai", "Mean tune minus sigma",
          "TUNE_SLOW − SIGMA_SLOW: the lower edge of a history plot's band.", update="slow",
          of_each_plane=True),
    _tune("TUNE_UPPER", "ai", "Mean tune plus sigma",
          "TUNE_SLOW + SIGMA_SLOW: the upper edge of that band.", update="slow",
          of_each_plane=True),
    Pv("RESONANCE_DISTANCE", "ai", "Machine tune minus resonance",
       "The interval's mean machine tune minus RESONANCE.",
       update="slow", units="tune", precision=5, display_range=(-0.05, 0.05), of_each_plane=True),
)

_BLOCKS = (
    _block("BLOCK_TIME", "waveform", "Time of each frame",
           "Each frame's timestamp in Unix seconds. The blocks hold every frame that gave a "
           "result exactly once, share one timestamp, and are padded with NaN. They are posted "
           "each second, and when full.", units="s", precision=6),
    _block("BLOCK_FRAME", "waveform", "Number of each frame",
           "Each frame's number, as in RESULT. A gap is a shed frame."),
    _block("BLOCK_TUNE", "waveform", "Tune of each frame", "Each frame's TUNE.",
           units="tune", precision=5, display_range=(0.0, 0.5), of_each_plane=True),
    _block("BLOCK_SIGMA", "waveform", "Sigma of each frame", "Each frame's SIGMA.",
           units="tune", precision=5, display_range=(0.0, 0.005), of_each_plane=True),
    _block("BLOCK_QUALITY", "waveform", "Quality of each frame", "Each frame's QUALITY.",
           element_type="FLOAT", display_range=(0.0, 4.0), of_each_plane=True),
    _block("BLOCK_UNFILTERED", "waveform", "Unfiltered tune of each frame",
           "Each frame's TUNE_UNFILTERED.", units="tune", precision=5, display_range=(0.0, 0.5),
           of_each_plane=True),
)

_PLOTS = (
    _on_grid("SPECTRUM", "waveform", "Folded spectrum over the floor",
             "The last good frame's folded spectrum, in units of the noise floor.",
             update="slow", of_each_plane=True),
    _on_grid("POSTERIOR", "waveform", "Probability of each tune",
             "Where the estimator thinks the tune is; it sums to 1.",
             update="slow", of_each_plane=True),
    _on_grid("TUNE_AXIS", "waveform", "Tune of each bin",
             "The tune of each bin of SPECTRUM and POSTERIOR.",
             units="tune", display_range=(0.0, 0.5), element_type="DOUBLE"),
)

_CYCLE_CURVES = (
    _of_cycle("CYCLE_TIME", "waveform", "Time in the cycle",
              "Seconds from the cycle's start, one point for each frame period. A cycle's PVs "
              "share one timestamp, are padded with NaN, and are MINOR if it is left out of the "
              "mean.", units="s", precision=4, archive_period_s=None),
    *(_tune(name, "waveform", description, meaning, update="cycle", of_each_plane=True)
      for name, description, meaning in (
        ("CYCLE_TUNE", "Tune of the last cycle",
         "The last whole cycle's folded tune, smoothed; NaN where no frame was OK."),
        ("CYCLE_MEAN", "Mean tune of the recent cycles",
         "The mean CYCLE_TUNE of the last `cycle_average` cycles of this type; NaN where none "
         "has a tune."),
        ("CYCLE_RESONANCE", "Resonance as a folded tune",
         "RESONANCE as a folded tune at each point: the line on a cycle's plot."))),
    _sigma("CYCLE_SIGMA", "waveform", "Sigma of the last cycle",
           "One standard deviation of CYCLE_TUNE.", update="cycle", of_each_plane=True),
    _sigma("CYCLE_SPREAD", "waveform", "Spread of the recent cycles",
           "The standard deviation among the cycles in CYCLE_MEAN; NaN where under two have a "
           "tune.", update="cycle", of_each_plane=True),
    _of_stack("CYCLE_STACK", "waveform", "Tune from the stacked cycles",
              "The tune from the summed spectra of the last `cycle_average` cycles of one type; "
              "NaN where it is not OK. A stack's PVs share a timestamp, which is later than its "
              "newest cycle's, and are MINOR while CYCLE_TYPE is another.",
              element_type="FLOAT", units="tune", precision=5, display_range=(0.0, 0.5)),
    _of_stack("CYCLE_STACK_SIGMA", "waveform", "Sigma of the stacked tune",
              "One standard deviation of CYCLE_STACK.",
              element_type="FLOAT", units="tune", precision=5, display_range=(0.0, 0.005)),
)

_CYCLES = (
    _of_cycle("CYCLE_NUMBER", "longin", "Number of the last whole cycle",
              "The last whole cycle's number, from 1. It is posted after the cycle's other PVs."),
    _of_cycle("CYCLE_TYPE", "stringin", "Type of the last cycle",
              "The value of `cycle_type_pv` when that cycle's beam was first seen."),
    _of_cycle("CYCLE_LENGTH", "ai", "Length of the last cycle",
              "From its start to the end of its last frame.", units="s", precision=3),
    _of_cycle("CYCLE_COUNT", "longin", "Cycles in the mean", "How many cycles CYCLE_MEAN holds."),
    _of_stack("CYCLE_STACK_TYPE", "stringin", "Type of the stacked cycles",
              "The CYCLE_TYPE of the cycles in CYCLE_STACK."),
    _of_stack("CYCLE_STACK_COUNT", "longin", "Cycles in the stack",
              "How many cycles CYCLE_STACK holds."),
    _of_stack("CYCLE_STACK_NUMBER", "longin", "Newest cycle in the stack",
              "The number of the newest of them. It is posted after the stack's other PVs."),
)

_HEALTH = (
    _counter("FRAMES", "ai", "Frames processed",
             "Frames processed. With DROPPED and REJECTED, every frame received."),
    _counter("DROPPED", "ai", "Frames shed under overload",
             "Frames shed under overload. Monitors get it at most once in a slow period.",
             archive_period_s=0.1),
    _counter("REJECTED", "ai", "Frames refused as bad", "Frames that gave BAD_FRAME."),
    _hertz("FRAME_RATE", "ai", "Frames received per second",
           "Frames received in the last second.", update="second", archive_period_s=1.0),
    _milliseconds("LATENCY_MEDIAN", "ai", "Median latency", "Median LATENCY of the last second.",
                  update="second", archive_period_s=1.0),
    _milliseconds("LATENCY_P99", "ai", "99th percentile of latency",
                  "99th percentile of LATENCY in the last second.",
                  update="second", archive_period_s=1.0),
    Pv("HEARTBEAT", "longin", "Seconds since start", "Counts once a second.",
       update="second", units="s"),
    _text("LAST_ERROR", "waveform", "The last fault in words",
          "The last fault in words; its timestamp says when. After five in a row, monitors get "
          "one a second.", archive_period_s=0.1),
    Pv("LAST_ERROR_TIME", "stringin", "When the last fault happened",
       "When LAST_ERROR last happened, in UTC, for displays; empty before the first."),
    Pv("SOURCE", "mbbi", "State of the input",
       "Whether the monitored PVs are all connected and their IOCs answer; RAW if there are none.",
       states=(State("RAW"), State("connected"), State("disconnected", Severity.MAJOR)),
       archive_period_s=1.0),
    Pv("GATE", "mbbi", "Beam gate",
       "Whether `gate_pv` says that beam is expected, and if so whether there is any.",
       states=(State("none"), State("closed"), State("open"),
               State("open, no beam", Severity.MAJOR), State("unknown", Severity.MAJOR)),
       archive_period_s=0.1),
    Pv("CYCLE_STATE", "mbbi", "State of the cycles' timing",
       "What was wrong with the last cycle or with the running one. LAST_ERROR has the details.",
       states=(State("none"), State("good"),
               *(State(fault, Severity.MINOR)
                 for fault in ("extra trigger", "missed trigger", "too long", "type unknown",
                               "no frames"))),
       archive_period_s=1.0),
    Pv("DEVICE", "mbbi", "Device in use",
       "Where the estimator runs, and whether it fell back to the CPU after a CUDA failure.",
       states=(State("cpu"), State("cuda"), State("cpu, CUDA failed", Severity.MINOR)),
       archive_period_s=1.0),
    Pv("NETWORK_RBV", "mbbi", "Network in use",
       "The network of `deep` as of the last frame.", states=_NETWORKS, archive_period_s=1.0),
    Pv("REFERENCE_STATE", "mbbi", "State of the beam-off reference",
       "Whether a beam-off reference spectrum is being taken or is in use.",
       states=(State("none"), State("taking", Severity.MINOR), State("in use")),
       archive_period_s=1.0),
    Pv("CAPTURE_STATE", "mbbi", "State of the capture",
       "Off while `capture_frames` is 0. After a failure LAST_ERROR has the cause.",
       states=(State("off"), State("ready"), State("writing"), State("saved"),
               State("failed", Severity.MAJOR))),
    _text("CAPTURE_FILE", "waveform", "The last capture's file", "Path of the last capture."),
    Pv("STARTUP", "stringin", "Progress of the start",
       "`ready`, or on a first start how many kernels have been compiled: those of the selected "
       "estimator, and then, while running, the rest."),
    Pv("VERSION", "stringin", "Version of schottky-tune", "The release that is running.",
       archive_period_s=1.0),
    Pv("HOST", "stringin", "Host of the IOC", "The host's name, up to 39 characters."),
    Pv("START_TIME", "stringin", "When the IOC started", "In UTC, as 2030-01-31T12:00:00Z.",
       archive_period_s=1.0),
)

DIAGRAM = (
    Pv("TUNE_PATH", "waveform", "Recent machine tunes",
       "The machine tune of each recent interval, oldest first, from the frames that were OK in "
       "both planes; NaN where there were none.",
       update="slow", units="tune", precision=5, length=PATH_POINTS),
    *(Pv(f"LINES_{order}", "waveform", f"Resonance lines of order {order}",
         f"The ends of the resonance lines of order {order} inside the two tune ranges. A Qy of "
         "NaN parts them.", units="tune", precision=5, length=LINE_POINTS)
      for order in RESONANCE_ORDERS),
)

LIVE_KEYS = (*(pv.setting for pv in _LIVE_SETTINGS),
             *(f"{pv.setting}_y" for pv in _LIVE_SETTINGS if pv.of_each_plane))


def twin_for_y(pv: Pv) -> Pv:
    return replace(pv, name=Y + pv.name, description=f"Y: {pv.description}",
                   setting=pv.setting and f"{pv.setting}_y",
                   limits_from=pv.limits_from and Y + pv.limits_from)


def pv_table(
    acquisition: Acquisition | None = None,
    settings: IocSettings | None = None,
    machine: Machine | None = None,
) -> dict[str, Pv]:
    """The PVs by name. Without the settings, waveforms have the default lengths."""
    settings = settings or IocSettings()
    sample_type = settings.sample_type
    acquisition = acquisition or Acquisition.model_validate({"turn_by_turn": True})
    values = acquisition.frame_length * acquisition.channels * (2 if acquisition.is_iq else 1)
    raw = Pv("RAW", "waveform", "One frame of samples",
             "One frame of samples, channel after channel; IQ as I, Q, I, Q. Each put runs the "
             "chain, and completes once its result is posted.",
             update="frame", access="frames", length=values,
             element_type="SHORT" if sample_type == "int16" else
             "LONG" if sample_type == "int32" else "FLOAT")
    plots = [replace(pv, length=acquisition.grid_bins) for pv in _PLOTS]
    cycles = (*(replace(pv, length=settings.cycle_points) for pv in _CYCLE_CURVES), *_CYCLES)
    pvs = (raw, *_SETTINGS, *_LIVE_SETTINGS, *_RESULTS, *_SUMMARIES, *_BLOCKS, *plots, *cycles,
           *average_pvs(_QUALITIES), *ripple_pvs((machine or Machine()).mains_frequency),
           *input_pvs(acquisition), *_HEALTH)
    table = {pv.name: pv for pv in pvs}
    table["NOTCHES"] = replace(table["NOTCHES"], length=len(acquisition.notches) + NOTCH_PLACES)
    if acquisition.plane == "both":
        twinned = [pv for pv in table.values() if pv.of_each_plane]
        table |= {pv.name: pv for pv in DIAGRAM}
        table |= {Y + pv.name: twin_for_y(pv) for pv in (*twinned, *DIAGRAM)}
    return table
# fmt: on


OF_EACH_PLANE = tuple(pv.name for pv in pv_table().values() if pv.of_each_plane)
