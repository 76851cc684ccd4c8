"""What every display has: the banner above its widgets, and the cover for a hung IOC."""

from xml.etree.ElementTree import Element

from ioc.export.widgets import (
    BANNER_HEIGHT,
    FILL_OF_SEVERITY,
    HEIGHT,
    INK,
    WIDTH,
    Align,
    Box,
    banner,
    colour,
    display,
    label,
    script,
)
from ioc.pv_description import Severity

_HEARTBEAT_PATIENCE_S = 3  # two beats may be missed
# Phoebus keeps a hung IOC's last values for over 20 s. Each heartbeat hides the cover, and sets a
# timer that shows it, so no two clocks have to agree. Jython would hand `setUserData` the bare Java
# thread in place of the timer, so the timer's method is stored.
_COVER_WHEN_SILENT = f"""\
import threading
cancel_previous = widget.getUserData("cancel")
if cancel_previous is not None:
    cancel_previous()
widget.setPropertyValue("visible", False)
timer = threading.Timer({_HEARTBEAT_PATIENCE_S}, widget.setPropertyValue, ("visible", True))
timer.daemon = True
timer.start()
widget.setUserData("cancel", timer.cancel)
"""


def page(file: str, tab: str, heading: str, widgets: list[Element], width: int = WIDTH) -> str:
    """The text of the display that is stored as `file`."""
    cover = label(
        "No heartbeat: the IOC has stopped",
        Box(0, BANNER_HEIGHT, width, HEIGHT - BANNER_HEIGHT),
        size=64,
        bold=True,
        ink=INK,
        align=Align.CENTRE,
        transparent=False,
        background_color=colour(FILL_OF_SEVERITY[Severity.INVALID]),
        visible=False,
        scripts=script(_COVER_WHEN_SILENT, "HEARTBEAT"),
    )
    return display(f"$(P) {tab}", [*banner(heading, file, width), *widgets, cover], width=width)
