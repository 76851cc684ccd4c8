"""The files that displays, archivers and alarm servers need, all made from the PV table."""

from ioc.export.alarms import alarm_configuration
from ioc.export.archiver import archive_request
from ioc.export.averages_display import averages_display
from ioc.export.both_planes_display import both_planes_display
from ioc.export.cycle_display import cycle_display
from ioc.export.expert_display import expert_display
from ioc.export.input_display import input_display
from ioc.export.operator_display import operator_display
from ioc.export.reference import pv_reference
from ioc.export.site import AVERAGES_FILE, CYCLE_FILE, EXPERT_FILE, INPUT_FILE, OPERATOR_FILE, Site
from ioc.export.start_display import start_display
from ioc.export.template import record_template

__all__ = ["Site", "exported_files"]

_WRITERS = {
    "schottky-tune.bob": start_display,
    OPERATOR_FILE: operator_display,
    CYCLE_FILE: cycle_display,
    AVERAGES_FILE: averages_display,
    INPUT_FILE: input_display,
    EXPERT_FILE: expert_display,
    "archive.json": archive_request,
    "alarms.xml": alarm_configuration,
    "schottky-tune.template": record_template,
    "pvs.md": pv_reference,
}


def exported_files(site: Site) -> dict[str, str]:
    """Each file's text by its name."""
    writers = _WRITERS | ({OPERATOR_FILE: both_planes_display} if site.has_y else {})
    return {name: write(site) for name, write in writers.items()}
