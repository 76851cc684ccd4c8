"""The records as an EPICS database, for the tools that read one."""

from ioc.export.archiver import SAMPLING_METHOD
from ioc.export.site import NOTICE, Site
from ioc.pv_description import FieldValue, Pv

_HEADER = f"""\
# {NOTICE}
# These are the records that `schottky-tune serve` has, for tools that read databases.
# Nothing processes them: an IOC that loads them beside the real one duplicates its names.
"""


def record_template(site: Site) -> str:
    return "\n".join([_HEADER, *(_record(pv, site.prefix) for pv in site.table.values())])


def _record(pv: Pv, prefix: str) -> str:
    lines = [f"field({name}, {_quoted(value)})" for name, value in pv.fields.items()]
    if pv.archive_period_s is not None:
        lines.append(f'info(archive, "{SAMPLING_METHOD} {pv.archive_period_s}")')
    body = "".join(f"    {line}\n" for line in lines)
    return f'record({pv.record_type}, "$(P={prefix}){pv.name}") {{\n{body}}}\n'


def _quoted(value: FieldValue) -> str:
    """A backslash keeps a quote from ending the string, and a dollar from starting a macro."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)  # an integer field refuses 0.0
    return '"' + "".join(f"\\{c}" if c in '\\"$' else c for c in str(value)) + '"'
