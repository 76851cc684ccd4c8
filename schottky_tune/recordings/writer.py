"""Write simulated frames as they come, with the settings that read them."""

import json
import math
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from preprocessing.errors import InputError
from preprocessing.settings import Acquisition
from schottky_tune.output import replacing
from schottky_tune.simulation import SimulatedFrame

_VERSION = 1  # only a capture's events need a later one


def write_recording(
    path: Path,
    frames: Iterable[SimulatedFrame],
    count: int,
    acquisition: Acquisition,
    tune_y: float = math.nan,
) -> None:
    """The suffix picks the format. A .npy file holds the samples and nothing else."""
    writers = {".npy": _write_npy, ".npz": _write_npz, ".h5": _write_hdf5, ".hdf5": _write_hdf5}
    if path.suffix.lower() not in writers:
        raise InputError(f"cannot write {path}: its name must end in .npz, .h5 or .npy")
    stored = acquisition.model_dump(mode="json", exclude={"reference_spectrum"})
    extras: dict[str, Any] = {
        "recording_version": _VERSION,
        "settings": json.dumps({"acquisition": stored}),
        "true_tune": [],
    }
    if acquisition.sample_rate is not None:
        extras["sample_rate"] = acquisition.sample_rate
    if isinstance(acquisition.f_rev, float):
        extras["f_rev"] = []

    if acquisition.plane == "both":
        extras["true_tune_y"] = []

    def samples() -> Iterator[NDArray[Any]]:
        for frame in frames:
            extras["true_tune"].append(frame.tune if frame.beam_on else np.nan)
            extras.get("true_tune_y", []).append(tune_y if frame.beam_on else np.nan)
            extras.get("f_rev", []).append(frame.f_rev_hz)
            yield frame.samples

    with replacing(path) as scratch:
        writers[path.suffix.lower()](scratch, samples(), count, extras)


def _stream_npy(file: IO[bytes], frames: Iterator[NDArray[Any]], count: int) -> None:
    for index, frame in enumerate(frames):
        if index == 0:
            header = npy.header_data_from_array_1_0(np.ascontiguousarray(frame))
            npy.write_array_header_1_0(file, header | {"shape": (count, *frame.shape)})
        file.write(frame.tobytes())


def _write_npy(path: Path, frames: Iterator[NDArray[Any]], count: int, _: dict[str, Any]) -> None:
    with path.open("wb") as file:
        _stream_npy(file, frames, count)


def _write_npz(
    path: Path, frames: Iterator[NDArray[Any]], count: int, extras: dict[str, Any]
) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        with archive.open("samples.npy", "w", force_zip64=True) as file:
            _stream_npy(file, frames, count)
        for name, value in extras.items():
            with archive.open(f"{name}.npy", "w") as file:
                npy.write_array(file, np.asarray(value), allow_pickle=False)


def _write_hdf5(
    path: Path, frames: Iterator[NDArray[Any]], count: int, extras: dict[str, Any]
) -> None:
    import h5py

    with h5py.File(path, "w") as file:
        for index, frame in enumerate(frames):
            if index == 0:
                samples = file.create_dataset("samples", (count, *frame.shape), frame.dtype)
            samples[index] = frame
        file.update(extras)
