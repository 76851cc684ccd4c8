"""The slow measurements, and the spectrum that they were fitted to."""

from typing import Any
from xml.etree.ElementTree import Element

from estimators.averages.checks import CHECKS as CHECKS_OF_AVERAGES
from estimators.averages.checks import meaning_of
from estimators.quality import CHECKS
from ioc.export import plots
from ioc.export.page import page
from ioc.export.panels import result
from ioc.export.plots import Axis, Trace
from ioc.export.site import AVERAGES_FILE, AVERAGES_Y_FILE, Site
from ioc.export.widgets import (
    GAP,
    WIDTH,
    Box,
    captioned,
    control,
    label,
    link,
    plot_area,
    readback,
    rows,
    sentence,
    side_by_side,
    tiles,
)

_MAIN = {
    "TUNE_AVG": "Folded tune",
    "CHROMATICITY": "Chromaticity",
    "MOMENTUM_SPREAD": "Momentum spread, RMS",
    "SYNCHROTRON_TUNE": "Synchrotron tune",
}
_MORE = {
    "SNR": "Signal to noise, dB",
    "LOWER_WIDTH": "Lower sideband, RMS",
    "UPPER_WIDTH": "Upper sideband, RMS",
}
_OF_THE_TUNE = {"TUNE_AVG_SIG": "SIGMA_AVG", "TUNE_AVG_WHY": "REASON_AVG"}
_QUIET: dict[str, Any] = {"border_alarm_sensitive": False}  # one border for each value is enough


def averages_display(site: Site, plane: str = "") -> str:
    """Each value of one plane with its sigma, or with why there is none."""
    first, second, whole, close_ups = rows(GAP, WIDTH - 2 * GAP, 136, 136, 218)
    main, main_places = tiles(first, *(site.named(plane, caption) for caption in _MAIN.values()))
    more, (*more_places, last) = tiles(second, *_MORE.values(), "Interval, and its quality")
    widgets = [*main, *more]
    for name, place in zip(_MAIN | _MORE, main_places + more_places, strict=True):
        widgets += _measurement(plane, name, place)
    one, partner = side_by_side(close_ups, 2)
    widgets += [
        control("textentry", "AVERAGE_TIME", last.part(0, 2, 130, 34), 20),
        readback(f"{plane}QUALITY_AVG", last.part(142, 2, last.width - 142, 34), 20, bold=True),
        *_spectrum(f"{plane}FIT", "The interval's unfolded spectrum", whole),
        *_spectrum(f"{plane}FIT1", "One sideband", one),
        *_spectrum(f"{plane}FIT2", "Its partner", partner),
    ]
    title = "averages"
    if site.has_y:
        title, other = ("averages of y", "x") if plane else ("averages of x", "y")
        other_file = AVERAGES_FILE if plane else AVERAGES_Y_FILE
        widgets.append(link(f"Averages of {other}", other_file, last.part(0, 50, 130, 32)))
    return page(AVERAGES_FILE, title, f"{site.description}: {title}", widgets)


def _measurement(plane: str, name: str, box: Box) -> list[Element]:
    sigma, reason = (plane + _OF_THE_TUNE.get(pv, pv) for pv in (f"{name}_SIG", f"{name}_WHY"))
    reasons = [check.reason for check in CHECKS] + [check.reason for check in CHECKS_OF_AVERAGES]
    meanings: dict[str, str] = {why: meaning_of(why) for why in reasons}
    return [
        result(plane + name, box.part(0, 0, 176, 36), 28),
        label("±", box.part(184, 2, 16, 32), 18),
        readback(sigma, box.part(202, 2, box.width - 202, 32), 18, **_QUIET),
        readback(reason, box.part(0, 40, box.width, 20), 15, bold=True, **_QUIET),
        sentence(reason, meanings, box.part(0, 60, box.width, 36), 14),
    ]


def _spectrum(name: str, caption: str, box: Box) -> list[Element]:
    traces = [
        Trace("Mean spectrum", f"{name}_SPECTRUM", plots.BLUE),
        Trace("Fitted model", f"{name}_MODEL", plots.ORANGE, width=1),
    ]
    axes = Axis("Frequency / f_rev"), [Axis("Power / floor")]
    plot = plots.curves(name, plot_area(box), f"{name}_AXIS", *axes, traces)
    return [*captioned(caption, box), plot]
