"""The PV table made into records, with the fields that clients ask for."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from caproto import AlarmStatus, ChannelType

from ioc.pv_description import DEADBAND_FIELDS, SEVERITY_FIELD_OF_LIMIT, FieldValue, Pv, Severity
from ioc.transport.record import Record

_SEVERITIES = tuple(severity.name for severity in Severity)
_STATUSES = tuple(status.name for status in AlarmStatus)
_MENUS = {
    "SCAN": ("Passive", "Event", "I/O Intr"),
    "MPST": ("On Change", "Always"),
    "FTVL": (
        *("STRING", "CHAR", "UCHAR", "SHORT", "USHORT", "LONG", "ULONG"),
        *("INT64", "UINT64", "FLOAT", "DOUBLE", "ENUM"),
    ),
}
# As in EPICS base, these fields are shown as the value is.
_FIELDS_IN_THE_VALUES_UNITS = (*SEVERITY_FIELD_OF_LIMIT, *DEADBAND_FIELDS, "HOPR", "LOPR")
_DISPLAY_FIELDS = ("EGU", "PREC", "HOPR", "LOPR")
_ELEMENT_TYPES = {
    "CHAR": ChannelType.CHAR,
    "SHORT": ChannelType.INT,
    "LONG": ChannelType.LONG,
    "FLOAT": ChannelType.FLOAT,
    "DOUBLE": ChannelType.DOUBLE,
}


def build_records(table: dict[str, Pv], prefix: str) -> dict[str, Record]:
    """Records by their name without the prefix."""
    records = {name: _record(pv, prefix) for name, pv in table.items()}
    for name, pv in table.items():
        if pv.limits_from is not None:
            shared = set(pv.writable_fields) - set(DEADBAND_FIELDS)
            records[name].fields |= {key: records[pv.limits_from].fields[key] for key in shared}
        records[name].apply_fields()
    return records


def channel_names(records: Iterable[Record]) -> dict[str, Record]:
    """Every name that a client may connect to."""
    names: dict[str, Record] = {}
    for record in records:
        names |= dict.fromkeys((record.name, f"{record.name}.", f"{record.name}.VAL"), record)
        if record.native_type == ChannelType.CHAR:
            names |= dict.fromkeys((f"{record.name}.$", f"{record.name}.VAL$"), record)
        for key, field in record.fields.items():
            names[name := f"{record.name}.{key}"] = field
            if field.native_type == ChannelType.STRING:
                length = max(len(field.value), 60) + 1
                names[f"{name}$"] = Record(name, ChannelType.CHAR, field.value, length)
    return names


def _record(pv: Pv, prefix: str) -> Record:
    name = prefix + pv.name
    value: Any
    if pv.states:
        native_type, value = ChannelType.ENUM, 0
    elif pv.record_type == "waveform":
        native_type = _ELEMENT_TYPES[pv.element_type]
        blank = math.nan if pv.update == "block" else 0
        value = "" if native_type == ChannelType.CHAR else np.broadcast_to(blank, pv.length)
    elif pv.record_type == "stringin":
        native_type, value = ChannelType.STRING, ""
    elif pv.record_type == "longin":
        native_type, value = ChannelType.LONG, 0
    else:
        native_type, value = ChannelType.DOUBLE, 0.0
    record = Record(name, native_type, value, pv.length, tuple(state.label for state in pv.states))
    record.access = pv.access
    number_type = ChannelType.LONG if pv.record_type == "longin" else ChannelType.DOUBLE
    fields = pv.fields | {"NAME": name, "RTYP": pv.record_type, "SEVR": "NO_ALARM"}
    for key, setting in fields.items():
        record.fields[key] = field = _field(name, key, setting, number_type)
        field.access = "settings" if key in pv.writable_fields else "read"
    record.fields["STAT"] = Record(f"{name}.STAT", ChannelType.ENUM, 0, labels=_STATUSES)
    record.fields["UDF"] = Record(f"{name}.UDF", ChannelType.CHAR, 0)
    if pv.record_type == "waveform":
        count = 0 if pv.access == "frames" or isinstance(value, str) else pv.length
        record.fields["NORD"] = Record(f"{name}.NORD", ChannelType.DOUBLE, count)
    shown_as = {key: record.fields[key] for key in _DISPLAY_FIELDS if key in record.fields}
    for key in record.fields.keys() & _FIELDS_IN_THE_VALUES_UNITS:
        record.fields[key].fields = dict(shown_as)
    return record


def _field(record_name: str, key: str, value: FieldValue, number_type: ChannelType) -> Record:
    name = f"{record_name}.{key}"
    menu = _SEVERITIES if key.endswith(("SV", "SEVR")) else _MENUS.get(key)
    if menu is not None:
        return Record(name, ChannelType.ENUM, menu.index(str(value)), labels=menu)
    if isinstance(value, str):
        return Record(name, ChannelType.STRING, value)
    native_type = ChannelType.INT if key == "PREC" else number_type
    return Record(name, native_type, (float if native_type == ChannelType.DOUBLE else int)(value))
