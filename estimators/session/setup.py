"""The settings of the measurement, some of which may change between two frames."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pydantic import ValidationError

from estimators.settings import Estimation, Machine
from preprocessing.errors import InputError
from preprocessing.settings import Acquisition


class Setup(NamedTuple):
    """Keys are as in `acquisition.tune_range`."""

    acquisition: Acquisition
    estimation: Estimation
    machine: Machine

    @property
    def each_plane(self) -> list["Setup"]:
        """As each measured plane sees it."""
        pairs = zip(self.acquisition.each_plane, self.machine.each_plane, strict=False)
        return [Setup(acquisition, self.estimation, machine) for acquisition, machine in pairs]

    def value(self, key: str) -> Any:
        """Of the setting with this key."""
        section, name = key.split(".")
        return getattr(getattr(self, section), name)

    def is_given(self, key: str) -> bool:
        """Whether the user has set it."""
        section, name = key.split(".")
        return name in getattr(self, section).model_fields_set

    def changed(self, values: Mapping[str, Any]) -> "Setup":
        """Checked as a settings file is. Raises InputError."""
        setup = self
        for key, value in values.items():
            section, name = key.split(".")
            before = getattr(setup, section)
            try:
                after = before.model_validate(dict(before) | {name: value})
            except ValidationError as error:
                why = error.errors()[0]["msg"].removeprefix("Value error, ")
                raise InputError(why.replace("Input should", f"{name} must")) from None
            setup = setup._replace(**{section: after})
        return setup
