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
from ioc.export.site import AVERAGES_FILE, Site
from ioc.export.widgets import (
    GAP,
    WIDTH,
    Box,
    captioned,
    control,
    label,
    plot_area,
    readback,
    rows,
    sentence,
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


def averages_display(site: Site) -> str:
    """Each value with its sigma, or with why there is none."""
    first, second, whole, close_ups = rows(GAP, WIDTH - 2 * GAP, 136, 136, 218)
    main, main_places = tiles(first, *_MAIN.values())
    more, (*more_places, last) = tiles(second, *_MORE.values(), "Interval, and its quality")
    widgets = [*main, *more]
    for name, place in zip(_MAIN | _MORE, main_places + more_places, strict=True):
        widgets += _measurement(name, place)
    half = (close_ups.width - GAP) // 2
    widgets += [
        control("textentry", "AVERAGE_TIME", last.part(0, 2, 130, 34), 20),
        readback("QUALITY_AVG", last.part(142, 2, last.width - 142, 34), 20, bold=True),
        *_spectrum("FIT", "The interval's unfolded spectrum", whole),
        *_spectrum("FIT1", "One sideband", close_ups.part(0, 0, half, close_ups.height)),
        *_spectrum("FIT2", "Its partner", close_ups.part(half + GAP, 0, half, close_ups.height)),
    ]
    return page(AVERAGES_FILE, "averages", f"{site.description}: averages", widgets)


def _measurement(name: str, box: Box) -> list[Element]:
    sigma, reason = (_OF_THE_TUNE.get(pv, pv) for pv in (f"{name}_SIG", f"{name}_WHY"))
    reasons = [check.reason for check in CHECKS] + [check.reason for check in CHECKS_OF_AVERAGES]
    meanings: dict[str, str] = {why: meaning_of(why) for why in reasons}
    return [
        result(name, box.part(0, 0, 176, 36), 28),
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
