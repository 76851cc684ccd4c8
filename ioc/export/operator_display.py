"""The display for the control-room wall. It monitors nothing that is posted with every frame."""

from typing import Any
from xml.etree.ElementTree import Element

from estimators.quality import CHECKS
from estimators.reading import Quality
from ioc.export import plots
from ioc.export.plots import Axis, Trace
from ioc.export.site import OPERATOR_FILE, Site
from ioc.export.widgets import (
    FADED,
    GAP,
    INK,
    MUTED,
    PAGE,
    Align,
    Box,
    banner,
    captioned,
    colour,
    control,
    display,
    label,
    macro_name,
    plot_area,
    readback,
    rule,
    script,
    tiles,
    widget,
)
from ioc.pv_description import Severity

_LEFT = Box(GAP, 0, 748, 0)
_RIGHT = Box(772, 0, 496, 0)
# Light enough for dark lettering, in the hues of Phoebus's own alarm colours.
_FILLS = {
    Severity.NO_ALARM: (96, 208, 128),
    Severity.MINOR: (255, 184, 64),
    Severity.MAJOR: (255, 104, 96),
    Severity.INVALID: (240, 128, 240),
}
_DROPOUTS_HEIGHT = 104
# Phoebus keeps a hung IOC's last values for over 20 s. Each heartbeat hides the cover, and sets a
# timer that shows it, so no two clocks have to agree.
_HEARTBEAT_PATIENCE_S = 3
_COVER_WHEN_SILENT = f"""\
import threading
previous = widget.getUserData("timer")
if previous is not None:
    previous.cancel()
widget.setPropertyValue("visible", False)
timer = threading.Timer({_HEARTBEAT_PATIENCE_S}, widget.setPropertyValue, ("visible", True))
timer.daemon = True
timer.start()
widget.setUserData("timer", timer)
"""


def operator_display(site: Site) -> str:
    widgets = [
        *banner(site.description, OPERATOR_FILE),
        *_tune(_LEFT.part(0, 64, _LEFT.width, 184)),
        *quality_panel(_RIGHT.part(0, 64, _RIGHT.width, 184)),
        *_working_point(_LEFT.part(0, 260, _LEFT.width, 96)),
        *processing(_RIGHT.part(0, 260, _RIGHT.width, 96)),
        *_history(_LEFT.part(0, 368, _LEFT.width, 380)),
        *_spectrum(site, _RIGHT.part(0, 368, _RIGHT.width, 380)),
        heartbeat_cover(Box(GAP, 64, _RIGHT.x + _RIGHT.width - GAP, 184), 54),
    ]
    return display("$(P) tune", widgets)


def result(name: str, box: Box, size: int, bold: bool = True) -> Element:
    """A number that fades while it is only the last OK value."""
    fade = rule("foreground_color", f"{name}.SEVR", {Severity.INVALID: colour(FADED)})
    return readback(name, box, size, bold, rules=fade)


def _tune(box: Box) -> list[Element]:
    return [
        *captioned("Folded tune ± sigma", box),
        result("TUNE_SLOW", box.part(GAP, 36, 460, 136), 120),
        label("±", box.part(480, 84, 36, 72), 54, ink=MUTED),
        result("SIGMA_SLOW", box.part(520, 84, 216, 72), 54, bold=False),
    ]


