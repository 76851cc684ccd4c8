"""The operator's display where both planes are measured: a column each, and the tune diagram."""

from xml.etree.ElementTree import Element

from ioc.export import plots
from ioc.export.page import page
from ioc.export.panels import history, processing, quality_panel, result
from ioc.export.plots import Axis, Trace
from ioc.export.site import OPERATOR_FILE, Site
from ioc.export.widgets import GAP, INK, Box, captioned, label, plot_area, rows
from ioc.pv_table import Y

_TITLES = {"": "Horizontal", Y: "Vertical"}
_COLUMN_WIDTH = 536
_DIAGRAM_WIDTH = 480
_DETAILS = {"TUNE_SLOW": "Folded", "SIGMA_SLOW": "Sigma", "RESONANCE_DISTANCE": "To resonance"}


def both_planes_display(site: Site) -> str:
    """In place of the one-plane display."""
    widgets = []
    for column, plane in enumerate(_TITLES):
        tune, quality, recent = rows(GAP + column * (_COLUMN_WIDTH + GAP), _COLUMN_WIDTH, 124, 172)
        widgets += [*_tune(plane, tune), *quality_panel(quality, plane), *history(recent, plane)]
    diagram, spectra, state = rows(3 * GAP + 2 * _COLUMN_WIDTH, _DIAGRAM_WIDTH, 460, 206)
    widgets += [*_diagram(diagram), *_spectra(spectra), *processing(state)]
    return page(OPERATOR_FILE, "tunes", site.description, widgets)


def _tune(plane: str, box: Box) -> list[Element]:
    widgets = [
        *captioned(f"{_TITLES[plane]} machine tune", box),
        result(f"{plane}TUNE_FULL_SLOW", box.part(GAP, 34, 310, 82), 68),
    ]
    for index, (name, caption) in enumerate(_DETAILS.items()):
        line = box.part(326, 32 + 28 * index, 104, 26)
        widgets.append(label(caption, line, 15))
        widgets.append(result(plane + name, line.part(106, 0, 96, 26), 20, bold=False))
    return widgets


def _spectra(box: Box) -> list[Element]:
    traces = [Trace("x", "SPECTRUM", plots.BLUE, 1), Trace("y", f"{Y}SPECTRUM", plots.GREEN, 1)]
    tunes, power = Axis("Folded tune", (0.0, 0.5)), Axis("Power / floor")
    plot = plots.curves("Spectra", plot_area(box), "TUNE_AXIS", tunes, [power], traces)
    return [*captioned("Spectra", box), plot]


def _diagram(box: Box) -> list[Element]:
    """Its axes follow the lines, which the IOC draws over the two tune ranges."""
    traces = [
        Trace("Order 1", f"{Y}LINES_1", plots.GREY, width=2, x_name="LINES_1"),
        Trace("Order 2", f"{Y}LINES_2", plots.GREY, width=1, x_name="LINES_2"),
        Trace("Order 3", f"{Y}LINES_3", plots.RED, width=3, x_name="LINES_3"),
        Trace("Path", f"{Y}TUNE_PATH", plots.BLUE, x_name="TUNE_PATH", point_size=3),
        Trace("Now", f"{Y}TUNE_FULL_SLOW", plots.ORANGE, x_name="TUNE_FULL_SLOW", point_size=12),
    ]
    qy = Axis("Qy", has_grid=False, rgb=INK)  # a grid would pass for resonance lines
    plot = plots.curves("Tune diagram", plot_area(box), "", Axis("Qx"), [qy], traces)
    return [*captioned("Tune diagram", box), plot]
