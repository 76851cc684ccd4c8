"""Phoebus widgets in one style. PVs are named without the prefix, which is the macro P."""

from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement

from ioc.export.site import DISPLAY_TITLES
from ioc.export.xml_tree import document, element
from ioc.pv_description import Severity

Rgb = tuple[int, int, int]

INK, MUTED, FADED = (20, 28, 40), (84, 96, 112), (170, 176, 186)
WHITE, PAGE, FIELD, BANNER = (255, 255, 255), (226, 230, 235), (234, 242, 252), (32, 44, 62)
# Light enough for dark lettering, in the hues of Phoebus's own alarm colours.
FILL_OF_SEVERITY = {
    Severity.NO_ALARM: (96, 208, 128),
    Severity.MINOR: (255, 184, 64),
    Severity.INVALID: (240, 128, 240),
}
WIDTH = 1600
HEIGHT = 850  # what a 1080-pixel console leaves beside Phoebus's own bars and the desktop's
GAP = 12
BANNER_HEIGHT = 52
TOP = BANNER_HEIGHT + GAP
_LINK_WIDTH = 96
_NOTICE_WIDTH = 240

# Phoebus takes a widget of an older version for one of its predecessor's, and converts it.
_VERSIONS = {
    "action_button": "3.0.0",
    "combo": "2.0.0",
    "embedded": "2.0.0",
    "image": "2.0.0",
    "label": "2.0.0",
    "multi_state_led": "2.0.0",
    "stripchart": "2.1.0",
    "textentry": "3.0.0",
    "textupdate": "2.0.0",
    "xyplot": "3.0.0",
}
TOP_ALIGNED, _MIDDLE = 0, 1
_STRING_FORMAT = 6


class Align(IntEnum):
    LEFT = 0
    CENTRE = 1
    RIGHT = 2


class Box(NamedTuple):
    x: int
    y: int
    width: int
    height: int

    def part(self, x: int, y: int, width: int, height: int) -> "Box":
        """A box placed relative to this one's corner."""
        return Box(self.x + x, self.y + y, width, height)


def macro_name(name: str) -> str:
    """With its protocol, since a site's default may be PV Access, which has no fields or puts."""
    return name if "://" in name else f"ca://$(P){name}"


def constant(value: float) -> str:
    """The name of a PV that Phoebus simulates."""
    return f"sim://const({value:g})"


def colour(rgb: Rgb) -> Element:
    return element("color", rgb_attributes(rgb))


def rgb_attributes(rgb: Rgb) -> dict[str, str]:
    return dict(zip(("red", "green", "blue"), map(str, rgb), strict=True))


def font(size: int, bold: bool = False) -> Element:
    style = "BOLD" if bold else "REGULAR"
    return element("font", {"family": "Liberation Sans", "style": style, "size": f"{size}.0"})


def widget(kind: str, name: str, box: Box, /, **properties: Any) -> Element:
    attributes = {"type": kind, "version": _VERSIONS[kind]}
    return element("widget", attributes, name=name, **box._asdict(), **properties)


def rule(property_name: str, pv_name: str, values: Mapping[Any, Any]) -> Element:
    """Sets a property while the PV has one of these values, which are integers or names."""
    made = element("rule", {"name": property_name, "prop_id": property_name, "out_exp": "false"})
    for state, value in values.items():
        condition = f'pvStr0 == "{state}"' if isinstance(state, str) else f"pv0 == {state:d}"
        made.append(element("exp", {"bool_exp": condition}, value=value))
    SubElement(made, "pv_name").text = macro_name(pv_name)
    return made


def script(text: str, pv_name: str) -> Element:
    """Jython that Phoebus runs on each update of the PV."""
    return element("script", {"file": "EmbeddedPy"}, text=text, pv_name=macro_name(pv_name))


def _lettering(size: int, bold: bool, ink: Rgb, align: Align) -> dict[str, Any]:
    return {
        "font": font(size, bold),
        "foreground_color": colour(ink),
        "horizontal_alignment": int(align),
        "vertical_alignment": _MIDDLE,
        "transparent": True,
    }


def label(
    text: str,
    box: Box,
    size: int = 16,
    bold: bool = False,
    ink: Rgb = MUTED,
    align: Align = Align.LEFT,
    **more: Any,
) -> Element:
    return widget("label", "Label", box, text=text, **_lettering(size, bold, ink, align) | more)


def card(box: Box, fill: Rgb = WHITE) -> Element:
    return widget("label", "Card", box, text="", background_color=colour(fill), transparent=False)


def readback(
    name: str,
    box: Box,
    size: int = 16,
    bold: bool = False,
    ink: Rgb = INK,
    align: Align = Align.LEFT,
    **more: Any,
) -> Element:
    properties = _lettering(size, bold, ink, align) | {"show_units": False} | more
    return widget("textupdate", name, box, pv_name=macro_name(name), **properties)


