"""A ring of the last raw frames, written on a trigger as a recording for `replay`."""

import json
import math
import threading
import zipfile
from collections import deque
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

from estimators.reading import Reading
from estimators.settings import Estimation
from ioc.inputs.frames import Frame
from ioc.live_pvs import Pvs
from ioc.settings import IocSettings
from ioc.state.storage import replacing, state_folder, time_label
from ioc.transport.record import Done, Refused
from preprocessing.errors import InputError
from preprocessing.interference.reference import ReferenceSpectrum
from preprocessing.settings import Acquisition

RECORDING_VERSION = 1
MAX_RING_BYTES = 1 << 31


class _Kept(NamedTuple):
    frame: Frame
    periods: int
    reading: Reading


class Capture:
    def __init__(
        self, pvs: Pvs, acquisition: Acquisition, estimation: Estimation, settings: IocSettings
    ) -> None:
        self._pvs = pvs
        self._acquisition = acquisition
        self._estimation = estimation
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

    def keep(self, frame: Frame, periods: int, reading: Reading) -> None:
        """Call it with the hub's lock."""
        if self._ring.maxlen:
            self._ring.append(_Kept(frame._replace(done=None), periods, reading))

    def trigger(self, reference: ReferenceSpectrum | None, done: Done | None) -> None:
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
                self._save(kept, reference)
            finally:
                self._pvs.complete(done)

        self._writer = threading.Thread(target=write)
        self._writer.start()

    def close(self) -> None:
        if self._writer is not None:
            self._writer.join()

    def _save(self, kept: list[_Kept], reference: ReferenceSpectrum | None) -> None:
        path = self._folder / f"capture-{time_label()}.npz"
        reference_path = None if reference is None else path.with_suffix(".reference.npz")
        try:
            with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
                for name, values in self._columns(kept, reference_path).items():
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

    def _columns(self, kept: list[_Kept], reference_path: Path | None) -> dict[str, Any]:
        choices = kept[-1].frame.choices
        acquisition = self._acquisition.model_copy(update={"reference_spectrum": reference_path})
        estimation = self._estimation.with_network(choices.network).model_copy(
            update={"estimator": choices.estimator, "cross_check": choices.cross_check}
        )
        settings = {
            "acquisition": acquisition.model_dump(mode="json"),
            "estimation": estimation.model_dump(mode="json"),
        }
        columns = {
            "recording_version": RECORDING_VERSION,
            "settings": json.dumps(settings),
            "f_rev": [math.nan if k.frame.f_rev_hz is None else k.frame.f_rev_hz for k in kept],
            "f_rev_sigma": [k.frame.f_rev_sigma_hz for k in kept],
            "periods": [k.periods for k in kept],
            "timestamp_ns": [k.frame.stamp_ns for k in kept],
            "live_tune": [k.reading.tune for k in kept],
        }
        if acquisition.sample_rate is not None:
            columns["sample_rate"] = acquisition.sample_rate
        return columns

    def _write_samples(self, member: Any, kept: list[_Kept]) -> None:
        """Frame by frame, which needs no second copy of the ring and keeps freeing the GIL."""
        blank, channels = self._blank, self._acquisition.channels
        frame_shape = (channels, len(blank) // channels) if channels > 1 else blank.shape
        shape = (len(kept), *frame_shape)
        npy.write_array_header_1_0(
            member, {"descr": blank.dtype.str, "fortran_order": False, "shape": shape}
        )
        for frame, _, _ in kept:
            member.write((frame.samples if len(frame.samples) == len(blank) else blank).tobytes())
