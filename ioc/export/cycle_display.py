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
    notice_if_invalid,
    plot_area,
    readback,
    rows,
    side_by_side,
    tiles,
    write_button,
)

CLEAR_BUTTON = (
    "Clear",
    "Start the mean and the stack afresh? A feed-forward then waits.",
)
_TILES = {
    "CYCLE_NUMBER": "Last cycle",
    "CYCLE_TYPE": "Its type",
    "CYCLE_LENGTH": "Its length",
    "CYCLE_COUNT": "Cycles in the mean",
    "CYCLE_STACK_COUNT": "In the stack, of type",
    "CYCLE_STATE": "Timing",
    "GATE": "Beam gate",
}
_TIME = Axis("Time in the cycle (s)")


def cycle_display(site: Site) -> str:
    """For each plane: the last cycle, the recent ones' mean and stack, and their scatter."""
    state, *shared = rows(GAP, WIDTH - 2 * GAP, 84, 440)
    widgets = _state(state)
    columns = zip(*(side_by_side(row, len(site.planes)) for row in shared), strict=True)
    for plane, (tune, scatter) in zip(site.planes, columns, strict=True):
        widgets += [*_tune(site, plane, tune), *_scatter(plane, scatter)]
    return page(CYCLE_FILE, "tune in the cycle", f"{site.description}: cycle", widgets)


def _state(box: Box) -> list[Element]:
    cards, places = tiles(box, *_TILES.values())
    for name, place in zip(_TILES, places, strict=True):
        if name == "CYCLE_COUNT":
            button = place.part(place.width - 84, 2, 84, 32)
            cards.append(write_button(CLEAR_BUTTON[0], "CYCLE_CLEAR", button, CLEAR_BUTTON[1]))
            place = place._replace(width=place.width - 92)
        if name == "CYCLE_STACK_COUNT":
            cards.append(readback("CYCLE_STACK_TYPE", place.part(60, 0, place.width - 60, 38), 18))
            place = place._replace(width=52)
        cards.append(readback(name, place, 24, show_units=name == "CYCLE_LENGTH"))
    return cards


def _tune(site: Site, plane: str, box: Box) -> list[Element]:
    traces = [
        Trace("Mean", f"{plane}CYCLE_MEAN", plots.PALE_BLUE, width=7),
        Trace("Stack", f"{plane}CYCLE_STACK", plots.GREEN, width=3),
        Trace("Last cycle", f"{plane}CYCLE_TUNE", plots.BLUE, width=1),
        Trace("Resonance", f"{plane}CYCLE_RESONANCE", plots.RED),
    ]
    return [
        *captioned(site.named(plane, "The last cycle, and the recent ones together"), box),
        plots.curves("Cycle", plot_area(box), "CYCLE_TIME", _TIME, [Axis("Folded tune")], traces),
        notice_if_invalid("No recent cycle", "CYCLE_NUMBER", box),
    ]


def _scatter(plane: str, box: Box) -> list[Element]:
    traces = [
        Trace("Last cycle's sigma", f"{plane}CYCLE_SIGMA", plots.BLUE, width=1),
        Trace("Stack's sigma", f"{plane}CYCLE_STACK_SIGMA", plots.GREEN, width=1),
        Trace("Spread among cycles", f"{plane}CYCLE_SPREAD", plots.ORANGE, width=1),
    ]
    plot = plots.curves("Spread", plot_area(box), "CYCLE_TIME", _TIME, [Axis("Tune")], traces)
    return [*captioned("How well a cycle is measured, and how much the cycles differ", box), plot]
