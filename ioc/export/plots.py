"""Phoebus's strip chart and X/Y plot. They have no x grid, which could only be black."""

from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from ioc.export.widgets import Box, Rgb, colour, font, macro_name, rgb_attributes, widget
from ioc.export.xml_tree import element

BLUE, PALE_BLUE, ORANGE = (16, 84, 178), (140, 180, 230), (226, 104, 16)
RED, GREEN = (200, 30, 60), (0, 130, 90)
GREY = (132, 140, 152)
_POINTS_ALONE, _LINE, _STEP, _BARS = 0, 1, 2, 5
_NO_POINTS, _CIRCLES = 0, 2


class Axis(NamedTuple):
    title: str
    limits: tuple[float, float] | None = None
    """None follows the data."""
    has_grid: bool = True
    """Only a plot's first y axis can have one."""
    rgb: Rgb = GREY
    """Of the first y axis. Phoebus draws its grid in the same colour."""
    is_visible: bool = True


class Trace(NamedTuple):
    legend: str
    pv_name: str
    rgb: Rgb
    width: int = 2
    """In an X/Y plot, 0 draws no line."""
    axis: int = 0
    x_name: str = ""
    """In an X/Y plot: its own x values, in place of the plot's."""
    point_size: int = 0
    is_filled: bool = False
    """In an X/Y plot: bars down to zero, in place of a line."""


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
    name: str,
    box: Box,
    x_name: str,
    x_axis: Axis,
    axes: list[Axis],
    traces: list[Trace],
    has_legend: bool = True,
) -> Element:
    """Those of the first axis are drawn first. Without any x values, the points are counted."""
    return widget(
        "xyplot",
        name,
        box,
        show_legend=has_legend,
        x_axis=list(_axis("x_axis", x_axis, show_grid=False)),
        y_axes=_y_axes(axes),
        traces=[
            _trace(
                trace,
                x_pv=macro_name(trace.x_name or x_name) if trace.x_name or x_name else "",
                trace_type=_BARS if trace.is_filled else _LINE if trace.width else _POINTS_ALONE,
            )
            for trace in traces
        ],
    )


def image(name: str, box: Box, columns: int, rows: int, colours: dict[float, Rgb]) -> Element:
    """It fills the box. `colours` has those of some rising values, from 0 to the highest shown."""
    highest = max(colours)
    sections = [
        element("section", {"value": str(round(255 * value / highest))} | rgb_attributes(rgb))
        for value, rgb in colours.items()
    ]
    hidden = list(element("axis", visible=False, title=""))
    return widget(
        "image",
        name,
        box,
        pv_name=macro_name(name),
        border_alarm_sensitive=False,
        color_map=sections,
        color_bar=list(element("bar", visible=False)),
        x_axis=hidden,
        y_axis=hidden,
        data_width=columns,
        data_height=rows,
        autoscale=False,
        minimum=0.0,
        maximum=highest,
    )


def overlay(
    box: Box, x_limits: tuple[float, float], y_limits: tuple[float, float], trace: Trace
) -> Element:
    """Points over an image in the same box. Neither has axes, so that their areas agree."""
    x_axis = Axis("", x_limits, is_visible=False)
    y_axis = Axis("", y_limits, has_grid=False, is_visible=False)
    return widget(
        "xyplot",
        trace.legend,
        box,
        background_color=element("color", rgb_attributes(GREY) | {"alpha": "0"}),
        show_legend=False,
        x_axis=list(_axis("x_axis", x_axis, show_grid=False)),
        y_axes=_y_axes([y_axis]),
        traces=[_trace(trace, x_pv=macro_name(trace.x_name), trace_type=_POINTS_ALONE)],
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
        visible=axis.is_visible,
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
