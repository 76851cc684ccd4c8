"""The events of a capture: changed settings, resets, cycles and the IOC's doubts."""

from collections.abc import Mapping
from typing import Any

from estimators.reading import Reason
from estimators.session.setup import Setup
from ioc.state.events import Event, read_events
from preprocessing.errors import InputError


def events_by_frame(
    text: str | bytes,
    setup: Setup,
    given: Mapping[str, Any],
    keep_f_rev: bool,
    shape: tuple[int, int],
) -> tuple[dict[int, Event], list[str]]:
    """With notes on what is passed over: a setting that the user has `given` never changes.

    `shape` counts the stored frames, and the frames that each is cut into.
    """
    rows, frames_per_row = shape
    events, overruled = {}, set()
    for event in read_events(text):
        if event.frame > rows:
            raise InputError(f"it has an event at frame {event.frame}, but only {rows} frames")
        settings = {key: value for key, value in event.settings.items() if not _has(given, key)}
        overruled |= event.settings.keys() - settings.keys()
        try:
            setup = setup.changed(settings)
        except InputError as error:
            raise InputError(f"the event at frame {event.frame} is refused: {error}") from None
        update: dict[str, Any] = {
            "settings": settings,
            "cycle_point": event.cycle_point * frames_per_row,
        }
        if event.network and given.get("estimation", {}).keys() & {"network", "weights"}:
            update["network"] = None
            overruled.add("estimation.network")
        if not keep_f_rev and Reason.F_REV_OLD in event.doubts:
            update["doubts"] = tuple(doubt for doubt in event.doubts if doubt != Reason.F_REV_OLD)
        events[event.frame * frames_per_row] = event.model_copy(update=update)
    notes = [f"The file changes {key}, but the value that you set is used." for key in overruled]
    return events, sorted(notes)


def _has(given: Mapping[str, Any], key: str) -> bool:
    section, name = key.split(".")
    return name in given.get(section, {})
