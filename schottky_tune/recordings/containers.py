"""Formats with a library of their own, which is imported only for such a file."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from preprocessing.errors import InputError
from schottky_tune.recordings import arrays
from schottky_tune.recordings.arrays import Array, Box, Contents
from schottky_tune.recordings.facts import role_of


def read_hdf5(path: Path, stack: ExitStack) -> Contents:
    """HDF5, and MATLAB's v7.3, which is HDF5 with the axes in reverse."""
    import h5py

    # The cache must hold a compressed chunk, or that is unpacked again for every block.
    file = stack.enter_context(h5py.File(path, "r", rdcc_nbytes=8 * arrays.BLOCK_BYTES))
    contents = Contents()

    def visit(name: str, node: Any) -> None:
        matlab_class = node.attrs.get("MATLAB_class")
        if name.startswith("#") or matlab_class in (b"char", b"logical", b"cell"):
            return
        for key in filter(role_of, node.attrs):
            if node.attrs.get_id(key).shape in ((), (1,), (1, 1)):
                contents.scalars[f"{name}/{key}".lstrip("/")] = np.ravel(node.attrs[key])[0]
        if not isinstance(node, h5py.Dataset) or node.shape is None:
            return
        array = Array(node.shape, node.dtype, lambda box: np.asarray(node[box]))
        if matlab_class is not None:
            array = arrays.transposed(array)
        if node.dtype.names == ("real", "imag"):
            array = arrays.as_complex(arrays.member(array, "real"), arrays.member(array, "imag"))
        contents.add_fields(name, array)

    visit("", file)
    file.visititems(visit)
    return contents


def read_matlab(path: Path, stack: ExitStack) -> Contents:
    """MATLAB up to v7, whose variables can only be read whole."""
    from scipy.io import loadmat

    contents = Contents()

    def add(name: str, value: Any) -> None:
        if not isinstance(value, np.ndarray):
            return
        if value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                add(f"{name}/{field}", value[field].item())
        else:
            contents.add(name, arrays.in_memory(value))

    for name, value in loadmat(path, appendmat=False).items():
        if not name.startswith("__"):
            add(name, value)
    return contents


def read_tdms(path: Path, stack: ExitStack) -> Contents:
    from nptdms import TdmsFile

    def chunks(channel: Any) -> Iterator[NDArray[Any]]:
        return (chunk[:] for chunk in channel.data_chunks())

    file = stack.enter_context(TdmsFile.open(stack.enter_context(path.open("rb"))))
    contents = Contents(scalars=dict(file.properties))
    for group in file.groups():
        contents.scalars |= {f"{group.name}/{k}": v for k, v in group.properties.items()}
        for channel in group.channels():
            name = f"{group.name}/{channel.name}"
            contents.scalars |= {f"{name}/{k}": v for k, v in channel.properties.items()}
            if channel.properties.get("wf_increment") == 1:  # LabVIEW's value when there is none
                del contents.scalars[f"{name}/wf_increment"]
            if len(channel):
                run = arrays.streamed(len(channel), channel.dtype, partial(chunks, channel))
                contents.add(name, run)
    return contents


def read_sigmf(path: Path, stack: ExitStack) -> Contents:
    from sigmf import sigmffile

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        file = sigmffile.fromfile(path, skip_checksum=True, autoscale=False)
    if file.data_file is None and file.data_buffer is None:
        raise InputError("its .sigmf-data file is missing")
    channels, captures = file.get_global_field("core:num_channels", 1), file.get_captures()
    contents = Contents(scalars={"sample_rate": file.get_global_field("core:sample_rate")})
    if file.is_complex_data and captures:
        centers = {capture["core:frequency"] for capture in captures if "core:frequency" in capture}
        if len(centers) > 1:
            raise InputError("its captures have different centre frequencies; split it first")
        contents.scalars["center_frequency"] = next(iter(centers), None)
    if any(capture.get("core:header_bytes") for capture in captures[1:]):
        raise InputError("it has headers between its samples, which cannot be skipped")

    def read(box: Box) -> NDArray[Any]:
        values = file.read_samples(box[0].start, box[0].stop - box[0].start)
        return values.reshape(-1, channels)[:, box[1]]

    dtype = np.dtype(np.complex64 if file.is_complex_data else np.float32)
    contents.add("samples", Array((file.sample_count, channels), dtype, read))
    contents.files = [path.with_suffix(".sigmf-meta"), Path(file.data_file or path)]
    return contents


def read_sdds(path: Path, stack: ExitStack) -> Contents:
    """Turn-by-turn positions in the layouts of the LHC and the SPS."""
    try:
        from turn_by_turn import lhc, sps
    except ImportError:
        raise InputError("SDDS needs an extra: pip install 'schottky-tune[sdds]'") from None

    logging.getLogger("turn_by_turn").setLevel(logging.ERROR)
    try:
        data = lhc.read_tbt(path)
    except KeyError:
        data = sps.read_tbt(path)
    contents = Contents(scalars={"turn_by_turn": True})
    for bunch, planes in zip(data.bunch_ids, data.matrices, strict=True):
        suffix = f"/bunch{bunch}" if len(data.matrices) > 1 else ""
        for plane, table in (("x", planes.X), ("y", planes.Y)):
            for monitor, turns in zip(table.index, table.to_numpy(), strict=True):
                contents.add(f"{monitor}{suffix}/{plane}", arrays.in_memory(turns))
    return contents
