"""TDMS and SigMF, each through its own library, which is imported only for such a file."""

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
