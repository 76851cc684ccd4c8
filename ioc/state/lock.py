"""One IOC at a time in a state folder."""

import fcntl
import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from preprocessing.errors import InputError

log = logging.getLogger("ioc")


@contextmanager
def owning(folder: Path) -> Iterator[None]:
    """Raises InputError if another IOC has it. The lock ends with the process, however that ends.

    The folder itself is locked, so no file is added. If it was made for this and stays empty, it
    is removed again.
    """
    with ExitStack() as stack:
        try:
            made = [path for path in (folder, *folder.parents) if not path.exists()]
            stack.callback(os.close, _lock(folder))
            stack.callback(_remove_if_empty, made)
            _remove_unfinished_files(folder)
        except BlockingIOError:
            raise InputError(
                f"another IOC is using the state folder {folder}: "
                "stop it, or give this one its own --prefix and --state-dir"
            ) from None
        except OSError as error:  # measuring matters more than saving
            log.warning("The state folder %s cannot be used fully: %s", folder, error.strerror)
        yield


def _lock(folder: Path) -> int:
    while True:
        folder.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # An IOC that was just stopping may have removed it meanwhile.
            if folder.exists() and os.path.samestat(os.fstat(descriptor), folder.stat()):
                stack.pop_all()
                return descriptor


def _remove_if_empty(folders: list[Path]) -> None:
    with suppress(OSError):
        for folder in folders:
            folder.rmdir()


def _remove_unfinished_files(folder: Path) -> None:
    """What an IOC that was killed while writing has left."""
    for path in (*folder.glob("capture-*.npz.part"), *folder.glob("settings.json.part")):
        log.info("Removed the unfinished %s", path)
        path.unlink()
    for draft in folder.glob(".reference????????/"):  # as `ReferenceSpectrum.save` names them
        if all(path.name.endswith("reference.npz") for path in draft.iterdir()):
            shutil.rmtree(draft)
