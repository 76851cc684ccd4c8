"""Values to and from the DBR types of Channel Access."""

import ctypes
import math
import struct
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from caproto import DBR_TYPES, ChannelType
from numpy.typing import NDArray

from ioc.pv_description import SEVERITY_FIELD_OF_LIMIT
from ioc.transport.record import Record, Refused
from ioc.transport.stream import Message, ProtocolError, padded

EPICS_EPOCH_S = 631_152_000
ECA_NORMAL = 1

# A DBR type's number is 7 × its family + its element's number.
_PLAIN, _STATUS, _TIME, _GRAPHIC, _CONTROL = range(5)
_ELEMENTS = tuple(np.dtype(code) for code in ("S40", ">i2", ">f4", ">u2", "u1", ">i4", ">f8"))
_METADATA_BYTES = {int(key): ctypes.sizeof(layout) for key, layout in DBR_TYPES.items()}
_METADATA_BYTES |= dict.fromkeys(range(len(_ELEMENTS)), 0)
_METADATA_BYTES[ChannelType.CTRL_STRING] = 4  # as in EPICS base; caproto adds a timestamp
_ALARM = struct.Struct(">hh")
_ALARM_AND_TIME = struct.Struct(">hhII")
_LIMIT_MEMBERS = {
    "upper_alarm_limit": "HIHI",
    "upper_warning_limit": "HIGH",
    "lower_warning_limit": "LOW",
    "lower_alarm_limit": "LOLO",
}
_MAX_STRINGS = 1024
_MAX_ENUM_STATES = 16


class NoConversion(Exception):
    """The value cannot be given in the type that was asked for."""


def encode(record: Record, data_type: int, count: int) -> tuple[int, bytes]:
    """The element count and the payload. A count of 0 asks for all; short data is padded."""
    if data_type == ChannelType.CLASS_NAME:
        return 1, _as_strings([record.field("RTYP", "")]).tobytes()
    if data_type == ChannelType.STSACK_STRING:
        alarm = _ALARM.pack(record.status, record.severity)
        return 1, alarm + bytes(4) + _elements(record, ChannelType.STRING)[:1].tobytes()
    if data_type in (ChannelType.PUT_ACKT, ChannelType.PUT_ACKS):  # libca lets a client ask
        raise NoConversion
    family, element = divmod(data_type, len(_ELEMENTS))
    if family > _CONTROL:
        raise ProtocolError(f"there is no data type {data_type} to read")
    values = _elements(record, element)
    is_one_string = element == ChannelType.STRING and isinstance(record.value, str)
    count = min(count, record.length) or (1 if is_one_string else record.length)
    data = values[:count].tobytes().ljust(count * values.itemsize, b"\0")
    return count, padded(_metadata(record, data_type) + data)


def update_encoder(record: Record, data_type: int, count: int) -> Callable[[], tuple[int, bytes]]:
    """A function that does what `encode` does, for a monitor."""
    # What is posted with every frame is nearly always asked for in its own type, with the time.
    is_text = record.native_type == ChannelType.STRING
    is_quick = (
        data_type == _TIME * len(_ELEMENTS) + record.native_type
        and (record.native_type in (ChannelType.DOUBLE, ChannelType.ENUM) or is_text)
        and (record.length == 1 or isinstance(record.value, tuple))
        and count in (0, record.length)
    )
    if not is_quick:
        return partial(encode, record, data_type, count)
    padding = _METADATA_BYTES[data_type] - _ALARM_AND_TIME.size
    length = record.length
    # A text ends in a zero, and the payload is a multiple of eight bytes.
    elements = "39s5x" if is_text else f"{length}{_ELEMENTS[record.native_type].char}"
    pack = struct.Struct(f">hhII{padding}x{elements}").pack

    def quick() -> tuple[int, bytes]:
        seconds, nanoseconds = divmod(record.stamp_ns - EPICS_EPOCH_S * 10**9, 10**9)
        value = record.value.encode(errors="replace") if is_text else record.value
        values = value if length > 1 else (value,)
        return length, pack(record.status, record.severity, seconds, nanoseconds, *values)

    return quick


def decode_values(message: Message) -> NDArray:
    """A big-endian view of the message's elements."""
    if message.data_type >= _GRAPHIC * len(_ELEMENTS):
        raise Refused(f"data type {message.data_type} carries no value to write")
    element = _ELEMENTS[message.data_type % len(_ELEMENTS)]
    offset = _METADATA_BYTES[message.data_type]
    if element.kind == "S" and message.data_count == 1:  # a lone string is sent cut short
        return np.array([bytes(message.payload[offset : offset + 40]).partition(b"\0")[0]])
    if offset + message.data_count * element.itemsize > len(message.payload):
        raise ProtocolError(f"{len(message.payload)} bytes cannot be {message.data_count} values")
    return np.frombuffer(message.payload, element, message.data_count, offset)


