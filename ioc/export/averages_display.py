"""The slow measurements, and the spectrum that they were fitted to."""

from typing import Any
from xml.etree.ElementTree import Element

from ioc.export import plots
from ioc.export.plots import Axis, Trace
from ioc.export.site import AVERAGES_FILE, Site
from ioc.export.widgets import (
    GAP,
    MUTED,
    WIDTH,
    Box,
    banner,
    captioned,
    control,
    display,
    label,
    plot_area,
    readback,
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
    width, half = WIDTH - 2 * GAP, (WIDTH - 3 * GAP) // 2
    main, main_places = tiles(Box(GAP, 64, width, 112), *_MAIN.values())
    more, (*more_places, last) = tiles(Box(GAP, 188, width, 112), *_MORE.values(), "Interval")
    widgets = [*banner(f"{site.description}: averages", AVERAGES_FILE), *main, *more]
    for name, place in zip(_MAIN | _MORE, main_places + more_places, strict=True):
        widgets += _measurement(name, place)
    widgets += [
        control("textentry", "AVERAGE_TIME", last.part(0, 2, 130, 34), 20),
        readback("QUALITY_AVG", last.part(142, 2, last.width - 142, 34), 20, bold=True),
        *_spectrum("FIT", "The interval's unfolded spectrum", Box(GAP, 312, width, 260)),
        *_spectrum("FIT1", "One sideband", Box(GAP, 584, half, 320)),
        *_spectrum("FIT2", "Its partner", Box(2 * GAP + half, 584, half, 320)),
    ]
    return display("$(P) averages", widgets, height=916)


def _measurement(name: str, box: Box) -> list[Element]:
    sigma, reason = (_OF_THE_TUNE.get(pv, pv) for pv in (f"{name}_SIG", f"{name}_WHY"))
    return [
        readback(name, box.part(0, 0, 156, 38), 28, bold=True),
        label("±", box.part(164, 4, 16, 32), 18),
        readback(sigma, box.part(182, 4, box.width - 182, 32), 18, **_QUIET),
        readback(reason, box.part(0, 42, box.width, 24), ink=MUTED, **_QUIET),
    ]


def _spectrum(name: str, caption: str, box: Box) -> list[Element]:
    traces = [
        Trace("Mean spectrum", f"{name}_SPECTRUM", plots.BLUE),
        Trace("Fitted model", f"{name}_MODEL", plots.ORANGE, width=1),
    ]
    axes = Axis("Frequency / f_rev"), [Axis("Power / floor")]
    plot = plots.curves(name, plot_area(box), f"{name}_AXIS", *axes, traces)
    return [*captioned(caption, box), plot]
