"""Operators' settings on disk, written off the event loop."""

import json
from collections.abc import Callable
from concurrent.futures import Executor
from pathlib import Path

from pydantic import BaseModel, ValidationError

from ioc.state.storage import replacing, set_aside
from preprocessing.errors import InputError

VERSION = 1
_MAX_BYTES = 1 << 20


class SavedValue(BaseModel):
    value: str
    configured: str
    """What the IOC was started with. Once that changes, the saved value no longer applies."""
    settled: bool = True
    """False for an f_rev that was ramping or had been refused, which a restart must not trust."""


class _Versioned(BaseModel):
    version: int


class _File(_Versioned):
    settings: dict[str, SavedValue]


class SavedSettings:
    """Values by PV name without the prefix, as a client would put them in text."""

    def __init__(self, path: Path, disk: Executor, report: Callable[[str], None]) -> None:
        self.path = path
        self._report = report
        self._disk = disk
        self._newest = self._written = ""

    def load(self) -> dict[str, SavedValue]:
        try:
            with self.path.open("rb") as file:
                text = file.read(_MAX_BYTES)
            if (version := _Versioned.model_validate_json(text).version) > VERSION:
                raise InputError(
                    f"{self.path} has version {version}, but this release reads up to {VERSION}"
                )
            return _File.model_validate_json(text).settings
        except (FileNotFoundError, NotADirectoryError):
            pass
        except OSError as error:
            self._report(f"{self.path} cannot be read: {error.strerror}")
        except ValidationError as error:
            self._report(
                set_aside(self.path, f"{self.path} is damaged: {error.errors()[0]['msg']}")
            )
        return {}

    def save(self, values: dict[str, SavedValue], then: Callable[[], None] | None = None) -> None:
        """`then` is called from another thread, once the values are on disk or have failed."""
        contents = _File(version=VERSION, settings=values).model_dump(exclude_defaults=True)
        self._newest = json.dumps(contents, indent=2) + "\n"
        self._disk.submit(self._write, then)

    def _write(self, then: Callable[[], None] | None) -> None:
        text = self._newest  # a burst of puts costs one write
        try:
            if text != self._written:
                with replacing(self.path) as file:
                    file.write(text.encode())
                self._written = text
        except OSError as error:
            self._report(f"the settings were not saved to {self.path}: {error.strerror}")
        if then is not None:
            then()
