"""What a capture notes between its frames, so that `replay` can do as the IOC did."""

from collections.abc import Sequence
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError, field_validator

from estimators.reading import Reason
from estimators.settings import NetworkName
from ioc.pv_table import LIVE_KEYS
from preprocessing.errors import InputError

CHANGING_KEYS = ("estimation.estimator", "estimation.cross_check", *LIVE_KEYS)
_NotedDoubt = Literal[Reason.OUTSIDE_GATE, Reason.SOURCE_ALARM, Reason.F_REV_OLD, Reason.TOO_OLD]


class Event(BaseModel):
    """What holds from a frame on. A field that is not given stays as it was."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    frame: int = Field(ge=0)
    """From 0. One past the last frame, it can only end a cycle."""
    settings: dict[str, Any] = {}
    network: NetworkName | None = None
    reset: bool = False
    cycle: int | None = Field(None, ge=1)
    """The number of the cycle that begins."""
    cycle_point: int = Field(0, ge=0)
    """Frame periods from that cycle's start to this frame."""
    cycle_type: str | None = ""
    doubts: tuple[_NotedDoubt, ...] = ()
    """What the IOC knew against the frames, and their samples do not show."""
    stall: bool = False
    """Frames had stopped before this one."""

    @field_validator("settings")
    @classmethod
    def _check_keys(cls, settings: dict[str, Any]) -> dict[str, Any]:
        if unknown := settings.keys() - CHANGING_KEYS:
            raise ValueError(f"{min(unknown)!r} cannot change between frames")
        return settings


_EVENTS = TypeAdapter(list[Event])


def events_as_text(events: Sequence[Event]) -> str:
    return _EVENTS.dump_json(list(events), exclude_unset=True).decode()


def read_events(text: str | bytes) -> list[Event]:
    try:
        return _EVENTS.validate_json(text)
    except ValidationError as error:
        raise InputError(f"its events are damaged: {error.errors()[0]['msg']}") from None
