"""What a write to each setting does, and which settings outlive a restart."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from estimators.settings import ESTIMATOR_NAMES, NETWORK_NAMES
from ioc.inputs.intake import Intake
from ioc.live_pvs import Pvs
from ioc.pv_description import DEADBAND_FIELDS
from ioc.state.saved import SavedSettings, SavedValue
from ioc.transport.encoding import array_for, scalar_for
from ioc.transport.record import Done, Record, Refused

log = logging.getLogger("ioc")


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
        self._saved_f_rev: SavedValue | None = None
        self.add_setting("FREV", pvs["FREV"], intake.f_rev.write)
        pvs["FREV"].on_refusal = self._refuse_f_rev
        self.add_setting("ESTIMATOR", pvs["ESTIMATOR"], self._set_estimator)
        self.add_setting("CROSS_CHECK", pvs["CROSS_CHECK"], self._set_cross_check)
        self._has_weights_file = intake.choices.network == "file"
        self.add_setting("NETWORK", pvs["NETWORK"], self._set_network)
        for name, pv in pvs.table.items():
            for key in pv.writable_fields:
                if (field := pvs[name].fields[key]).on_write is None:
                    self.add_setting(f"{name}.{key}", field, partial(self._set_field, key, field))
        self.add_button("RESET", self._reset)

    def add_setting(self, name: str, record: Record, apply: Callable[[Any], None]) -> None:
        """The record's present value is taken for the configured one."""
        self._settings[name] = _Setting(record, apply, _as_text(record))
        record.on_write = partial(self._write, name)
        record.on_refusal = partial(self._report_refusal, name)

    def add_button(self, name: str, action: Callable[[], None]) -> None:
        def act(done: Done | None) -> None:
            action()
            if done is not None:
                done()

        self.add_slow_button(name, act)

    def add_slow_button(self, name: str, action: Callable[[Done | None], None]) -> None:
        """The action completes the put itself, once its work is done."""

        def write(pressed: int, arrived: float, done: Done | None) -> None:
            if pressed:
                action(done)
            elif done is not None:
                done()
            self._pvs[name].post_now(0)

        self._pvs[name].on_write = write
        self._pvs[name].on_refusal = partial(self._report_refusal, name)

    def restore(self) -> None:
        for name, saved in self._saved.load().items():
            setting = self._settings.get(name)
            if setting is None or name in self._pinned or saved.configured != setting.configured:
                log.info("The saved %s of %s gives way to the configuration", name, saved.value)
                continue
            try:
                self._change(name, _from_text(setting.record, saved.value))
            except Refused as refusal:
                self._pvs.report(f"{name} in {self._saved.path} was not restored: {refusal}")
            else:
                log.info("Restored %s = %s from %s", name, saved.value, self._saved.path)
                if name == "FREV":
                    self._intake.f_rev.mark_restored(saved.settled)
                    self._changed[name] = self._saved_f_rev = saved

    def save_f_rev(self, even_if_moving: bool = False) -> None:
        """It may change with every frame, so of a ramp only the start and the end are saved."""
        saved = self._saved_f_rev
        is_marked = saved is not None and not saved.settled and not self._intake.f_rev.is_settled
        if "FREV" not in self._changed or (is_marked and not even_if_moving):
            return
        if self._marked_f_rev() != saved:
            self._save()

    def _report_refusal(self, name: str, why: str) -> None:
        self._pvs.report(f"{name} was refused: {why}")

    def _refuse_f_rev(self, why: str) -> None:
        self._report_refusal("FREV", why)
        self._intake.f_rev.refuse(why)
        self._note_change("FREV")
        self.save_f_rev()

    def _write(self, name: str, value: Any, arrived: float, done: Done | None) -> None:
        self._change(name, value)
        if name == "FREV":
            self.save_f_rev()  # its put must not wait for the disk
        elif name not in self._pinned:
            return self._save(partial(self._pvs.complete, done))
        if done is not None:
            done()

    def _change(self, name: str, value: Any) -> None:
        setting = self._settings[name]
        if setting.record.length > 1:
            value = array_for(setting.record, value)
        setting.apply(value)
        setting.record.post_now(value)
        self._note_change(name)

    def _note_change(self, name: str) -> None:
        if name not in self._pinned:
            setting = self._settings[name]
            text = _as_text(setting.record)
            self._changed[name] = SavedValue(value=text, configured=setting.configured)

    def _save(self, then: Callable[[], None] | None = None) -> None:
        if "FREV" in self._changed:
            self._changed["FREV"] = self._saved_f_rev = self._marked_f_rev()
        self._saved.save(self._changed, then)

    def _marked_f_rev(self) -> SavedValue:
        return self._changed["FREV"].model_copy(update={"settled": self._intake.f_rev.is_settled})

    def _set_estimator(self, index: int) -> None:
        self._choose(estimator=ESTIMATOR_NAMES[index])

    def _set_cross_check(self, index: int) -> None:
        self._choose(cross_check=(None, *ESTIMATOR_NAMES)[index])

    def _set_network(self, index: int) -> None:
        if NETWORK_NAMES[index] == "file" and not self._has_weights_file:
            raise Refused("no file of weights is configured: set estimation.weights")
        self._choose(network=NETWORK_NAMES[index])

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
    if record.length > 1:
        return " ".join(map(repr, np.trim_zeros(record.value.tolist(), "b")))
    return record.labels[record.value] if record.labels else repr(float(record.value))


def _from_text(record: Record, text: str) -> Any:
    return text.split() if record.length > 1 else scalar_for(record, text)
