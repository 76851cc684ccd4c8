"""Phoebus's strip chart and X/Y plot. They have no x grid, which could only be black."""

from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from ioc.export.widgets import Box, Rgb, colour, font, macro_name, widget
from ioc.export.xml_tree import element

BLUE, PALE_BLUE, ORANGE = (16, 84, 178), (140, 180, 230), (226, 104, 16)
RED, GREEN = (200, 30, 60), (0, 130, 90)
GREY = (132, 140, 152)
_LINE, _STEP = 1, 2
_NO_POINTS, _CIRCLES = 0, 2


class Axis(NamedTuple):
    title: str
    limits: tuple[float, float] | None = None
    """None follows the data."""
    has_grid: bool = True
    """Only a plot's first y axis can have one."""
    rgb: Rgb = GREY
    """Of the first y axis. Phoebus draws its grid in the same colour."""


class Trace(NamedTuple):
    legend: str
    pv_name: str
    rgb: Rgb
    width: int = 2
    axis: int = 0
    x_name: str = ""
    """In an X/Y plot: its own x values, in place of the plot's."""
    point_size: int = 0


def history(
    name: str, box: Box, span: str, axes: list[Axis], traces: list[Trace], has_legend: bool = True
) -> Element:
    return widget(
        "stripchart",
        name,
        box,
        show_toolbar=False,
        show_legend=has_legend,
        start=span,
        show_grid=False,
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
        x_axis=list(_axis("x_axis", x_axis, show_grid=False)),
        y_axes=_y_axes(axes),
        traces=[
            _trace(trace, x_pv=macro_name(trace.x_name or x_name), trace_type=_LINE)
            for trace in traces
        ],
    )


def _y_axes(axes: list[Axis]) -> list[Element]:
    first, *others = axes
    made = [_axis("y_axis", first, show_grid=first.has_grid, color=colour(first.rgb))]
    return made + [_axis("y_axis", axis, show_grid=False) for axis in others]


def _axis(tag: str, axis: Axis, show_grid: bool, **more: Any) -> Element:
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
        **more,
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
