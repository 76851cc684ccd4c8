"""The PVs that stand for keys of the settings file."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from estimators.session.setup import Setup
from ioc.controls import Controls
from ioc.inputs.intake import Intake
from ioc.live_pvs import Pvs
from ioc.pv_description import Pv
from ioc.pv_table import Y
from ioc.transport.record import Refused
from preprocessing.errors import InputError


def add_live_settings(
    pvs: Pvs, controls: Controls, intake: Intake, on_change: Callable[[Setup], None]
) -> None:
    """A write holds from the next frame that arrives."""

    def write(pv: Pv, value: Any) -> None:
        try:
            setup = intake.choices.setup.changed({pv.setting: _as_setting(pv, value)})
        except InputError as error:
            raise Refused(str(error)) from None
        intake.choices = intake.choices._replace(setup=setup)
        on_change(setup)

    for pv in pvs.table.values():
        if pv.setting:
            pvs.set(pv.name, _as_pv(pv, intake.choices.setup))
            controls.add_setting(pv.name, pvs[pv.name], partial(write, pv))


def _as_pv(pv: Pv, setup: Setup) -> Any:
    """An array is filled up with zeros, which stand for nothing."""
    if pv.name == "RESONANCE":
        return setup.machine.resonance_tune
    if pv.name == f"{Y}RESONANCE":
        return setup.machine.y.resonance_tune
    value = setup.value(pv.setting)
    if pv.length == 1:
        return value
    return np.pad(np.array(value or (), float), (0, pv.length - len(value or ())))


def _as_setting(pv: Pv, value: Any) -> Any:
    if pv.length == 1:
        return value
    if pv.name == "NOTCHES":
        return value[value != 0].tolist()
    return value.tolist() if value.any() or pv.name.endswith("TUNE_RANGE") else None
