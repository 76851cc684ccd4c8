"""The beam-off reference spectrum: taken on a trigger, without beam, and kept across restarts."""

import logging
import time
from concurrent.futures import Executor, Future
from pathlib import Path

import scipy.ndimage  # noqa: F401  # else it is imported mid-frame, when a reference is finished

from estimators.reading import Quality, Reading, Reason
from estimators.session.stall import FRAMES_IN_DOUBT
from ioc.live_pvs import Pvs
from ioc.state.storage import set_aside
from preprocessing.errors import InputError
from preprocessing.front_end import FrontEnd
from preprocessing.interference.reference import ReferenceSpectrum

log = logging.getLogger("ioc")

ADVICE = "turn the beam off, or use REFERENCE_FORCE if what is tracked is interference"
# Noise alone is WEAK now and then: a few frames in a row, and well under this share of all.
_WEAK_SHARE_OF_NOISE = 0.02
_RETRY_S = 2.0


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
        self._failed_at: float | None = None
        self._frames_taken = self._weak_frames = 0
        self.looks_for_beam = False
        """Whether `check` wants each frame's reading."""
        self._is_configured = front_end.reference is not None
        if not self._is_configured:
            self._restore()
        self.in_use = front_end.reference
        self._is_on_disk = self.in_use is not None and not self._is_configured
        self.follow()

    def take(self) -> None:
        self.force()
        self.looks_for_beam, self._frames_taken, self._weak_frames = True, 0, 0

    def force(self) -> None:
        self.follow()
        self._front_end.capture_reference(self._frames)
        self.looks_for_beam = False
        self.follow()

    def clear(self) -> None:
        self._front_end.set_reference(None)
        self.in_use, self.looks_for_beam = None, False
        self._save_soon()
        self.follow()

    def check(self, reading: Reading) -> None:
        """Abandon a take that has met the beam, and go on with the reference from before."""
        if reading.quality == Quality.BAD_FRAME:
            return
        self._frames_taken += 1
        self.looks_for_beam = self._front_end.capturing_reference
        is_seen = reading.quality <= Quality.WEAK and reading.reason != Reason.INTERFERENCE
        if not is_seen or self._frames_taken <= FRAMES_IN_DOUBT:  # an old track may linger
            return
        self._weak_frames += 1
        is_too_often = self._weak_frames > FRAMES_IN_DOUBT + _WEAK_SHARE_OF_NOISE * self._frames
        if reading.quality == Quality.OK or is_too_often or not self.looks_for_beam:
            self._front_end.set_reference(self.in_use)
            self.looks_for_beam = False
            self._pvs.report(f"the reference was abandoned, since a sideband is seen: {ADVICE}")
            self.follow()

    def follow(self) -> None:
        """Save a reference that has just been finished, and show the state once it is saved."""
        failed_at = self._failed_at
        if self._front_end.reference is not self.in_use:
            self.in_use = self._front_end.reference
            self._save_soon()
        elif failed_at is not None and time.monotonic() - failed_at > _RETRY_S:
            self._save_soon()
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

    def _save_soon(self) -> None:
        self._failed_at = None
        self._saving = self._disk.submit(self._save, self.in_use)

    def _save(self, reference: ReferenceSpectrum | None) -> None:
        try:
            if reference is not None:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                reference.save(self._path)
            else:
                # A folder that is out of reach, as when unmounted, may come back with the file.
                self._path.unlink(missing_ok=self._path.parent.exists() or not self._is_on_disk)
            self._is_on_disk = reference is not None
        except OSError as error:
            self._failed_at = time.monotonic()
            what = "the clearing of the reference" if reference is None else "the reference"
            return self._pvs.report(
                f"{what} was not saved to {self._path}, so a restart would undo it: "
                f"{error.strerror}"
            )
        if self._is_configured:
            self._pvs.report("the reference_spectrum of the settings will return at a restart")
