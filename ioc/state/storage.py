"""Where the IOC keeps its files, and how it replaces one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote

from ioc.settings import IocSettings


def state_folder(settings: IocSettings) -> Path:
    if settings.state_dir is not None:
        return settings.state_dir.expanduser().absolute()
    root = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
    return Path(root, "schottky-tune", quote(settings.prefix, safe="") or "%")


def time_label() -> str:
    return datetime.now(UTC).strftime("%Y%m%dT%H%M%S.%f")[:-3] + "Z"


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """After a crash or a full disk, `path` is either the old file or the whole new one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f"{path.name}.part")
    try:
        with unfinished.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def set_aside(path: Path, fault: str) -> str:
    """Keep an unusable file under another name, and add that to the fault's text."""
    kept = path.with_name(f"{path.name}.damaged-{time_label()}")
    try:
        path.rename(kept)
    except OSError:
        return fault
    return f"{fault}; it was kept as {kept.name}"
