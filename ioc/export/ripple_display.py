"""The tune's ripple at the harmonics of the mains, and the unfiltered tune that it rests on."""

from xml.etree.ElementTree import Element

from ioc.export import plots
from ioc.export.page import page
from ioc.export.plots import Axis, Trace
from ioc.export.site import RIPPLE_FILE, Site
from ioc.export.widgets import (
    GAP,
    TOP_ALIGNED,
    WIDTH,
    Box,
    captioned,
    card,
    control,
    label,
    long_text,
    notice_if_invalid,
    plot_area,
    rows,
    side_by_side,
)

_FREQUENCY = Axis("Frequency (Hz)", (0.0, 1250.0))


def ripple_display(site: Site) -> str:
    """A column for each plane."""
    setting, *shared = rows(GAP, WIDTH - 2 * GAP, 46, 320, 124)
    widgets = [
        card(setting),
        label("Measured over the last", setting.part(GAP, 6, 200, 34), 18),
        control("textentry", "RIPPLE_TIME", setting.part(220, 6, 110, 34), 20),
    ]
    columns = zip(*(side_by_side(row, len(site.planes)) for row in shared), strict=True)
    for plane, (lines, reasons, tunes) in zip(site.planes, columns, strict=True):
        widgets += [*_lines(site, plane, lines), *_reasons(plane, reasons), *_tunes(plane, tunes)]
    return page(RIPPLE_FILE, "ripple", f"{site.description}: ripple", widgets)


def _lines(site: Site, plane: str, box: Box) -> list[Element]:
    traces = [
        Trace("Amplitude", f"{plane}RIPPLE_AMPLITUDE", plots.BLUE, width=14, is_filled=True),
        Trace("Sigma", f"{plane}RIPPLE_SIGMA", plots.ORANGE, width=0, point_size=8),
    ]
    x_name = f"{plane}RIPPLE_FREQUENCY"
    return [
        *captioned(site.named(plane, "Peak amplitude at each harmonic of the mains"), box),
        plots.curves("Ripple", plot_area(box), x_name, _FREQUENCY, [Axis("Tune")], traces),
        notice_if_invalid("Not measured", f"{plane}RIPPLE_AMPLITUDE", box),
    ]


def _reasons(plane: str, box: Box) -> list[Element]:
    text = box.part(GAP, 32, box.width - 2 * GAP, box.height - 36)
    return [
        *captioned("Lines that cannot be measured", box),
        long_text(f"{plane}RIPPLE_WHY", text, 14, vertical_alignment=TOP_ALIGNED),
    ]


def _tunes(plane: str, box: Box) -> list[Element]:
    traces = [
        Trace("Unfiltered", f"{plane}BLOCK_UNFILTERED", plots.PALE_BLUE, width=3),
        Trace("Tracked", f"{plane}BLOCK_TUNE", plots.BLUE, width=1),
    ]
    # Counted points would stretch the axis over the block's padding.
    frames = Axis("Frame number")
    plot = plots.curves(
        "Tunes", plot_area(box), "BLOCK_FRAME", frames, [Axis("Folded tune")], traces
    )
    return [
        *captioned("Each frame's tune in the last second", box),
        plot,
        notice_if_invalid("No tune", f"{plane}TUNE_SLOW", box),
    ]
