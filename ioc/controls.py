"""What a write to each setting does, and which settings outlive a restart."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from estimators.settings import ESTIMATOR_NAMES
from ioc.inputs.intake import Intake
from ioc.live_pvs import Pvs
from ioc.pv_description import DEADBAND_FIELDS
from ioc.state.saved import SavedSettings, SavedValue
from ioc.transport.encoding import scalar_for
from ioc.transport.record import Done, Record, Refused

log = logging.getLogger("ioc")

_F_REV_SAVE_PERIOD_S = 1.0


@dataclass
class _Setting:
    record: Record
    apply: Callable[[Any], None]
    """Raises Refused before it changes anything."""
    configured: str


class Controls:
    """Use it on the event loop. The `pinned` settings are neither saved nor restored."""

    def __init__(
        self, pvs: Pvs, intake: Intake, saved: SavedSettings, pinned: frozenset[str]
    ) -> None:
        self._pvs = pvs
        self._intake = intake
        self._saved = saved
        self._pinned = pinned
        self._settings: dict[str, _Setting] = {}
        self._changed: dict[str, SavedValue] = {}
        self._saved_at = -math.inf
        self._save_is_due = False
        self._add("FREV", pvs["FREV"], self._set_f_rev)
        self._add("ESTIMATOR", pvs["ESTIMATOR"], self._set_estimator)
        self._add("CROSS_CHECK", pvs["CROSS_CHECK"], self._set_cross_check)
        for name, pv in pvs.table.items():
            for key in pv.writable_fields:
                if (field := pvs[name].fields[key]).on_write is None:
                    self._add(f"{name}.{key}", field, partial(self._set_field, key, field))
        self.add_button("RESET", self._reset)

    def add_button(self, name: str, action: Callable[[], None]) -> None:
        def write(pressed: int, arrived: float, done: Done | None) -> None:
            if pressed:
                try:
                    action()
                except Refused as refusal:
                    self._pvs.report(f"{name} was refused: {refusal}")
                    raise
            self._pvs[name].post_now(0)
            if done is not None:
                done()

        self._pvs[name].on_write = write

    def restore(self) -> None:
        for name, saved in self._saved.load().items():
            setting = self._settings.get(name)
            if setting is None or name in self._pinned or saved.configured != setting.configured:
                log.info("The saved %s of %s gives way to the configuration", name, saved.value)
                continue
            try:
                self._change(name, scalar_for(setting.record, saved.value))
            except Refused as refusal:
                self._pvs.report(f"{name} in {self._saved.path} was not restored: {refusal}")
            else:
                log.info("Restored %s = %s from %s", name, saved.value, self._saved.path)

    def save_if_due(self) -> None:
        if self._save_is_due:
            self._save()

    def _add(self, name: str, record: Record, apply: Callable[[Any], None]) -> None:
        self._settings[name] = _Setting(record, apply, _as_text(record))
        record.on_write = partial(self._write, name)

    def _write(self, name: str, value: float, arrived: float, done: Done | None) -> None:
        try:
            self._change(name, value)
        except Refused as refusal:
            self._pvs.report(f"{name} was refused: {refusal}")
            raise
        if name not in self._pinned:
            if name != "FREV":
                return self._save(None if done is None else partial(self._complete, done))
            # It may change with every frame, and its put must not wait for the disk.
            self._save_is_due = True
            if time.monotonic() - self._saved_at > _F_REV_SAVE_PERIOD_S:
                self._save()
        if done is not None:
            done()

    def _change(self, name: str, value: float) -> None:
        setting = self._settings[name]
        setting.apply(value)
        setting.record.post_now(value)
        if name not in self._pinned:
            text = _as_text(setting.record)
            self._changed[name] = SavedValue(value=text, configured=setting.configured)

    def _save(self, then: Callable[[], None] | None = None) -> None:
        self._save_is_due, self._saved_at = False, time.monotonic()
        self._saved.save(self._changed, then)

    def _complete(self, done: Done) -> None:
        with self._pvs.hub.lock:
            done()
            self._pvs.hub.send()

    def _set_f_rev(self, f_rev_hz: float) -> None:
        if not 0 <= f_rev_hz < math.inf:
            raise Refused(f"{f_rev_hz:g} is not a frequency in Hz, or 0 to estimate it")
        self._intake.f_rev_hz = f_rev_hz

    def _set_estimator(self, index: int) -> None:
        self._choose(estimator=ESTIMATOR_NAMES[index])

    def _set_cross_check(self, index: int) -> None:
        self._choose(cross_check=(None, *ESTIMATOR_NAMES)[index])

    def _reset(self) -> None:
        self._choose(resets=self._intake.choices.resets + 1)

    def _choose(self, **changes: Any) -> None:
        self._intake.choices = self._intake.choices._replace(**changes)

    def _set_field(self, key: str, field: Record, value: float) -> None:
        if key in DEADBAND_FIELDS and not math.isfinite(value):
            raise Refused("a deadband is a finite number")
        field.value = value
        for record in self._pvs.records.values():
            if record.fields.get(key) is field:
                record.apply_fields()


def _as_text(record: Record) -> str:
    return record.labels[record.value] if record.labels else repr(float(record.value))
