"""Weights files: safetensors that record their format version, architecture and checksum."""

import json
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import safetensors.numpy
from pydantic import ValidationError

from estimators.deep.architecture import (
    DILATED_TAPS,
    HEAD_TAPS,
    LOCAL_TAPS,
    PEAK_OUTPUTS,
    Architecture,
    ModelName,
)
from preprocessing.arrays import Floats
from preprocessing.errors import InputError

FORMAT_VERSION = 2
"""Version 2 adds the outputs `peaks` and `likelihood`."""
# One metadata key, because safetensors writes several in a random order.
_HEADER_KEY = "schottky-tune"

_Shapes = dict[str, tuple[int, ...]]


class Weights(NamedTuple):
    """The contents of a weights file."""

    architecture: Architecture
    tensors: dict[str, Floats]
    """Named as in torch's `state_dict`."""
    training: dict[str, Any]
    """How they were made: the recipe, the frames seen and the validation figures."""


def shipped_path(model: ModelName) -> Path:
    """The file of weights that come with the package."""
    return Path(__file__).parent / "models" / f"{model}.safetensors"


def encode(weights: Weights) -> bytes:
    """The bytes of a weights file."""
    header = {
        "version": FORMAT_VERSION,
        "architecture": weights.architecture.model_dump(),
        "training": weights.training,
        "crc32": _checksum(weights.tensors),
    }
    return safetensors.numpy.save(weights.tensors, {_HEADER_KEY: json.dumps(header)})


def read_weights(path: Path) -> Weights:
    """Any intact file of this format, whatever tensors it holds."""
    if not path.is_file():
        raise InputError(f"weights {path}: no such file")
    try:
        with safetensors.safe_open(path, framework="numpy") as file:
            header = _parse_header(path, file.metadata() or {})
            tensors = {name: file.get_tensor(name) for name in file.offset_keys()}
    except (safetensors.SafetensorError, OSError, TypeError) as error:
        raise InputError(f"weights {path}: damaged, or not a safetensors file ({error})") from None
    if header.get("crc32") != _checksum(tensors):
        raise InputError(f"weights {path}: damaged, the checksum does not match")
    if not all(t.dtype == np.float32 and np.isfinite(t).all() for t in tensors.values()):
        raise InputError(f"weights {path}: not all values are finite 32-bit floats")
    try:
        return Weights(Architecture(**header["architecture"]), tensors, header["training"])
    except (ValidationError, KeyError, TypeError):
        raise InputError(f"weights {path}: damaged, the architecture is not valid") from None


def load_map_weights(path: Path) -> Weights:
    """Weights that `deep` can run."""
    weights = read_weights(path)
    if weights.architecture.output == "regression":
        raise InputError(f"weights {path}: made for the CNN+KF baseline, which `deep` cannot run")
    found = {name: tensor.shape for name, tensor in weights.tensors.items()}
    misfits = found.items() ^ tensor_shapes(weights.architecture).items()
    if misfits:
        name, _ = min(misfits)
        raise InputError(f"weights {path}: tensor {name} does not fit the architecture")
    return weights


def tensor_shapes(architecture: Architecture) -> _Shapes:
    """The tensors of a map network, in the order that a frame passes through them."""
    if architecture.output == "peaks":
        return _compact_shapes(architecture)
    return _paper_shapes(architecture)


def _compact_shapes(architecture: Architecture) -> _Shapes:
    channels = architecture.channels
    shapes = _layer("stem", channels, architecture.inputs * architecture.stem_taps)
    for index in range(architecture.blocks):
        shapes |= _layer(f"blocks.{index}.dilated", channels, DILATED_TAPS * channels)
        shapes |= _layer(f"blocks.{index}.mix", channels, channels)
    shapes |= _layer("output", PEAK_OUTPUTS, channels)
    return shapes


def _paper_shapes(architecture: Architecture) -> _Shapes:
    channels = architecture.channels
    shapes = _layer("stem", channels, architecture.inputs, architecture.stem_taps)
    shapes |= _layer("stem_norm", channels)
    for index in range(architecture.blocks):
        block = f"blocks.{index}"
        shapes |= _layer(f"{block}.depthwise", channels, 1, LOCAL_TAPS)
        shapes |= _layer(f"{block}.pointwise", channels, channels)
        shapes[f"{block}.global_convolution.amplitude"] = (2, channels)
        shapes[f"{block}.global_convolution.log_decay"] = (2, channels)
        shapes[f"{block}.global_convolution.log_frequency"] = (channels,)
        shapes |= _layer(f"{block}.mix_norm", channels)
        shapes |= _layer(f"{block}.expand", 2 * channels, channels)
        shapes |= _layer(f"{block}.contract", channels, 2 * channels)
        shapes |= _layer(f"{block}.mlp_norm", channels)
    shapes |= _layer("map_hidden", channels, channels, HEAD_TAPS)
    shapes |= _layer("map_norm", channels)
    shapes |= _layer("map_output", 1, channels)
    shapes |= _layer("confidence_hidden", channels, 2 * channels)
    shapes |= _layer("confidence_output", 1, channels)
    return shapes


def _layer(name: str, outputs: int, *inputs: int) -> _Shapes:
    return {f"{name}.weight": (outputs, *inputs), f"{name}.bias": (outputs,)}


def _parse_header(path: Path, metadata: dict[str, str]) -> dict[str, Any]:
    if _HEADER_KEY not in metadata:
        raise InputError(f"weights {path}: not written by `schottky-tune train`")
    try:
        header = json.loads(metadata[_HEADER_KEY])
        is_newer = header["version"] > FORMAT_VERSION
    except (ValueError, KeyError, TypeError):
        raise InputError(f"weights {path}: damaged, the header cannot be read") from None
    if is_newer:
        raise InputError(
            f"weights {path}: format version {header['version']} is newer than "
            f"{FORMAT_VERSION}, the last that this release reads"
        )
    return dict(header)


def _checksum(tensors: dict[str, Floats]) -> int:
    return zlib.crc32(b"".join(tensors[name].tobytes() for name in sorted(tensors)))
