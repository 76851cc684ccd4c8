"""The description of one PV, from which the server and every exported file are made."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal, NamedTuple

FieldValue = str | int | float
Update = Literal[
    "frame", "slow", "block", "cycle", "stack", "average", "ripple", "second", "change"
]

SEVERITY_FIELD_OF_LIMIT = {"HIHI": "HHSV", "LOLO": "LLSV", "HIGH": "HSV", "LOW": "LSV"}
TEXT_LENGTH = 512
DEADBAND_FIELDS = ("MDEL", "ADEL")
_STATE_PREFIXES = ("ZR", "ON", "TW", "TH", "FR", "FV", "SX", "SV")


class Severity(IntEnum):
    NO_ALARM = 0
    MINOR = 1
    MAJOR = 2
    INVALID = 3


class State(NamedTuple):
    """One choice of an enum PV."""

    label: str
    severity: Severity = Severity.NO_ALARM


@dataclass(frozen=True)
class Pv:
    name: str
    """Without the prefix."""
    record_type: Literal["ai", "ao", "longin", "bo", "mbbi", "mbbo", "stringin", "waveform"]
    description: str
    """DESC: at most 39 ASCII characters."""
    meaning: str
    """A sentence or two for the manual."""
    update: Update = "change"
    """Posted with each new one of these, or only when it changes."""
    access: Literal["read", "frames", "settings"] = "read"
    """Who may write it: nobody, `frame_writers` or `setting_writers`."""
    units: str = ""
    precision: int = 0
    display_range: tuple[float, float] = (0.0, 0.0)
    states: tuple[State, ...] = ()
    element_type: Literal["CHAR", "SHORT", "LONG", "FLOAT", "DOUBLE"] = "DOUBLE"
    """FTVL of a waveform. CHAR is text."""
    length: int = 1
    archive_period_s: float | None = None
    """Sampling period of an archiver's MONITOR request; None: not worth archiving."""
    writable_fields: tuple[str, ...] = ()
    """Fields that are operator settings. All others are read-only."""
    limits_from: str | None = None
    """The PV whose alarm limits this one shares."""
    setting: str = ""
    """The key of the settings file that a write changes."""
    of_each_plane: bool = False
    """With both planes, y has a twin of it."""

    @property
    def goes_stale(self) -> bool:
        """Whether it is a measurement of the present, and so INVALID once its input has stopped."""
        return self.access == "read" and self.update not in ("block", "second", "change")

    @property
    def fields(self) -> dict[str, FieldValue]:
        """The record's fields at start, named and valued as in a .db file."""
        fields: dict[str, FieldValue] = {"DESC": self.description, "SCAN": "Passive"}
        if self.states:
            return fields | self._state_fields()
        if self.record_type == "stringin":
            return fields | {"MPST": "Always"}
        fields |= {"EGU": self.units, "LOPR": self.display_range[0], "HOPR": self.display_range[1]}
        if self.record_type != "longin":
            fields["PREC"] = self.precision
        if self.record_type == "waveform":
            return fields | {"FTVL": self.element_type, "NELM": self.length}
        # A negative deadband posts every update, and zero every change.
        fields["MDEL"] = 0 if self.update == "change" else -1
        fields["ADEL"] = -1 if self.update == "block" else 0
        limited = "HIHI" in self.writable_fields or self.limits_from is not None
        for limit, severity in SEVERITY_FIELD_OF_LIMIT.items():
            fields[limit] = math.nan if limited else 0
            armed = "MAJOR" if limit in ("HIHI", "LOLO") else "MINOR"
            fields[severity] = armed if limited else "NO_ALARM"
        return fields

    def _state_fields(self) -> dict[str, FieldValue]:
        if self.record_type == "bo":
            return {"ZNAM": self.states[0].label, "ONAM": self.states[1].label}
        fields: dict[str, FieldValue] = {}
        for prefix, state in zip(_STATE_PREFIXES, self.states, strict=False):
            fields |= {f"{prefix}ST": state.label, f"{prefix}SV": state.severity.name}
        return fields
