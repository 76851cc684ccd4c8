"""The operator's display where both planes are measured: a row for each, and the tune diagram."""

from xml.etree.ElementTree import Element

from ioc.export import plots
from ioc.export.operator_display import heartbeat_cover, processing, quality_panel, result
from ioc.export.plots import Axis, Trace
from ioc.export.site import OPERATOR_FILE, Site
from ioc.export.widgets import GAP, MUTED, Box, banner, captioned, display, label, plot_area
from ioc.pv_table import Y

_PLANES = {"": ("Horizontal", "x", plots.BLUE), Y: ("Vertical", "y", plots.GREEN)}
_ROW_HEIGHT, _TUNE_WIDTH, _QUALITY_WIDTH = 184, 340, 396
_LEFT_WIDTH = _TUNE_WIDTH + GAP + _QUALITY_WIDTH
_RIGHT = Box(772, 64, 496, 0)
_LINE_STYLES = {1: ((20, 28, 40), 3), 2: (plots.RED, 2), 3: ((150, 156, 168), 1)}
_QUALITY_AXIS_TOP = 16.0  # so that its traces keep to the chart's lowest quarter


def both_planes_display(site: Site) -> str:
    widgets = banner(site.description, OPERATOR_FILE)
    for index, plane in enumerate(_PLANES):
        row = Box(GAP, 64 + index * (_ROW_HEIGHT + GAP), _LEFT_WIDTH, _ROW_HEIGHT)
        widgets += _tune(plane, row.part(0, 0, _TUNE_WIDTH, row.height))
        widgets += quality_panel(row.part(_TUNE_WIDTH + GAP, 0, _QUALITY_WIDTH, row.height), plane)
    half = (_LEFT_WIDTH - GAP) // 2
    widgets += _history(Box(GAP, 456, half, 292))
    widgets += _spectra(Box(2 * GAP + half, 456, half, 292))
    widgets += _diagram(_RIGHT.part(0, 0, _RIGHT.width, 576))
    widgets += processing(_RIGHT.part(0, 588, _RIGHT.width, 96))
    cover = heartbeat_cover(Box(GAP, 64, _LEFT_WIDTH, 2 * _ROW_HEIGHT + GAP), 40)
    return display("$(P) tunes", [*widgets, cover])


def _tune(plane: str, box: Box) -> list[Element]:
    widgets = [
        *captioned(f"{_PLANES[plane][0]} machine tune", box),
        result(f"{plane}TUNE_FULL_SLOW", box.part(GAP, 32, box.width - 2 * GAP, 76), 68),
    ]
    lines = {"TUNE_SLOW": "Folded", "SIGMA_SLOW": "Sigma", "RESONANCE_DISTANCE": "To resonance"}
    for index, (name, caption) in enumerate(lines.items()):
        column = box.part(GAP + 104 * index, 116, 102, 24)
        widgets.append(label(caption, column, 15, ink=MUTED))
        widgets.append(result(plane + name, column.part(0, 24, 100, 32), 22, bold=False))
    return widgets


def _history(box: Box) -> list[Element]:
    traces = [Trace(name, f"{plane}TUNE_SLOW", rgb) for plane, (_, name, rgb) in _PLANES.items()]
    traces += [
        Trace("x dropout", "QUALITY_SLOW", plots.RED, width=1, axis=1),
        Trace("y dropout", f"{Y}QUALITY_SLOW", plots.ORANGE, width=1, axis=1),
    ]
    axes = [Axis("Folded tune"), Axis("Quality, 0 = OK", (0.0, _QUALITY_AXIS_TOP))]
    chart = plots.history("Tune history", plot_area(box), "30 seconds", axes, traces)
    return [*captioned("The last 30 seconds", box), chart]


def _spectra(box: Box) -> list[Element]:
    traces = [Trace(name, f"{plane}SPECTRUM", rgb, 1) for plane, (_, name, rgb) in _PLANES.items()]
    tunes, power = Axis("Folded tune", (0.0, 0.5)), Axis("Power / floor")
    plot = plots.curves("Spectra", plot_area(box), "TUNE_AXIS", tunes, [power], traces)
    return [*captioned("Spectra", box), plot]


def _diagram(box: Box) -> list[Element]:
    """Its axes follow the lines, which the IOC draws over the two tune ranges."""
    traces = [
        Trace(f"Order {order}", f"{Y}LINES_{order}", rgb, width, x_name=f"LINES_{order}")
        for order, (rgb, width) in reversed(_LINE_STYLES.items())
    ]
    traces += [
        Trace("Path", f"{Y}TUNE_PATH", plots.BLUE, x_name="TUNE_PATH", point_size=3),
        Trace("Now", f"{Y}TUNE_FULL_SLOW", plots.ORANGE, x_name="TUNE_FULL_SLOW", point_size=12),
    ]
    plot = plots.curves("Tune diagram", plot_area(box), "", Axis("Qx"), [Axis("Qy")], traces)
    return [*captioned("Tune diagram", box), plot]
