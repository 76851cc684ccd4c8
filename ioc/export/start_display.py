"""The display to open by hand: the operator's, with the macro P set.

The others leave P undefined, since a display's own macro wins over its caller's.
"""

from ioc.export.site import OPERATOR_FILE, Site
from ioc.export.widgets import HEIGHT, WIDTH, Box, display, widget
from ioc.export.xml_tree import element


def start_display(site: Site) -> str:
    operator = widget("embedded", "Operator", Box(0, 0, WIDTH, HEIGHT), file=OPERATOR_FILE)
    return display(site.description, [operator], macros=list(element("macros", P=site.prefix)))
