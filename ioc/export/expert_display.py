"""The display with every setting, counter and state."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

from ioc.export import plots
from ioc.export.cycle_display import CLEAR_BUTTON
from ioc.export.plots import Axis, Trace
from ioc.export.site import EXPERT_FILE, Site
from ioc.export.widgets import (
    GAP,
    INK,
    Box,
    banner,
    card,
    control,
    display,
    label,
    long_text,
    readback,
    write_button,
)
from ioc.pv_table import OF_EACH_PLANE, Y

_PANEL_WIDTH, _CAPTION_WIDTH, _ROW_HEIGHT, _HEADING_HEIGHT = 305, 120, 32, 38

# Panels in rows of four. Each has its lines as PV or field: caption.
_PANELS = {
    "Last frame": {
        "QUALITY": "Quality",
        "REASON": "Reason",
        "TUNE": "Folded tune",
        "SIGMA": "Sigma",
        "TUNE_FULL": "Machine tune",
        "FREV_RBV": "f_rev used",
        "ESTIMATOR_RBV": "Estimator used",
    },
    "Last interval": {
        "QUALITY_SLOW": "Worst quality",
        "REASON_SLOW": "Its reason",
        "TUNE_SLOW": "Mean tune",
        "SIGMA_SLOW": "Mean sigma",
        "TUNE_MIN": "Lowest tune",
        "TUNE_MAX": "Highest tune",
        "OK_FRACTION": "Share OK",
    },
    "Frames": {
        "SOURCE": "Source",
        "FRAME_RATE": "Received",
        "FRAMES": "Processed",
        "DROPPED": "Shed",
        "REJECTED": "Refused",
    },
    "Host": {
        "DEVICE": "Device",
        "NETWORK_RBV": "Network used",
        "LATENCY": "Latency",
        "LATENCY_MEDIAN": "Median",
        "LATENCY_P99": "99th percentile",
        "HEARTBEAT": "Running for",
    },
    "Estimation": {
        "FREV": "f_rev, 0 = find it",
        "ESTIMATOR": "Estimator",
        "NETWORK": "Network of deep",
        "CROSS_CHECK": "Cross-check",
        "CROSS_CHECK_DIFF": "Difference",
        "AVERAGE_TIME": "Average time",
        "RESET": "Tracked state",
    },
    "Limits, NaN = none": {
        "TUNE.HIHI": "Major above",
        "TUNE.HIGH": "Minor above",
        "TUNE.LOW": "Minor below",
        "TUNE.LOLO": "Major below",
        "RESONANCE": "Resonance",
        "MAX_SIGMA": "Largest sigma",
    },
    "Beam-off reference": {
        "REFERENCE_STATE": "State",
        "REFERENCE_TAKE": "With beam off",
        "REFERENCE_FORCE": "Unchecked",
        "REFERENCE_CLEAR": "Stop using it",
    },
    "Raw frames": {"CAPTURE_STATE": "State", "CAPTURE": "Newest frames"},
    "Cycles": {
        "GATE": "Beam gate",
        "CYCLE_STATE": "Timing",
        "CYCLE_COUNT": "In the mean",
        "CYCLE_CLEAR": "The mean",
    },
    "This IOC": {
        "VERSION": "Version",
        "HOST": "Host",
        "START_TIME": "Started",
        "STARTUP": "Kernels",
    },
}
# Two panels wide, for lists of numbers.
_SEARCH = {
    "TUNE_RANGE": "Tune range",
    "NOTCHES": "Notches, Hz",
    "EXCITER_BAND": "Exciter, Hz",
    "EXCITER_TUNES": "Exciter ÷ f_rev",
}
_PANELS_OF_Y = {
    **{name: _PANELS[name] for name in ("Last frame", "Last interval", "Limits, NaN = none")},
    "Where to look": _SEARCH,
}
# Each button's text, and its question if a slip would disturb the measurement.
_BUTTONS = {
    "RESET": ("Reset", "Forget the tracked tune? Feedback pauses until it is found again."),
    "REFERENCE_TAKE": ("Take", "Is the beam off? A reference taken with beam hides the sideband."),
    "REFERENCE_FORCE": ("Force", "Is the beam off? This takes a reference even if a peak is seen."),
    "REFERENCE_CLEAR": ("Clear", "Drop the reference? A new one needs the beam off."),
    "CAPTURE": ("Capture", ""),
    "CYCLE_CLEAR": CLEAR_BUTTON,
}
_TEXTS = {"LAST_ERROR": "Last error", "CAPTURE_FILE": "Last capture"}


def expert_display(site: Site) -> str:
    widgets = banner(f"{site.description}: expert", EXPERT_FILE)
    rows = (Box(GAP, 64, 0, 268), Box(GAP, 344, 0, 268), Box(GAP, 624, 0, 172))
    for index, (heading, lines) in enumerate(_PANELS.items()):
        row = rows[index // 4]
        box = row.part(index % 4 * (_PANEL_WIDTH + GAP), 0, _PANEL_WIDTH, row.height)
        widgets += _panel(site, heading, lines, box)
    half = 2 * _PANEL_WIDTH + GAP
    search = rows[2].part(half + GAP, 0, half, rows[2].height)
    widgets += _panel(site, "Where to look, 0 = none", _SEARCH, search)
    widgets += _texts(Box(GAP, 808, half, 188))
    widgets += _latency(Box(half + 2 * GAP, 808, half, 188))
    for index, (heading, lines) in enumerate(_PANELS_OF_Y.items() if site.has_y else ()):
        box = Box(GAP + index * (_PANEL_WIDTH + GAP), 1008, _PANEL_WIDTH, 268)
        of_y = {Y + key: text for key, text in lines.items() if key.split(".")[0] in OF_EACH_PLANE}
        widgets += _panel(site, f"y: {heading}", of_y, box)
    return display("$(P) tune, expert", widgets, height=1288 if site.has_y else 1008)


def _heading(text: str, box: Box, y: int = 6) -> Element:
    return label(text, box.part(GAP, y, box.width - 2 * GAP, 26), 18, True, INK)


def _panel(site: Site, heading: str, lines: dict[str, str], box: Box) -> Iterator[Element]:
    yield from (card(box), _heading(heading, box))
    value_width = box.width - 2 * GAP - _CAPTION_WIDTH
    for index, (name, caption) in enumerate(lines.items()):
        line = box.part(GAP, _HEADING_HEIGHT + index * _ROW_HEIGHT, _CAPTION_WIDTH, _ROW_HEIGHT - 6)
        yield label(caption, line)
        yield _value(site, name, line.part(_CAPTION_WIDTH, 0, value_width, line.height))


def _value(site: Site, name: str, box: Box) -> Element:
    """The widget that suits the PV's type and access."""
    record, _, field = name.partition(".")
    pv = site.table[record]
    if field:
        return control("textentry", name, box, precision=pv.precision, show_units=False)
    if pv.access == "read":
        size = 14 if name in ("HOST", "START_TIME") else 16
        return readback(name, box, size, show_units=pv.units not in ("tune", "frames"))
    if pv.record_type == "bo":
        text, question = _BUTTONS[name]
        return write_button(text, name, box, question)
    if pv.states:
        return control("combo", name, box)
    return control("textentry", name, box, show_units=pv.length == 1 and pv.units != "tune")


def _texts(box: Box) -> Iterator[Element]:
    yield card(box)
    for index, (name, heading) in enumerate(_TEXTS.items()):
        top = 6 + index * box.height // 2
        yield _heading(heading, box, top)
        yield long_text(name, box.part(GAP, top + 28, box.width - 2 * GAP, 56))


def _latency(box: Box) -> list[Element]:
    traces = [
        Trace("Median latency", "LATENCY_MEDIAN", plots.BLUE),
        Trace("99th percentile", "LATENCY_P99", plots.ORANGE),
    ]
    area = box.part(4, 4, box.width - 8, box.height - 8)
    return [card(box), plots.history("Latency", area, "30 seconds", [Axis("ms")], traces)]
