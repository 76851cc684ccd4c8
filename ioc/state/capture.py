"""A ring of the last raw frames, written on a trigger as a recording for `replay`."""

import json
import math
import threading
import zipfile
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

from estimators.reading import Reading, Reason
from estimators.session.conditions import Choices, Conditions, CycleStart
from estimators.session.setup import Setup
from ioc.inputs.frames import Frame
from ioc.live_pvs import Pvs
from ioc.pv_description import Severity
from ioc.settings import IocSettings
from ioc.state.events import CHANGING_KEYS, Event, events_as_text
from ioc.state.storage import replacing, state_folder, time_label
from ioc.transport.record import Done, Refused
from preprocessing.errors import InputError
from preprocessing.interference.reference import ReferenceSpectrum

# A capture has the lowest version that holds it, so that as many releases as possible read it.
_PLAIN_VERSION = 1
_VERSION_WITH_EVENTS = 2
_VERSION_WITH_STALLS = 3
_CYCLE_KEYS = {"cycle_points", "cycle_average", "cycle_tolerance"}
MAX_RING_BYTES = 1 << 31


class _Kept(NamedTuple):
    frame: Frame
    periods: int
    readings: Sequence[Reading]
    begins_cycle: bool
    follows_stall: bool


class Capture:
    def __init__(self, pvs: Pvs, settings: IocSettings) -> None:
        self._pvs = pvs
        self._settings = settings
        self._cycle: CycleStart | None = None
        self._folder = state_folder(settings)
        self._blank = np.zeros(pvs["RAW"].length, settings.sample_type)
        if settings.capture_frames * self._blank.nbytes > MAX_RING_BYTES:
            raise InputError(
                f"capture_frames {settings.capture_frames} needs over {MAX_RING_BYTES >> 30} GiB; "
                f"at most {MAX_RING_BYTES // self._blank.nbytes} of these frames can be kept"
            )
        self._ring: deque[_Kept] = deque(maxlen=settings.capture_frames)
        self._writer: threading.Thread | None = None
        pvs.set_state("CAPTURE_STATE", "ready" if settings.capture_frames else "off")

    def keep(
        self, frame: Frame, conditions: Conditions, periods: int, readings: Sequence[Reading]
    ) -> None:
        """Call it with the hub's lock."""
        if self._ring.maxlen:
            begins_cycle = frame.cycle is not self._cycle
            self._cycle = frame.cycle
            frame = frame._replace(done=None)
            self._ring.append(
                _Kept(frame, periods, readings, begins_cycle, conditions.follows_stall)
            )

    def trigger(
        self, reference: ReferenceSpectrum | None, last_ended_cycle: int, done: Done | None
    ) -> None:
        """Call it with the hub's lock. The chain runs on while another thread writes."""
        if not self._ring.maxlen:
            raise Refused("capture_frames is 0")
        if not self._ring:
            raise Refused("no frame has come yet")
        state = self._pvs["CAPTURE_STATE"]
        if state.labels[state.value] == "writing":
            raise Refused("the last capture is still being written")
        self._pvs.set_state("CAPTURE_STATE", "writing")
        kept = list(self._ring)

        def write() -> None:
            try:
                self._save(kept, _events(kept, last_ended_cycle), reference)
            finally:
                self._pvs.complete(done)

        self._writer = threading.Thread(target=write)
        self._writer.start()

    def close(self) -> None:
        if self._writer is not None:
            self._writer.join()

    def _save(
        self, kept: list[_Kept], events: list[Event], reference: ReferenceSpectrum | None
    ) -> None:
        path = self._folder / f"capture-{time_label()}.npz"
        reference_path = None if reference is None else path.with_suffix(".reference.npz")
        try:
            with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
                for name, values in self._columns(kept, events, reference_path).items():
                    with archive.open(f"{name}.npy", "w") as member:
                        npy.write_array(member, np.asarray(values), allow_pickle=False)
                with archive.open("samples.npy", "w", force_zip64=True) as member:
                    self._write_samples(member, kept)
                if reference is not None and reference_path is not None:
                    reference.save(reference_path)
        except (OSError, InputError) as error:
            cause = getattr(error, "strerror", None) or error
            self._pvs.report(f"the capture was not written to {self._folder}: {cause}")
            self._pvs.set_state("CAPTURE_STATE", "failed")
        else:
            self._pvs.set("CAPTURE_FILE", str(path))
            self._pvs.set_state("CAPTURE_STATE", "saved")

    def _columns(
        self, kept: list[_Kept], events: list[Event], reference_path: Path | None
    ) -> dict[str, Any]:
        choices = kept[0].frame.choices
        setup = _setup_of(choices)
        if not any(event.network for event in events):
            setup = setup._replace(estimation=setup.estimation.with_network(choices.network))
        settings = {name: part.model_dump(mode="json") for name, part in setup._asdict().items()}
        settings["acquisition"]["reference_spectrum"] = reference_path and str(reference_path)
        settings["ioc"] = self._settings.model_dump(include=_CYCLE_KEYS)
        columns = {
            "recording_version": _version_for(events),
            "settings": json.dumps(settings),
            "f_rev": [math.nan if k.frame.f_rev_hz is None else k.frame.f_rev_hz for k in kept],
            "f_rev_sigma": [k.frame.f_rev_sigma_hz for k in kept],
            "periods": [k.periods for k in kept],
            "timestamp_ns": [k.frame.stamp_ns for k in kept],
            "live_tune": [k.readings[0].tune for k in kept],
        }
        if setup.acquisition.plane == "both":
            columns["live_tune_y"] = [k.readings[-1].tune for k in kept]
        if setup.acquisition.sample_rate is not None:
            columns["sample_rate"] = setup.acquisition.sample_rate
        if events:
            columns["events"] = events_as_text(events)
        return columns

    def _write_samples(self, member: Any, kept: list[_Kept]) -> None:
        """Frame by frame, which needs no second copy of the ring and keeps freeing the GIL."""
        blank, channels = self._blank, kept[0].frame.choices.setup.acquisition.channels
        frame_shape = (channels, len(blank) // channels) if channels > 1 else blank.shape
        shape = (len(kept), *frame_shape)
        npy.write_array_header_1_0(
            member, {"descr": blank.dtype.str, "fortran_order": False, "shape": shape}
        )
        for frame, *_ in kept:
            member.write((frame.samples if len(frame.samples) == len(blank) else blank).tobytes())


def _version_for(events: list[Event]) -> int:
    if any(event.stall or Reason.TOO_OLD in event.doubts for event in events):
        return _VERSION_WITH_STALLS
    return _VERSION_WITH_EVENTS if events else _PLAIN_VERSION


def _setup_of(choices: Choices) -> Setup:
    chosen = {"estimator": choices.estimator, "cross_check": choices.cross_check}
    return choices.setup._replace(estimation=choices.setup.estimation.model_copy(update=chosen))


def _events(kept: list[_Kept], last_ended_cycle: int) -> list[Event]:
    events, choices = [], kept[0].frame.choices
    state: dict[str, Any] = {"cycle_type": "", "doubts": []}
    # Where the network changes, the stored settings keep the file of weights for when it is used.
    has_networks = any(frame.choices.network != choices.network for frame, *_ in kept)
    for index, (frame, _, readings, begins_cycle, follows_stall) in enumerate(kept):
        # An INVALID frame has lost its samples, and so is refused in a replay too.
        doubts = [doubt.reason for doubt in frame.doubts if doubt.severity < Severity.INVALID]
        if readings[0].reason == Reason.TOO_OLD:
            doubts.append(Reason.TOO_OLD)
        before, state = state, {"cycle_type": frame.cycle_type, "doubts": doubts}
        state |= {"network": frame.choices.network} if has_networks else {}
        news = {key: value for key, value in state.items() if value != before.get(key)}
        if frame.choices is not choices:
            news |= _changes(choices, frame.choices)
            choices = frame.choices
        if follows_stall:
            news["stall"] = True
        if begins_cycle and frame.cycle:
            news |= {"cycle": frame.cycle.number, "cycle_point": frame.period - frame.cycle.period}
        if news:
            events.append(Event(frame=index, **news))
    if (cycle := kept[-1].frame.cycle) and cycle.number <= last_ended_cycle:
        events.append(Event(frame=len(kept), cycle=cycle.number + 1))
    return events


def _changes(before: Choices, after: Choices) -> dict[str, Any]:
    old, new = _setup_of(before), _setup_of(after)
    settings = {key: new.value(key) for key in CHANGING_KEYS if new.value(key) != old.value(key)}
    changes = {"settings": settings, "reset": after.resets != before.resets}
    return {key: value for key, value in changes.items() if value}
