"""The display for the control-room wall."""

from xml.etree.ElementTree import Element

from ioc.export import plots
from ioc.export.guidance import GUIDANCE
from ioc.export.plots import Axis, Trace
from ioc.export.site import EXPERT_FILE, Site
from ioc.export.widgets import (
    FADED,
    GAP,
    INK,
    MUTED,
    PAGE,
    Align,
    Box,
    banner,
    card,
    colour,
    control,
    display,
    label,
    macro_name,
    readback,
    rule,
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


def operator_display(site: Site) -> str:
    widgets = [
        *banner(site.description, "Expert", EXPERT_FILE),
        *_tune(_LEFT.part(0, 64, _LEFT.width, 184)),
        *_quality(site, _RIGHT.part(0, 64, _RIGHT.width, 184)),
        *_working_point(_LEFT.part(0, 260, _LEFT.width, 96)),
        *_processing(_RIGHT.part(0, 260, _RIGHT.width, 96)),
        *_history(_LEFT.part(0, 368, _LEFT.width, 380)),
        *_spectrum(site, _RIGHT.part(0, 368, _RIGHT.width, 380)),
    ]
    return display("$(P) tune", widgets)


def _captioned(caption: str, box: Box) -> list[Element]:
    return [card(box), label(caption, box.part(GAP, 6, box.width - 2 * GAP, 26), 18)]


def _result(name: str, box: Box, size: int, bold: bool = True) -> Element:
    """A number that fades while it is only the last OK value."""
    fade = rule("foreground_color", f"{name}.SEVR", {Severity.INVALID: colour(FADED)})
    return readback(name, box, size, bold, rules=fade)


def _tune(box: Box) -> list[Element]:
    return [
        *_captioned("Folded tune ± sigma", box),
        _result("TUNE", box.part(GAP, 36, 460, 136), 120),
        label("±", box.part(480, 84, 36, 72), 54, ink=MUTED),
        _result("SIGMA", box.part(520, 84, 216, 72), 54, bold=False),
    ]


def _quality(site: Site, box: Box) -> list[Element]:
    # Phoebus recolours an LED whose PV disconnects, and no viewer shows green before a value.
    healthy = {int(Severity.NO_ALARM): colour(_FILLS[Severity.NO_ALARM])}
    alarming = {int(severity): colour(fill) for severity, fill in _FILLS.items() if severity}
    lamp = widget(
        "led",
        "Quality lamp",
        box,
        line_color=colour(PAGE),
        pv_name=macro_name("QUALITY"),
        square=True,
        off_color=colour(FADED),
        on_color=colour(_FILLS[Severity.INVALID]),
        border_alarm_sensitive=False,
        rules=[
            rule("off_color", "QUALITY.SEVR", healthy),
            rule("on_color", "QUALITY.SEVR", alarming),
        ],
    )
    meanings = {
        index: GUIDANCE["QUALITY_SLOW"][state.label].meaning
        for index, state in enumerate(site.table["QUALITY_SLOW"].states)
        if state.severity
    }
    word, line = (box.part(GAP, y, box.width - 2 * GAP, h) for y, h in ((44, 96), (144, 30)))
    return [
        lamp,
        label("Quality", box.part(GAP, 6, 200, 26), 18, ink=INK),
        readback("QUALITY", word, 72, True, align=Align.CENTRE, border_alarm_sensitive=False),
        label("", line, 20, False, INK, Align.CENTRE, rules=rule("text", "QUALITY_SLOW", meanings)),
    ]


def _tiles(box: Box, *captions: str) -> tuple[list[Element], list[Box]]:
    """Cards side by side, and the place for each one's value."""
    width = (box.width + GAP) // len(captions) - GAP
    cards, places = [], []
    for index, caption in enumerate(captions):
        tile = box.part(index * (width + GAP), 0, width, box.height)
        cards += _captioned(caption, tile)
        places.append(tile.part(GAP, 36, width - 2 * GAP, 50))
    return cards, places


def _working_point(box: Box) -> list[Element]:
    cards, (tune, resonance, distance) = _tiles(
        box, "Machine tune", "Resonance", "Distance to resonance"
    )
    return [
        *cards,
        _result("TUNE_FULL", tune, 42),
        readback("RESONANCE", resonance, 42),
        _result("RESONANCE_DISTANCE", distance, 42),
    ]


def _processing(box: Box) -> list[Element]:
    cards, (latency, estimator) = _tiles(box, "Latency, median", "Estimator")
    return [
        *cards,
        readback("LATENCY_MEDIAN", latency, 42, precision=2, show_units=True),
        control("combo", "ESTIMATOR", estimator, 24),
    ]


def _plot_area(box: Box) -> Box:
    return box.part(4, 34, box.width - 8, box.height - 38)


def _history(box: Box) -> list[Element]:
    traces = [
        Trace("+ sigma", "TUNE_UPPER", plots.PALE_BLUE),
        Trace("− sigma", "TUNE_LOWER", plots.PALE_BLUE),
        Trace("Tune, held while invalid", "TUNE_SLOW", plots.BLUE),
    ]
    axes = [Axis("Folded tune")]
    chart = plots.history("Tune history", _plot_area(box), "30 seconds", axes, traces)
    return [*_captioned("The last 30 seconds", box), chart]


def _spectrum(site: Site, box: Box) -> list[Element]:
    # Scaled to its data, the posterior of mere noise would look like a peak.
    axes = [Axis("Power / floor"), Axis("Probability", (0.0, 1.0))]
    traces = [
        Trace("Spectrum", "SPECTRUM", plots.BLUE, width=1),
        Trace("Posterior", "POSTERIOR", plots.ORANGE, width=1, axis=1),
    ]
    tunes = Axis("Folded tune", site.tune_range)
    plot = plots.curves("Spectrum", _plot_area(box), "TUNE_AXIS", tunes, axes, traces)
    return [*_captioned("Spectrum and posterior", box), plot]
