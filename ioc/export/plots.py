"""Phoebus's strip chart and X/Y plot."""

from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from ioc.export.widgets import Box, Rgb, colour, font, macro_name, widget
from ioc.export.xml_tree import element

BLUE, PALE_BLUE, ORANGE = (16, 84, 178), (140, 180, 230), (226, 104, 16)
RED, GREEN = (200, 30, 60), (0, 130, 90)
_LINE, _STEP = 1, 2
_NO_POINTS, _CIRCLES = 0, 2


class Axis(NamedTuple):
    title: str
    limits: tuple[float, float] | None = None
    """None follows the data."""


class Trace(NamedTuple):
    legend: str
    pv_name: str
    rgb: Rgb
    width: int = 2
    axis: int = 0
    x_name: str = ""
    """In an X/Y plot: its own x values, in place of the plot's."""
    point_size: int = 0


def history(name: str, box: Box, span: str, axes: list[Axis], traces: list[Trace]) -> Element:
    return widget(
        "stripchart",
        name,
        box,
        show_toolbar=False,
        show_legend=len(traces) > 1,
        start=span,
        show_grid=True,
        label_font=font(14, bold=True),
        scale_font=font(14),
        y_axes=_y_axes(axes),
        traces=[_trace(trace, trace_type=_STEP) for trace in traces],
    )


def curves(
    name: str, box: Box, x_name: str, x_axis: Axis, axes: list[Axis], traces: list[Trace]
) -> Element:
    return widget(
        "xyplot",
        name,
        box,
        show_legend=True,
        x_axis=list(_axis("x_axis", x_axis, show_grid=True)),
        y_axes=_y_axes(axes),
        traces=[
            _trace(trace, x_pv=macro_name(trace.x_name or x_name), trace_type=_LINE)
            for trace in traces
        ],
    )


def _y_axes(axes: list[Axis]) -> list[Element]:
    return [_axis("y_axis", axis, show_grid=index == 0) for index, axis in enumerate(axes)]


def _axis(tag: str, axis: Axis, show_grid: bool) -> Element:
    minimum, maximum = axis.limits or (0.0, 1.0)
    return element(
        tag,
        title=axis.title,
        autoscale=axis.limits is None,
        log_scale=False,
        minimum=minimum,
        maximum=maximum,
        show_grid=show_grid,
        visible=True,
    )


def _trace(trace: Trace, **more: Any) -> Element:
    if trace.point_size:
        more["point_size"] = trace.point_size
    return element(
        "trace",
        name=trace.legend,
        y_pv=macro_name(trace.pv_name),
        axis=trace.axis,
        color=colour(trace.rgb),
        line_width=trace.width,
        point_type=_CIRCLES if trace.point_size else _NO_POINTS,
        visible=True,
        **more,
    )
