"""IQ samples from spectrum analysers: Tektronix's TIQ and Rohde & Schwarz's iq.tar."""

import math
import re
import tarfile
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from typing import IO, Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from preprocessing.errors import InputError
from schottky_tune.recordings import arrays
from schottky_tune.recordings.arrays import Array, Box, Contents
from schottky_tune.recordings.containers import read_sigmf
from schottky_tune.text import excerpt

TIQ_START = re.compile(rb"(?:\xef\xbb\xbf)?(?:<\?xml[^>]*>)?\s*<DataFile[^>]*\soffset=\"(\d+)\"")
_MAX_XML_BYTES = 1 << 25
_TIQ_TYPES = {"int16": "i2", "int32": "i4", "single": "f4", "double": "f8"}
_IQ_TAR_TYPES = {"int8": "i1", "int16": "i2", "int32": "i4", "float32": "f4", "float64": "f8"}

_WRITES_WHOLE_CHANNELS = "python iq.tar writer"
"""RsWaveform's name. It stores channel after channel, where the format interleaves them."""


class _Description:
    """The elements of an XML header by name, whatever their namespace and their depth."""

    def __init__(self, xml: bytes) -> None:
        if b"<!ENTITY" in xml:  # which can expand without bound
            raise InputError("its XML header defines entities, as no analyser's does")
        self._texts: dict[str, list[str]] = {}
        for element in ElementTree.fromstring(xml).iter():
            name = element.tag.rpartition("}")[2]
            name = element.get("name", name) if name == "Key" else name
            self._texts.setdefault(name, []).append((element.text or "").strip())

    def occurrences(self, name: str) -> int:
        return len(self._texts.get(name, []))

    def text(self, name: str, default: str | None = None) -> str:
        if name in self._texts:
            return self._texts[name][0]
        if default is None:
            raise InputError(f"its XML header has no {name}")
        return default

    def count(self, name: str, default: str | None = None) -> int:
        text = self.text(name, default)
        if not re.fullmatch(r"[0-9]{1,18}", text) or int(text) == 0:
            raise InputError(f"its XML header gives {excerpt(text)} as {name}, which is no count")
        return int(text)

    def choice(self, name: str, known: Mapping[str, Any], default: str | None = None) -> Any:
        text = self.text(name, default)
        if text.lower() not in known:
            raise InputError(f"its {name} is {excerpt(text)}; only {', '.join(known)} can be read")
        return known[text.lower()]


def read_tiq(path: Path, stack: ExitStack) -> Contents:
    """An XML header that gives its own length, then one acquisition after another."""
    file = stack.enter_context(path.open("rb"))
    start = TIQ_START.match(file.read(4096))
    offset = int(start[1]) if start else 0
    file.seek(0)
    xml, end, _ = file.read(min(offset, _MAX_XML_BYTES)).partition(b"</DataFile>")
    if not end:
        raise InputError("its XML header is cut short, or is over 32 MB")
    header = _Description(xml + end)
    header.choice("SamplesType", {"iq": None}, "IQ")
    order = header.choice("Endian", {"little": "<", "big": ">"}, "Little")
    dtype = np.dtype(order + header.choice("NumberFormat", _TIQ_TYPES, "Int32"))
    length, acquisitions = header.count("NumberSamples"), max(header.occurrences("DataSet"), 1)
    run = arrays.paired(arrays.on_disk(file, offset, (2 * length * acquisitions,), dtype))
    return Contents(
        {"samples": run if acquisitions == 1 else arrays.regrouped(run, length)},
        {"sample_rate": header.text("SamplingFrequency"), "fc": header.text("Frequency", "")},
        framed={"samples"},
    )


def read_tar(path: Path, stack: ExitStack) -> Contents:
    """SigMF's archive, or iq.tar. Neither is unpacked."""
    with tarfile.open(path, "r:") as archive:
        members = {PurePosixPath(member.name).name: member for member in archive if member.isreg()}
    if any(name.endswith(".sigmf-meta") for name in members):
        return read_sigmf(path, stack)
    file = stack.enter_context(path.open("rb"))
    for name, member in members.items():
        file.seek(member.offset_data)
        xml = file.read(min(member.size, _MAX_XML_BYTES)) if name.lower().endswith(".xml") else b""
        if b"RS_IQ_TAR_FileFormat" in xml:
            break
    else:
        raise InputError(
            "it is a tar archive without the description of SigMF or iq.tar, or one that is "
            "cut short; unpack it, and replay the recording in it"
        )
    header = _Description(xml)
    data = members.get(data_name := header.text("DataFilename"))
    if data is None:
        raise InputError(f"its samples, {excerpt(data_name)}, are missing from the archive")
    dtype = np.dtype("<" + header.choice("DataType", _IQ_TAR_TYPES))
    parts = header.choice("Format", {"complex": 2, "polar": 2, "real": 1})
    shape = header.count("Samples"), header.count("NumberOfChannels", "1"), parts
    if math.prod(shape) * dtype.itemsize > data.size:
        raise InputError(f"it is cut short: it lacks some of its {shape[0]} × {shape[1]} samples")
    if header.text("Name", "").lower().startswith(_WRITES_WHOLE_CHANNELS) and shape[1] > 1:
        if math.prod(shape) * dtype.itemsize != data.size:
            raise InputError("its channels differ in length; save each in a file of its own")
        values = _channel_after_channel(file, data.offset_data, shape, dtype)
    else:
        values = arrays.on_disk(file, data.offset_data, shape, dtype)
    samples = arrays.taken(values, 2, 0)
    if parts == 2:
        is_polar = header.text("Format").lower() == "polar"
        samples = (_polar if is_polar else arrays.as_complex)(samples, arrays.taken(values, 2, 1))
    center = header.text("CenterFrequency", header.text("Ch1_CenterFrequency[Hz]", ""))
    return Contents(
        {f"channel{index + 1}": arrays.taken(samples, 1, index) for index in range(shape[1])},
        {"sample_rate": header.text("Clock"), "fc": center},
        is_table=True,
    )


def _channel_after_channel(
    file: IO[bytes], offset: int, shape: tuple[int, int, int], dtype: np.dtype[Any]
) -> Array:
    """As samples × channels × parts."""
    length, channels, parts = shape
    run = arrays.on_disk(file, offset, (channels * length, parts), dtype)

    def read(box: Box) -> NDArray[Any]:
        starts = range(box[1].start * length, box[1].stop * length, length)
        spans = (slice(start + box[0].start, start + box[0].stop) for start in starts)
        return np.stack([run.read((span, box[2])) for span in spans], axis=1)

    return Array(shape, dtype, read)


def _polar(magnitude: Array, phase: Array) -> Array:
    @np.errstate(invalid="ignore")  # a NaN is for its frame to report
    def read(box: Box) -> NDArray[Any]:
        return np.asarray(magnitude.read(box) * np.exp(1j * phase.read(box)))

    return Array(magnitude.shape, np.result_type(magnitude.dtype, np.complex64), read)
