"""The display with every setting, counter and state."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

from ioc.export import plots
from ioc.export.cycle_display import CLEAR_BUTTON
from ioc.export.page import page
from ioc.export.panels import ESTIMATOR_QUESTION
from ioc.export.plots import Axis, Trace
from ioc.export.site import EXPERT_FILE, Site
from ioc.export.widgets import (
    GAP,
    INK,
    TOP_ALIGNED,
    Box,
    card,
    choice,
    control,
    label,
    long_text,
    readback,
    rows,
    write_button,
)
from ioc.pv_table import OF_EACH_PLANE, Y

# In pixels. Six panels side by side fit a console of 1920.
_PANEL_WIDTH = 299
_PANEL_HEIGHT = 224
_CAPTION_WIDTH = 120
_HEADING_HEIGHT = 34
_LINE_HEIGHT = 27

# Each panel has its lines as PV or field: caption.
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
        "NETWORK": "Deep's network",
        "CROSS_CHECK": "Cross-check",
        "CROSS_CHECK_DIFF": "Difference",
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
    "Cycles and averages": {
        "GATE": "Beam gate",
        "CYCLE_STATE": "Timing",
        "CYCLE_COUNT": "In the mean",
        "CYCLE_CLEAR": "The mean",
        "AVERAGE_TIME": "Average time",
        "RIPPLE_TIME": "Ripple time",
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
_PANELS_OF_Y = ("Last frame", "Last interval", "Limits, NaN = none")
# Each button's text, and its question if a slip would disturb the measurement.
_BUTTONS = {
    "RESET": ("Reset", "Forget the tracked tune? Feedback pauses until it is found again."),
    "REFERENCE_TAKE": ("Take", "Is the beam off? A reference taken with beam hides the sideband."),
    "REFERENCE_FORCE": ("Force", "Is the beam off? This takes a reference even if a peak is seen."),
    "REFERENCE_CLEAR": ("Clear", "Drop the reference? A new one needs the beam off."),
    "CAPTURE": ("Capture", ""),
    "CYCLE_CLEAR": CLEAR_BUTTON,
}
_QUESTIONS_OF_CHOICES = {
    "ESTIMATOR": ESTIMATOR_QUESTION,
    "NETWORK": "Change the network? With deep, feedback pauses until it has found the tune.",
}


def expert_display(site: Site) -> str:
    """Panels in three rows, which end with the search's lists and the latency."""
    panels = dict(_PANELS)
    search = dict(_SEARCH)
    if site.has_y:
        panels |= {f"y: {heading}": _of_y(_PANELS[heading]) for heading in _PANELS_OF_Y}
        search |= {name: f"y: {caption}" for name, caption in _of_y(_SEARCH).items()}
    columns = 6 if site.has_y else 5
    step = _PANEL_WIDTH + GAP
    *panel_rows, texts = rows(GAP, columns * step - GAP, *[_PANEL_HEIGHT] * 3)

    def slot(index: int, count: int = 1) -> Box:
        row, column = divmod(index, columns)
        return panel_rows[row].part(column * step, 0, count * step - GAP, _PANEL_HEIGHT)

    widgets: list[Element] = []
    for index, (heading, lines) in enumerate(panels.items()):
        widgets += _panel(site, heading, lines, slot(index))
    widgets += _panel(site, "Where to look, 0 = none", search, slot(len(panels), 2))
    widgets += _latency(slot(len(panels) + 2, 3))
    widgets += _texts(texts)
    heading = f"{site.description}: expert"
    return page(EXPERT_FILE, "tune, expert", heading, widgets, width=columns * step + GAP)


def _of_y(lines: dict[str, str]) -> dict[str, str]:
    return {Y + name: text for name, text in lines.items() if name.split(".")[0] in OF_EACH_PLANE}


def _heading(text: str, box: Box) -> Element:
    return label(text, box.part(GAP, 6, box.width - 2 * GAP, 26), 18, True, INK)


def _panel(site: Site, heading: str, lines: dict[str, str], box: Box) -> Iterator[Element]:
    yield from (card(box), _heading(heading, box))
    value_width = box.width - 2 * GAP - _CAPTION_WIDTH
    for index, (name, caption) in enumerate(lines.items()):
        line = box.part(
            GAP, _HEADING_HEIGHT + index * _LINE_HEIGHT, _CAPTION_WIDTH, _LINE_HEIGHT - 3
        )
        yield label(caption, line)
        yield _value(site, name, line.part(_CAPTION_WIDTH, 0, value_width, line.height))


def _value(site: Site, name: str, box: Box) -> Element:
    """The widget that suits the PV's type and access."""
    record, _, field = name.partition(".")
    pv = site.table[record]
    if field:
        return control("textentry", name, box, precision=pv.precision, show_units=False)
    if name == "STARTUP":  # its text takes two lines, and the one below is free
        return readback(
            name, box.part(0, 3, box.width, 2 * box.height), vertical_alignment=TOP_ALIGNED
        )
    if pv.access == "read":
        size = 14 if name in ("HOST", "START_TIME") else 16
        return readback(name, box, size, show_units=pv.units not in ("tune", "frames"))
    if pv.record_type == "bo":
        text, question = _BUTTONS[name]
        return write_button(text, name, box, question)
    if pv.states:
        return choice(name, box, 14, _QUESTIONS_OF_CHOICES.get(name, ""))
    # Phoebus 4 shows an array with two decimals unless told, and Enter writes back what it shows.
    has_units = pv.length == 1 and pv.units != "tune"
    return control("textentry", name, box, precision=pv.precision, show_units=has_units)


def _texts(box: Box) -> list[Element]:
    error = box.part(GAP, 2, box.width - 2 * GAP, 38)
    capture = box.part(GAP, 40, error.width, 24)
    return [
        card(box),
        label("Last error", error.part(0, 0, _CAPTION_WIDTH, error.height)),
        readback("LAST_ERROR_TIME", error.part(_CAPTION_WIDTH, 0, 196, error.height), bold=True),
        long_text("LAST_ERROR", error.part(320, 0, error.width - 320, error.height)),
        label("Last capture", capture.part(0, 0, _CAPTION_WIDTH, capture.height)),
        long_text("CAPTURE_FILE", capture.part(_CAPTION_WIDTH, 0, 1200, capture.height)),
    ]


def _latency(box: Box) -> list[Element]:
    traces = [
        Trace("Median latency", "LATENCY_MEDIAN", plots.BLUE),
        Trace("99th percentile", "LATENCY_P99", plots.ORANGE),
    ]
    area = box.part(4, 4, box.width - 8, box.height - 8)
    return [card(box), plots.history("Latency", area, "30 seconds", [Axis("ms")], traces)]
