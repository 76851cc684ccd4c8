"""The PV reference page."""

from ioc.export.site import NOTICE, Site
from ioc.input_pvs import input_pvs
from ioc.pv_description import Pv
from ioc.pv_table import DIAGRAM, OF_EACH_PLANE, READING, Y
from preprocessing.settings import Acquisition

_INTRODUCTION = """\
Every name starts with the prefix, here `{prefix}`. Waveform lengths follow the settings.

- **Posted** is with every *frame*, every *slow* period (`slow_period`, 0.125 s by default), every
  *block*, every *cycle* or *stack* of cycles, every *average* (`average_time`), every fit of the
  *ripple* (each 2 s or sooner), every *second*, or on a *change*. An interval without any result
  posts no slow values.
- Every measurement turns INVALID once what it is made of has stopped. Blocks are a record of the
  past.
- **Archived** is the sampling period in the archiver's request.
- A name such as `TUNE.HIGH` reads a field: NAME, RTYP, DESC, SCAN, SEVR, STAT, UDF, NORD, and
  those of the record in the exported template. Only the fields listed here can be written.
- An alarm limit of NaN is no limit, and INVALID outranks every limit. MDEL is the deadband of
  displays and ADEL that of archivers: −1 posts every update, and 0 every change."""

_PV_ACCESS = """\
With `serve --pva`, every PV above but the input is also served over PV Access, read-only: as an
NTScalar, NTScalarArray or NTEnum, with the same value, severity and timestamp."""

_BOTH_PLANES = """\
With `--plane both`, the names above are those of x, and each of these has a twin for y, such as
`{y}TUNE`: {twins}. All others are shared.

The tune diagram has its Qx in the following PVs, and its Qy in their twins."""

_OF_THE_INPUT = {pv.name for pv in input_pvs(Acquisition(turn_by_turn=True))}
_GROUPS = {
    "Input, written by `frame_writers`": lambda pv: pv.access == "frames",
    "Settings, written by `setting_writers`": lambda pv: pv.access == "settings",
    "The input": lambda pv: pv.name in _OF_THE_INPUT,
    "Results of each frame": lambda pv: pv.update == "frame",
    "Summaries and plots": lambda pv: pv.update == "slow",
    "Blocks": lambda pv: pv.update == "block",
    "Cycles": lambda pv: pv.update in ("cycle", "stack"),
    "Averages": lambda pv: pv.update == "average",
    "Ripple": lambda pv: pv.name.startswith("RIPPLE_"),
    "State and health": lambda pv: True,
}
_HEADER = "| PV | Record | Units | Posted | Archived | Meaning |\n|---|---|---|---|---|---|"


def pv_reference(site: Site) -> str:
    rows: dict[str, list[str]] = {heading: [] for heading in _GROUPS}
    for pv in site.table.values():
        if pv.name.startswith(Y) or pv in DIAGRAM:
            continue
        heading = next(heading for heading, holds in _GROUPS.items() if holds(pv))
        rows[heading].append(_row(pv))
    parts = ["# PVs", f"<!-- {NOTICE} -->", _INTRODUCTION.format(prefix=site.prefix)]
    for heading, lines in rows.items():
        parts += [f"## {heading}", "\n".join([_HEADER, *lines])]
    twins = ", ".join(f"`{name}`" for name in (*OF_EACH_PLANE, READING.name))
    parts += ["## Both planes", _BOTH_PLANES.format(y=Y, twins=twins)]
    parts.append("\n".join([_HEADER, *map(_row, DIAGRAM)]))
    parts += ["## PV Access", _PV_ACCESS, f"`{READING.name}` exists only there. {READING.meaning}"]
    return "\n\n".join(parts) + "\n"


def _row(pv: Pv) -> str:
    record: str = pv.record_type
    if record == "waveform":
        record += f", {pv.length} × {pv.element_type}"
    meaning = pv.meaning
    if pv.states:
        states = (
            f"{index} `{state.label}`" + (f" ({state.severity.name})" if state.severity else "")
            for index, state in enumerate(pv.states)
        )
        meaning += f" States: {', '.join(states)}."
    if pv.writable_fields:
        meaning += f" Writable fields: {', '.join(pv.writable_fields)}."
    archived = "" if pv.archive_period_s is None else f"{pv.archive_period_s:g} s"
    return f"| `{pv.name}` | {record} | {pv.units} | {pv.update} | {archived} | {meaning} |"