def decode_alarm_and_time(message: Message) -> tuple[int, int]:
    """The severity and the Unix time in nanoseconds of a DBR_TIME message."""
    _, severity, seconds, nanoseconds = _ALARM_AND_TIME.unpack_from(message.payload)
    return severity, (seconds + EPICS_EPOCH_S) * 1_000_000_000 + nanoseconds


def scalar_for(record: Record, given: Any) -> float | int:
    """A number or a text as a value of that record. Raises Refused."""
    if isinstance(given, bytes):
        given = given.partition(b"\0")[0].decode(errors="replace")
    if given in record.labels:
        return record.labels.index(given)
    try:
        number = float(given)
    except ValueError:
        if not record.labels:
            raise Refused(f"{given!r} is not a number") from None
        number = math.nan
    if not record.labels:
        return number
    if not (number.is_integer() and 0 <= number < len(record.labels)):
        raise Refused(f"{given} is none of {', '.join(record.labels)}")
    return int(number)


def array_for(record: Record, given: Sequence[Any] | NDArray) -> NDArray:
    """Numbers or texts as the value of that waveform, filled up with zeros. Raises Refused."""
    if len(given) > record.length:
        raise Refused(f"it takes at most {record.length} values, not {len(given)}")
    numbers = [scalar_for(record, element) for element in given]
    return np.array(numbers + [0.0] * (record.length - len(given)))


def _elements(record: Record, element: int) -> NDArray:
    value = record.value
    if element == ChannelType.STRING:
        return _as_strings(_texts(record))
    if isinstance(value, str):
        if record.native_type != ChannelType.CHAR:
            raise NoConversion
        value = np.frombuffer(value.encode(errors="replace")[: record.length - 1], "u1")
    return _saturated(np.atleast_1d(value), _ELEMENTS[element])


def _texts(record: Record) -> list[str]:
    if isinstance(record.value, str):
        return [record.value]
    if record.labels:
        return [record.labels[record.value]]
    if record.length > _MAX_STRINGS:
        raise NoConversion
    form = f".{record.field('PREC')}f" if "PREC" in record.fields else ".12g"
    return [format(number, form) for number in np.atleast_1d(record.value)]


def _as_strings(texts: list[str]) -> NDArray:
    return np.array([text.encode(errors="replace")[:39] for text in texts], _ELEMENTS[0])


def _saturated(values: NDArray, target: np.dtype) -> NDArray:
    if target.kind != "f" and not np.can_cast(values.dtype, target):
        rails = np.iinfo(target)
        values = np.clip(np.nan_to_num(values.astype(np.float64)), rails.min, rails.max)
    with np.errstate(over="ignore"):
        return values.astype(target)


def _metadata(record: Record, data_type: int) -> bytes:
    family, element = divmod(data_type, len(_ELEMENTS))
    if family == _PLAIN:
        return b""
    if family == _TIME:
        seconds, nanoseconds = divmod(record.stamp_ns, 1_000_000_000)
        head = _ALARM_AND_TIME.pack(
            record.status, record.severity, seconds - EPICS_EPOCH_S, nanoseconds
        )
    else:
        head = _ALARM.pack(record.status, record.severity)
    if family in (_GRAPHIC, _CONTROL) and element != ChannelType.STRING:
        if data_type not in record.encoded_properties:
            record.encoded_properties[data_type] = _properties(record, data_type)[len(head) :]
        return head + record.encoded_properties[data_type]
    return head.ljust(_METADATA_BYTES[data_type], b"\0")


def _properties(record: Record, data_type: int) -> bytes:
    layout = DBR_TYPES[ChannelType(data_type)]()
    element = data_type % len(_ELEMENTS)
    if element == ChannelType.ENUM:
        layout.enum_strings = [label.encode() for label in record.labels[:_MAX_ENUM_STATES]]
        return bytes(layout)
    limits = {
        member: record.field(key) if record.field(SEVERITY_FIELD_OF_LIMIT[key]) else math.nan
        for member, key in _LIMIT_MEMBERS.items()
    }
    for kind in ("disp", "ctrl"):
        limits[f"upper_{kind}_limit"] = record.field("HOPR")
        limits[f"lower_{kind}_limit"] = record.field("LOPR")
    numbers = _saturated(np.array(list(limits.values())), _ELEMENTS[element]).tolist()
    members = dict(zip(limits, numbers, strict=True))
    members |= {"units": record.field("EGU", "").encode(), "precision": record.field("PREC")}
    for member, value in members.items():
        if hasattr(layout, member):
            setattr(layout, member, value)
    return bytes(layout)