def quality_panel(box: Box, plane: str = "") -> list[Element]:
    quality, reason = f"{plane}QUALITY_SLOW", f"{plane}REASON_SLOW"
    # Phoebus recolours an LED whose PV disconnects, and no viewer shows green before a value.
    healthy = {int(Severity.NO_ALARM): colour(_FILLS[Severity.NO_ALARM])}
    alarming = {int(severity): colour(fill) for severity, fill in _FILLS.items() if severity}
    lamp = widget(
        "led",
        "Quality lamp",
        box,
        line_color=colour(PAGE),
        pv_name=macro_name(quality),
        square=True,
        off_color=colour(FADED),
        on_color=colour(_FILLS[Severity.INVALID]),
        border_alarm_sensitive=False,
        rules=[
            rule("off_color", f"{quality}.SEVR", healthy),
            rule("on_color", f"{quality}.SEVR", alarming),
        ],
    )
    word, meaning, remedy = (
        box.part(GAP, y, box.width - 2 * GAP, height)
        for y, height in ((30, 68), (98, 42), (140, 42))
    )
    name = box.part(box.width // 2, 6, box.width // 2 - GAP, 26)
    plain: dict[str, Any] = {"border_alarm_sensitive": False}
    return [
        lamp,
        label("Quality", box.part(GAP, 6, 100, 26), 18, ink=INK),
        readback(quality, word, 60, True, INK, Align.CENTRE, **plain),
        readback(reason, name, 18, True, INK, Align.RIGHT, **plain),
        _words(reason, {check.reason: check.meaning for check in CHECKS}, meaning, bold=True),
        _words(reason, {check.reason: check.remedy for check in CHECKS}, remedy, bold=False),
    ]


def _words(pv_name: str, sentences: dict[str, str], box: Box, bold: bool) -> Element:
    """The sentence for the reason of the last interval."""
    plain = {reason: sentence.replace("`", "") for reason, sentence in sentences.items()}
    return label("", box, 16, bold, INK, Align.CENTRE, rules=rule("text", pv_name, plain))


def heartbeat_cover(box: Box, size: int) -> Element:
    """Hides the tune and the quality while the heartbeat has stopped."""
    return label(
        "No heartbeat: the IOC has stopped",
        box,
        size,
        True,
        INK,
        Align.CENTRE,
        transparent=False,
        background_color=colour(_FILLS[Severity.INVALID]),
        visible=False,
        scripts=script(_COVER_WHEN_SILENT, "HEARTBEAT"),
    )


def _working_point(box: Box) -> list[Element]:
    cards, (tune, resonance, distance) = tiles(
        box, "Machine tune", "Resonance", "Distance to resonance"
    )
    return [
        *cards,
        result("TUNE_FULL_SLOW", tune, 42),
        readback("RESONANCE", resonance, 42),
        result("RESONANCE_DISTANCE", distance, 42),
    ]


def processing(box: Box) -> list[Element]:
    cards, (latency, estimator, heartbeat) = tiles(box, "Median latency", "Estimator", "Heartbeat")
    return [
        *cards,
        readback("LATENCY_MEDIAN", latency, 28, precision=2, show_units=True),
        control("combo", "ESTIMATOR", estimator, 20),
        readback("HEARTBEAT", heartbeat, 28),
    ]


def _history(box: Box) -> list[Element]:
    traces = [
        Trace("+ sigma", "TUNE_UPPER", plots.PALE_BLUE),
        Trace("− sigma", "TUNE_LOWER", plots.PALE_BLUE),
        Trace("Tune, held while invalid", "TUNE_SLOW", plots.BLUE),
    ]
    axes = [Axis("Folded tune")]
    area = plot_area(box)
    above = area._replace(height=area.height - _DROPOUTS_HEIGHT)
    below = area.part(0, above.height, area.width, _DROPOUTS_HEIGHT)
    # The lamp is redrawn too seldom to show every interval, but a strip chart keeps them all.
    worst = [Trace("Worst quality", "QUALITY_SLOW", plots.RED)]
    return [
        *captioned("The last 30 seconds: the tune, and the worst quality (0 is OK)", box),
        plots.history("Tune history", above, "30 seconds", axes, traces),
        plots.history(
            "Dropouts", below, "30 seconds", [Axis("Quality", (0.0, float(max(Quality))))], worst
        ),
    ]


def _spectrum(site: Site, box: Box) -> list[Element]:
    # Scaled to its data, the posterior of mere noise would look like a peak.
    axes = [Axis("Power / floor"), Axis("Probability", (0.0, 1.0))]
    traces = [
        Trace("Spectrum", "SPECTRUM", plots.BLUE, width=1),
        Trace("Posterior", "POSTERIOR", plots.ORANGE, width=1, axis=1),
    ]
    tunes = Axis("Folded tune", site.tune_range)
    plot = plots.curves("Spectrum", plot_area(box), "TUNE_AXIS", tunes, axes, traces)
    return [*captioned("Spectrum and posterior", box), plot]