def sentence(
    pv_name: str, sentences: Mapping[str, str], box: Box, size: int, **more: Any
) -> Element:
    """The words that belong to the PV's text, such as a reason's meaning."""
    plain = {key: words.replace("`", "") for key, words in sentences.items()}
    return label("", box, size, rules=rule("text", pv_name, plain), **more)


def long_text(name: str, box: Box, size: int = 16, **more: Any) -> Element:
    """For a waveform of characters."""
    return readback(name, box, size, format=_STRING_FORMAT, **more)


def notice_if_invalid(text: str, name: str, box: Box) -> Element:
    """In the corner of a plot's card, since Phoebus draws a plot alike whatever its severity."""
    return label(
        text,
        box.part(box.width - _NOTICE_WIDTH - GAP, 4, _NOTICE_WIDTH, 26),
        18,
        bold=True,
        ink=INK,
        align=Align.CENTRE,
        transparent=False,
        background_color=colour(FILL_OF_SEVERITY[Severity.INVALID]),
        visible=False,
        rules=rule("visible", f"{name}.SEVR", {Severity.INVALID: True}),
    )


def control(kind: str, name: str, box: Box, size: int = 16, **more: Any) -> Element:
    """A textentry or a combo."""
    style = {"font": font(size), "foreground_color": colour(INK), "background_color": colour(FIELD)}
    return widget(kind, name, box, pv_name=macro_name(name), **style, **more)


def choice(name: str, box: Box, size: int = 16, question: str = "") -> Element:
    """A menu of an enum's states, which asks the question before it writes."""
    return control("combo", name, box, size, **_asking(question))


def _asking(question: str) -> dict[str, Any]:
    return {"show_confirm_dialog": True, "confirm_message": question} if question else {}


def write_button(text: str, name: str, box: Box, question: str = "") -> Element:
    action = element(
        "action", {"type": "write_pv"}, pv_name=macro_name(name), value=1, description=text
    )
    return _button(text, box, action, pv_name=macro_name(name), **_asking(question))


def captioned(caption: str, box: Box) -> list[Element]:
    return [card(box), label(caption, box.part(GAP, 6, box.width - 2 * GAP, 26), 18)]


def tiles(box: Box, *captions: str) -> tuple[list[Element], list[Box]]:
    """Cards side by side, and the place for each one's value."""
    cards, places = [], []
    for caption, tile in zip(captions, side_by_side(box, len(captions)), strict=True):
        cards += captioned(caption, tile)
        places.append(tile.part(GAP, 36, tile.width - 2 * GAP, box.height - 46))
    return cards, places


def side_by_side(box: Box, count: int) -> list[Box]:
    """Boxes of one width that fill this one."""
    width = (box.width + GAP) // count - GAP
    return [box.part(index * (width + GAP), 0, width, box.height) for index in range(count)]


def rows(x: int, width: int, *heights: int) -> list[Box]:
    """Boxes of these heights from the banner down, and a last one that fills the display."""
    boxes = []
    y = TOP
    for height in heights:
        boxes.append(Box(x, y, width, height))
        y += height + GAP
    return [*boxes, Box(x, y, width, HEIGHT - GAP - y)]


def plot_area(box: Box) -> Box:
    return box.part(4, 34, box.width - 8, box.height - 38)


def banner(heading: str, own_file: str, width: int) -> list[Element]:
    """The heading, the prefix in use, and buttons that open the other displays."""
    links = {file: title for file, title in DISPLAY_TITLES.items() if file != own_file}
    left = width - len(links) * (_LINK_WIDTH + GAP)
    widgets = [
        card(Box(0, 0, width, BANNER_HEIGHT), BANNER),
        label(heading, Box(2 * GAP, 0, left - 280, BANNER_HEIGHT), 24, True, WHITE),
        label("$(P)", Box(left - 252, 0, 240, BANNER_HEIGHT), ink=FADED, align=Align.RIGHT),
    ]
    for index, (file, title) in enumerate(links.items()):
        box = Box(left + index * (_LINK_WIDTH + GAP), 10, _LINK_WIDTH, 32)
        widgets.append(link(title, file, box))
    return widgets


def link(title: str, file: str, box: Box) -> Element:
    """A button that opens another display."""
    action = element("action", {"type": "open_display"}, file=file, target="tab", description=title)
    return _button(title, box, action)


def display(name: str, widgets: Iterable[Element], **more: Any) -> str:
    page = {"width": WIDTH, "height": HEIGHT, "background_color": colour(PAGE)}
    root = element("display", {"version": "2.0.0"}, name=name, **page | more)
    root.extend(widgets)
    return document(root)


def _button(text: str, box: Box, action: Element, **more: Any) -> Element:
    style = {"font": font(16), "foreground_color": colour(INK), "background_color": colour(PAGE)}
    return widget("action_button", text, box, text=text, actions=action, **style, **more)
