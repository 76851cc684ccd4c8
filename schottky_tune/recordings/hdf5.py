"""HDF5, and MATLAB's v7.3, which is HDF5 with the axes in reverse."""

import math
import tempfile
from collections import deque
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from preprocessing.errors import InputError
from schottky_tune.recordings import arrays
from schottky_tune.recordings.arrays import Array, Box, Contents
from schottky_tune.recordings.facts import role_of
from schottky_tune.recordings.matlab import OBJECTS

_CACHE_BYTES = 8 * arrays.BLOCK_BYTES


def read_hdf5(path: Path, stack: ExitStack) -> Contents:
    import h5py

    file = stack.enter_context(h5py.File(path, "r", rdcc_nbytes=_CACHE_BYTES))
    contents = Contents()
    first_names: dict[Any, str] = {}
    # Links wait until the rest is done, so that an object is listed where it is stored.
    stored: deque[tuple[str, Any]] = deque([("", file["/"])])
    linked: deque[tuple[str, Any]] = deque()
    while stored or linked:
        name, node = stored.pop() if stored else linked.popleft()
        if node.id in first_names:
            contents.links[name] = first_names[node.id]
            continue
        first_names[node.id] = name
        matlab_class = node.attrs.get("MATLAB_class")
        if name.startswith("#") or matlab_class in (b"char", b"logical"):
            continue
        if "MATLAB_object_decode" in node.attrs:
            contents.unread = OBJECTS
            continue
        _add_attributes(contents, name, node)
        if isinstance(node, h5py.Group):
            for key in reversed(list(node)):
                link, child = node.get(key, getlink=True), _child(node, key)
                if child is not None:
                    queue = stored if isinstance(link, h5py.HardLink) else linked
                    queue.append((f"{name}/{key}".lstrip("/"), child))
                if child is not None and isinstance(link, h5py.ExternalLink):
                    contents.files.append(Path(child.file.filename))
                elif isinstance(link, h5py.ExternalLink):
                    contents.unread = f"its link {key} leads to {link.filename}, which is missing"
        elif not isinstance(node, h5py.Dataset) or node.shape is None or not _has_dtype(node):
            continue
        elif h5py.check_ref_dtype(node.dtype) is None:
            _add_dataset(contents, name, node, stack)
        elif "#refs#" in file:  # where MATLAB keeps what cells and arrays of structs hold
            for number, reference in reversed(list(enumerate(np.ravel(node[()]), 1))):
                stored.append((name if node.size == 1 else f"{name}/{number}", file[reference]))
    return contents


def _child(group: Any, key: str) -> Any:
    """None for a link that leads nowhere, or in a circle."""
    try:
        return group.get(key)
    except RuntimeError:
        return None


def _has_dtype(dataset: Any) -> bool:
    """NumPy has no match for some of HDF5's types."""
    try:
        return dataset.dtype is not None
    except (TypeError, ValueError):
        return False


def _add_attributes(contents: Contents, name: str, node: Any) -> None:
    for key in node.attrs:
        is_wanted = isinstance(key, str) and role_of(key)
        if is_wanted and node.attrs.get_id(key).shape in ((), (1,), (1, 1)):
            contents.scalars[f"{name}/{key}".lstrip("/")] = np.ravel(node.attrs[key])[0]


def _add_dataset(contents: Contents, name: str, dataset: Any, stack: ExitStack) -> None:
    array = Array(dataset.shape, dataset.dtype, _Reader(dataset, stack))
    if "MATLAB_class" in dataset.attrs:
        array = arrays.transposed(array)
    if dataset.dtype.names == ("real", "imag"):
        array = arrays.as_complex(arrays.member(array, "real"), arrays.member(array, "imag"))
    contents.add_fields(name, array)


class _Reader:
    """Reads parts of a dataset, in a time that grows with its size however it is chunked.

    A compressed chunk is unpacked whole for any part of it. Where the chunks of one read overflow
    the cache, each read would unpack them again, so they go into a scratch file once.
    """

    def __init__(self, dataset: Any, stack: ExitStack) -> None:
        self._dataset, self._stack = dataset, stack
        self._unpacked: Array | None = None

    def __call__(self, box: Box) -> NDArray[Any]:
        try:
            if self._unpacked is None and self._overflows_cache(box):
                self._unpacked = self._unpack()
            return self._unpacked.read(box) if self._unpacked else np.asarray(self._dataset[box])
        except OSError:
            self._require_filters()
            raise

    def _filters(self) -> list[int]:
        properties = self._dataset.id.get_create_plist()
        return [properties.get_filter(index)[0] for index in range(properties.get_nfilters())]

    def _require_filters(self) -> None:
        from h5py import h5z

        for code in self._filters():
            if not h5z.filter_avail(code):
                raise InputError(
                    f"{self._dataset.name} is compressed with HDF5 filter {code}, which is not "
                    "installed; set HDF5_PLUGIN_PATH to its folder, or convert the file where it "
                    "was written: h5repack -f GZIP=4 OLD NEW"
                )

    def _overflows_cache(self, box: Box) -> bool:
        chunk, dtype = self._dataset.chunks, self._dataset.dtype
        if chunk is None or dtype.hasobject or not self._filters():
            return False
        touched = math.prod(
            (math.ceil(part.stop / size) - part.start // size) * size
            for part, size in zip(box, chunk, strict=True)
        )
        return bool(touched * dtype.itemsize > _CACHE_BYTES / 2)

    def _unpack(self) -> Array:
        dataset = self._dataset
        scratch = self._stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        for _ in range(math.ceil(dataset.nbytes / arrays.BLOCK_BYTES)):
            scratch.write(bytes(arrays.BLOCK_BYTES))  # a full disk would kill a write to the map
        scratch.flush()
        for chunk in dataset.iter_chunks():
            np.memmap(scratch, dataset.dtype, "r+", 0, dataset.shape)[chunk] = dataset[chunk]
        return arrays.on_disk(scratch, 0, dataset.shape, dataset.dtype)
