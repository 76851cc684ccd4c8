"""The panels that the operator's displays share. `plane` is "" or the prefix of y's PVs."""

from typing import Any
from xml.etree.ElementTree import Element

from estimators.quality import CHECKS
from estimators.reading import Quality
from ioc.export import plots
from ioc.export.plots import Axis, Trace
from ioc.export.widgets import (
    FADED,
    FILL_OF_SEVERITY,
    GAP,
    INK,
    WHITE,
    Align,
    Box,
    captioned,
    card,
    choice,
    colour,
    constant,
    font,
    label,
    macro_name,
    plot_area,
    readback,
    rule,
    sentence,
    tiles,
    widget,
)
from ioc.export.xml_tree import element
from ioc.pv_description import Severity
from ioc.pv_table import SEVERITY_OF_QUALITY

ESTIMATOR_QUESTION = "Change the estimator? Feedback pauses until the new one has found the tune."
_HISTORY_SPAN = "30 seconds"
_QUALITY_MARGIN = 0.3  # with Phoebus's own 5 %, half a step past the first and the last quality
# In pixels.
_REASON_HEIGHT = 96
_DROPOUTS_HEIGHT = 140
_INDENT = 44  # of both charts, so that the qualities' names fit beside the axis
_QUALITY_WORDS_WIDTH = 84
_TIME_AXIS_HEIGHT = 46  # as Phoebus draws it in our font


def result(name: str, box: Box, size: int, bold: bool = True, **more: Any) -> Element:
    """A number that fades while it is only the last OK value."""
    fade = rule("foreground_color", f"{name}.SEVR", {Severity.INVALID: colour(FADED)})
    return readback(name, box, size, bold, rules=fade, **more)


def quality_panel(box: Box, plane: str = "") -> list[Element]:
    """The lamp, and under it the reason with its meaning and its remedy."""
    reason = f"{plane}REASON_SLOW"
    lamp = box._replace(height=box.height - _REASON_HEIGHT)
    words = box.part(GAP, lamp.height, box.width - 2 * GAP, _REASON_HEIGHT)
    meanings: dict[str, str] = {check.reason: check.meaning for check in CHECKS}
    remedies: dict[str, str] = {check.reason: check.remedy for check in CHECKS}
    return [
        card(box),
        _lamp(f"{plane}QUALITY_SLOW", lamp),
        readback(reason, words.part(0, 2, words.width, 22), 17, True, border_alarm_sensitive=False),
        sentence(reason, meanings, words.part(0, 24, words.width, 36), 15, ink=INK),
        sentence(reason, remedies, words.part(0, 58, words.width, 36), 15),
    ]


def _lamp(name: str, box: Box) -> Element:
    """One widget has both the word and the colour, so they agree, and neither needs a script."""
    states = [
        element(
            "state",
            value=quality.value,
            label=quality.name,
            color=colour(FILL_OF_SEVERITY[SEVERITY_OF_QUALITY[quality]]),
        )
        for quality in Quality
    ]
    return widget(
        "multi_state_led",
        "Quality lamp",
        box,
        pv_name=macro_name(name),
        states=states,
        fallback_label="No IOC",
        fallback_color=colour(FADED),
        font=font(60, bold=True),
        foreground_color=colour(INK),
        line_color=colour(WHITE),
        square=True,
        border_alarm_sensitive=False,
    )


def processing(box: Box) -> list[Element]:
    """The latency, the estimator and the heartbeat."""
    cards, (latency, estimator, heartbeat) = tiles(box, "Median latency", "Estimator", "Heartbeat")
    return [
        *cards,
        readback("LATENCY_MEDIAN", latency, 28, precision=2, show_units=True),
        choice("ESTIMATOR", estimator, 20, ESTIMATOR_QUESTION),
        readback("HEARTBEAT", heartbeat, 28),
    ]


def history(box: Box, plane: str = "") -> list[Element]:
    """The tune with its sigma, and under it the worst quality."""
    traces = [
        Trace("+ sigma", f"{plane}TUNE_UPPER", plots.PALE_BLUE),
        Trace("− sigma", f"{plane}TUNE_LOWER", plots.PALE_BLUE),
        Trace("Mean", f"{plane}TUNE_SLOW", plots.BLUE),
    ]
    area = plot_area(box)
    tunes = area.part(_INDENT, 0, area.width - _INDENT, area.height - _DROPOUTS_HEIGHT)
    return [
        *captioned(f"The last {_HISTORY_SPAN}: the tune, and the worst quality", box),
        plots.history("Tune history", tunes, _HISTORY_SPAN, [Axis("Folded tune")], traces),
        *_dropouts(area.part(0, tunes.height, area.width, _DROPOUTS_HEIGHT), plane),
    ]


def _dropouts(box: Box, plane: str) -> list[Element]:
    """The lamp is redrawn too seldom to show every interval, but a strip chart keeps them all.

    Its axis can only count, so it is white, and each quality's name stands over it. Phoebus
    rescales a strip chart's fixed axis at will, so two white constants hold a free one instead.
    """
    axis = Axis("", has_grid=False, rgb=WHITE)
    ends = min(Quality) - _QUALITY_MARGIN, max(Quality) + _QUALITY_MARGIN
    # A trace's name would be drawn on the axis.
    traces = [Trace(" ", constant(end), WHITE) for end in ends]
    traces.append(Trace(" ", f"{plane}QUALITY_SLOW", plots.RED))
    chart = box.part(_INDENT, 0, box.width - _INDENT, box.height)
    widgets = [plots.history("Dropouts", chart, _HISTORY_SPAN, [axis], traces, has_legend=False)]
    row_height = (box.height - _TIME_AXIS_HEIGHT) / len(Quality)
    for row, quality in enumerate(reversed(Quality)):
        place = box.part(0, round(row * row_height), _QUALITY_WORDS_WIDTH, round(row_height))
        widgets.append(label(quality.name, place, 13, align=Align.RIGHT))
    return widgets
