"""The beam-off reference spectrum: taken on a trigger, and kept across restarts."""

import logging
from concurrent.futures import Executor, Future
from pathlib import Path

import scipy.ndimage  # noqa: F401  # else it is imported mid-frame, when a reference is finished

from ioc.live_pvs import Pvs
from ioc.state.storage import set_aside
from preprocessing.errors import InputError
from preprocessing.front_end import FrontEnd
from preprocessing.interference.reference import ReferenceSpectrum

log = logging.getLogger("ioc")


class BeamOffReference:
    """Its methods touch the front end, so call them between frames on the chain's thread."""

    def __init__(
        self, front_end: FrontEnd, pvs: Pvs, path: Path, frames: int, disk: Executor
    ) -> None:
        self._front_end = front_end
        self._pvs = pvs
        self._path = path
        self._frames = frames
        self._disk = disk
        self._saving: Future[None] | None = None
        if front_end.reference is None:  # one named in the configuration wins
            self._restore()
        self.in_use = front_end.reference
        self.follow()

    def take(self) -> None:
        self._front_end.capture_reference(self._frames)
        self.follow()

    def clear(self) -> None:
        self._front_end.set_reference(None)
        self.in_use = None
        self._saving = self._disk.submit(self._save, None)
        self.follow()

    def follow(self) -> None:
        """Save a reference that has just been finished, and show the state once it is saved."""
        if self._front_end.reference is not self.in_use:
            self.in_use = self._front_end.reference
            self._saving = self._disk.submit(self._save, self.in_use)
        if self._front_end.capturing_reference:
            self._pvs.set_state("REFERENCE_STATE", "taking")
        elif self._saving is None or self._saving.done():
            self._pvs.set_state("REFERENCE_STATE", "none" if self.in_use is None else "in use")

    def _restore(self) -> None:
        try:
            if not self._path.exists():
                return
            saved = ReferenceSpectrum.load(self._path)
        except (InputError, OSError) as error:
            return self._pvs.report(set_aside(self._path, str(error)))
        try:
            self._front_end.set_reference(saved)
        except InputError as error:
            self._pvs.report(f"{self._path} is not used: {error}")
        else:
            log.info("Restored the beam-off reference from %s", self._path)

    def _save(self, reference: ReferenceSpectrum | None) -> None:
        try:
            if reference is None:
                self._path.unlink(missing_ok=True)
            else:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                reference.save(self._path)
        except OSError as error:
            self._pvs.report(f"the reference was not saved to {self._path}: {error.strerror}")
