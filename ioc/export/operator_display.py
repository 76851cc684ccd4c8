"""The display for the control-room wall. It monitors nothing that is posted with every frame."""

from xml.etree.ElementTree import Element

from ioc.export import plots
from ioc.export.page import page
from ioc.export.panels import history, processing, quality_panel, result
from ioc.export.plots import Axis, Trace
from ioc.export.site import OPERATOR_FILE, Site
from ioc.export.widgets import (
    GAP,
    MUTED,
    Box,
    captioned,
    label,
    plot_area,
    readback,
    rows,
    tiles,
)

_ROW_HEIGHTS = 196, 96


def operator_display(site: Site) -> str:
    """For one plane."""
    tune, working_point, recent = rows(GAP, 964, *_ROW_HEIGHTS)
    quality, state, spectrum = rows(988, 600, *_ROW_HEIGHTS)
    widgets = [
        *_tune(tune),
        *quality_panel(quality),
        *_working_point(working_point),
        *processing(state),
        *history(recent),
        *_spectrum(site, spectrum),
    ]
    return page(OPERATOR_FILE, "tune", site.description, widgets)


def _tune(box: Box) -> list[Element]:
    return [
        *captioned("Folded tune ± sigma", box),
        result("TUNE_SLOW", box.part(GAP, 36, 560, 150), 140),
        label("±", box.part(590, 96, 40, 76), 64, ink=MUTED),
        result("SIGMA_SLOW", box.part(640, 96, 280, 76), 64, bold=False),
    ]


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
