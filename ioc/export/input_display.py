"""The display for commissioning: what comes in, before and after the folding."""

from xml.etree.ElementTree import Element

from ioc.export import plots
from ioc.export.page import page
from ioc.export.panels import result
from ioc.export.plots import Axis, Trace
from ioc.export.site import INPUT_FILE, Site
from ioc.export.widgets import (
    GAP,
    INK,
    WIDTH,
    Align,
    Box,
    captioned,
    card,
    control,
    label,
    long_text,
    notice_if_invalid,
    plot_area,
    readback,
    rows,
    side_by_side,
)
from ioc.input_pvs import WATERFALL_COLUMNS, WATERFALL_ROWS

_COMPACT_FORMAT = 5  # with an exponent where it takes one, since the input may be counts or volts
# In pixels.
_LINE_HEIGHT = 25
_CAPTION_WIDTH = 104
_TICK_WIDTH = 40

_SHADES = {
    "RAW_BAND": ("Band", (218, 240, 222)),
    "RAW_EXCITER": ("Exciter", (255, 200, 120)),
    "RAW_NOTCHES": ("Notches", (250, 130, 140)),
}
# By power ÷ floor. It is steepest just over the floor, where a faint beam is.
_WATERFALL_COLOURS = {
    0.0: (0, 0, 0),
    0.6: (16, 20, 56),
    1.0: (24, 36, 96),
    1.3: (40, 110, 190),
    2.0: (50, 190, 170),
    4.0: (250, 230, 60),
    8.0: (255, 255, 255),
}
_TUNE_TICKS = (0.0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5)
_SOURCES = {
    "SOURCE_PV": "Frames from",
    "FREV_PV": "f_rev from",
    "CYCLE_PV": "Trigger from",
    "CYCLE_TYPE_PV": "Type from",
    "GATE_PV": "Gate from",
}


def input_display(site: Site) -> str:
    """It shows the input also while the frames are refused."""
    facts, error, spectrum, waterfalls = rows(GAP, WIDTH - 2 * GAP, 136, 30, 290)
    widgets = [*_facts(site, facts), *_last_error(error), *_spectrum(site, spectrum)]
    for plane, box in zip(site.planes, side_by_side(waterfalls, len(site.planes)), strict=True):
        widgets += _waterfall(site, plane, box)
    return page(INPUT_FILE, "input", f"{site.description}: input", widgets)


def _facts(site: Site, box: Box) -> list[Element]:
    level, setup, sources, marked = side_by_side(box, 4)
    return [*_level(site, level), *_setup(setup), *_sources(sources), *_marked(site, marked)]


def _lines(box: Box, *captions: str) -> tuple[list[Element], list[Box]]:
    """A card with a line for each caption, and the place for each one's value."""
    widgets = [card(box)]
    places = []
    for index, caption in enumerate(captions):
        line = box.part(GAP, 6 + index * _LINE_HEIGHT, _CAPTION_WIDTH, _LINE_HEIGHT - 3)
        if caption:
            widgets.append(label(caption, line))
        places.append(line.part(line.width, 0, box.width - 2 * GAP - line.width, line.height))
    return widgets, places


def _level(site: Site, box: Box) -> list[Element]:
    planes = ", x y" if site.has_y else ""
    captions = f"Peak{planes}", f"RMS{planes}", f"Reason{planes}", "Received", "Refused"
    widgets, (peak, rms, reason, rate, refused) = _lines(box, *captions)
    for index, plane in enumerate(site.planes):
        for name, place in (("INPUT_PEAK", peak), ("INPUT_RMS", rms)):
            own = side_by_side(place, len(site.planes))[index]
            widgets.append(result(plane + name, own, 18, format=_COMPACT_FORMAT))
        own = side_by_side(reason, len(site.planes))[index]
        widgets.append(readback(f"{plane}REASON_SLOW", own, 12 if site.has_y else 16))
    return [*widgets, readback("FRAME_RATE", rate, show_units=True), readback("REJECTED", refused)]


