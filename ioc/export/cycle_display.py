"""The tune against time in the machine's cycle."""

from xml.etree.ElementTree import Element

from ioc.export import plots
from ioc.export.page import page
from ioc.export.plots import Axis, Trace
from ioc.export.site import CYCLE_FILE, Site
from ioc.export.widgets import (
    GAP,
    WIDTH,
    Box,
    captioned,
    plot_area,
    readback,
    rows,
    tiles,
    write_button,
)

CLEAR_BUTTON = "Clear", "Start the mean afresh? A feed-forward then waits for new cycles."
_TILES = {
    "CYCLE_NUMBER": "Last cycle",
    "CYCLE_TYPE": "Its type",
    "CYCLE_LENGTH": "Its length",
    "CYCLE_COUNT": "Cycles in the mean",
    "CYCLE_STATE": "Timing",
    "GATE": "Beam gate",
}
_TIME = Axis("Time in the cycle (s)")


def cycle_display(site: Site) -> str:
    """The last cycle, the mean of the recent ones, and their scatter."""
    state, tune, scatter = rows(GAP, WIDTH - 2 * GAP, 84, 440)
    widgets = [*_state(state), *_tune(tune), *_scatter(scatter)]
    return page(CYCLE_FILE, "tune in the cycle", f"{site.description}: cycle", widgets)


def _state(box: Box) -> list[Element]:
    cards, places = tiles(box, *_TILES.values())
    for name, place in zip(_TILES, places, strict=True):
        if name == "CYCLE_COUNT":
            button = place.part(place.width - 84, 2, 84, 32)
            cards.append(write_button(CLEAR_BUTTON[0], "CYCLE_CLEAR", button, CLEAR_BUTTON[1]))
            place = place._replace(width=place.width - 92)
        cards.append(readback(name, place, 24, show_units=name == "CYCLE_LENGTH"))
    return cards


def _tune(box: Box) -> list[Element]:
    traces = [
        Trace("Mean", "CYCLE_MEAN", plots.PALE_BLUE, width=5),
        Trace("Last cycle", "CYCLE_TUNE", plots.BLUE, width=1),
        Trace("Resonance", "CYCLE_RESONANCE", plots.RED),
    ]
    plot = plots.curves("Cycle", plot_area(box), "CYCLE_TIME", _TIME, [Axis("Folded tune")], traces)
    return [*captioned("The last cycle, and the mean of the recent ones", box), plot]


def _scatter(box: Box) -> list[Element]:
    traces = [
        Trace("Sigma of the last cycle", "CYCLE_SIGMA", plots.BLUE, width=1),
        Trace("Spread among cycles", "CYCLE_SPREAD", plots.ORANGE, width=1),
    ]
    plot = plots.curves("Spread", plot_area(box), "CYCLE_TIME", _TIME, [Axis("Tune")], traces)
    return [*captioned("How well a cycle is measured, and how much the cycles differ", box), plot]
