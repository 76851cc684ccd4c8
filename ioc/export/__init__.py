"""The files that displays, archivers and alarm servers need, all made from the PV table."""

from collections.abc import Callable
from functools import partial

from ioc.export.alarms import alarm_configuration
from ioc.export.archiver import archive_request
from ioc.export.averages_display import averages_display
from ioc.export.both_planes_display import both_planes_display
from ioc.export.cycle_display import cycle_display
from ioc.export.expert_display import expert_display
from ioc.export.input_display import input_display
from ioc.export.operator_display import operator_display
from ioc.export.reference import pv_reference
from ioc.export.ripple_display import ripple_display
from ioc.export.site import (
    AVERAGES_FILE,
    AVERAGES_Y_FILE,
    CYCLE_FILE,
    EXPERT_FILE,
    INPUT_FILE,
    OPERATOR_FILE,
    RIPPLE_FILE,
    Site,
)
from ioc.export.start_display import start_display
from ioc.export.template import record_template
from ioc.pv_table import Y

__all__ = ["Site", "exported_files"]

_WRITERS: dict[str, Callable[[Site], str]] = {
    "schottky-tune.bob": start_display,
    OPERATOR_FILE: operator_display,
    CYCLE_FILE: cycle_display,
    AVERAGES_FILE: averages_display,
    RIPPLE_FILE: ripple_display,
    INPUT_FILE: input_display,
    EXPERT_FILE: expert_display,
    "archive.json": archive_request,
    "alarms.xml": alarm_configuration,
    "schottky-tune.template": record_template,
    "pvs.md": pv_reference,
}
_WITH_BOTH_PLANES: dict[str, Callable[[Site], str]] = {
    OPERATOR_FILE: both_planes_display,
    AVERAGES_Y_FILE: partial(averages_display, plane=Y),
}


def exported_files(site: Site) -> dict[str, str]:
    """Each file's text by its name."""
    writers = _WRITERS | (_WITH_BOTH_PLANES if site.has_y else {})
    return {name: write(site) for name, write in writers.items()}