def _setup(box: Box) -> list[Element]:
    captions = "Frames of", "Length", "Sample rate", "Band", "f_rev"
    widgets, (kind, length, rate, band, f_rev) = _lines(box, *captions)
    return [
        *widgets,
        readback("FRAME_KIND", kind),
        readback("FRAME_LENGTH", length),
        readback("SAMPLE_RATE", rate, show_units=True),
        readback("BAND", band, precision=0, show_units=True),
        result("FREV_SLOW", f_rev, 16, bold=False, show_units=True),
    ]


def _sources(box: Box) -> list[Element]:
    widgets, places = _lines(box, *_SOURCES.values())
    return widgets + [long_text(name, at, 14) for name, at in zip(_SOURCES, places, strict=True)]


def _marked(site: Site, box: Box) -> list[Element]:
    captions = "Notches, Hz", "", "Exciter, Hz", "Or ÷ f_rev", ""
    widgets, (_, notches, band, tunes, hint) = _lines(box, *captions)
    whole_line = {"x": box.x + GAP, "width": box.width - 2 * GAP}
    places = {
        "NOTCHES": notches._replace(**whole_line),
        "EXCITER_BAND": band,
        "EXCITER_TUNES": tunes,
    }
    for name, place in places.items():
        precision = site.table[name].precision
        widgets.append(control("textentry", name, place, 14, precision=precision, show_units=False))
    advice = "Type a list with commas, and press Enter. 0 is none."
    return [*widgets, label(advice, hint._replace(**whole_line), 14)]


def _last_error(box: Box) -> list[Element]:
    return [
        card(box),
        label("Last error", box.part(GAP, 2, _CAPTION_WIDTH, 26)),
        readback("LAST_ERROR_TIME", box.part(GAP + _CAPTION_WIDTH, 2, 196, 26), bold=True),
        long_text("LAST_ERROR", box.part(320, 2, box.width - 320 - GAP, 26)),
    ]


def _spectrum(site: Site, box: Box) -> list[Element]:
    shades = [Trace(legend, name, rgb, is_filled=True) for name, (legend, rgb) in _SHADES.items()]
    legends = ("x", "y") if site.has_y else ("Power",)
    curves = [
        Trace(legend, f"{plane}RAW_SPECTRUM", rgb, width=1, axis=1)
        for plane, legend, rgb in zip(site.planes, legends, (plots.BLUE, plots.GREEN), strict=False)
    ]
    # Without a legend, Phoebus writes each curve's name and unit on its axis.
    axes = [Axis("", (0.0, 1.0), has_grid=False, is_visible=False), Axis("")]
    frequency = Axis("Analogue frequency (Hz)")
    area = plot_area(box)
    return [
        *captioned("The spectrum as it comes in", box),
        *_legend(box, shades),
        plots.curves("Input", area, "RAW_AXIS", frequency, axes, shades + curves, has_legend=False),
        notice_if_invalid("No input", "RAW_SPECTRUM", box),
    ]


def _legend(box: Box, shades: list[Trace]) -> list[Element]:
    """Phoebus's own has each name in its trace's colour, in which a shade's cannot be read."""
    widgets = []
    for index, trace in enumerate(shades):
        place = box.part(300 + 96 * index, 8, 88, 22)
        widgets += [
            card(place, trace.rgb),
            label(trace.legend, place, 15, False, INK, Align.CENTRE),
        ]
    return widgets


def _waterfall(site: Site, plane: str, box: Box) -> list[Element]:
    area = box.part(2 * GAP, 34, box.width - 4 * GAP, box.height - 60)
    name = f"{plane}WATERFALL"
    tune = Trace("Tune", f"{name}_ROW", plots.RED, x_name=f"{name}_TUNE", point_size=3)
    caption = "Spectra by folded tune, newest on top; the tune in red"
    widgets = [
        *captioned(site.named(plane, caption), box),
        plots.image(name, area, WATERFALL_COLUMNS, WATERFALL_ROWS, _WATERFALL_COLOURS),
        plots.overlay(area, (0.0, 0.5), (WATERFALL_ROWS - 0.5, -0.5), tune),
        notice_if_invalid("No folded spectrum", name, box),
    ]
    for tick in _TUNE_TICKS:
        left = round(area.width * tick / 0.5) - _TICK_WIDTH // 2
        place = area.part(left, area.height + 2, _TICK_WIDTH, 20)
        widgets.append(label(f"{tick:g}", place, 14, align=Align.CENTRE))
    return widgets
