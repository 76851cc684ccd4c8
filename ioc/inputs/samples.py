"""Samples into the element type of RAW, never wrapped or truncated."""

import contextlib

import numpy as np
from numpy.typing import DTypeLike, NDArray

from preprocessing.errors import BadFrame


def fit_samples(samples: NDArray, sample_type: DTypeLike) -> NDArray:
    """A copy in that type and the machine's byte order. Raises BadFrame for what it cannot hold."""
    target = np.dtype(sample_type)
    if samples.dtype.kind == target.kind and samples.itemsize <= target.itemsize:
        return samples.astype(target)
    with np.errstate(invalid="ignore", over="ignore"):
        fitted = samples.astype(target)
    lost = np.isinf(fitted) & np.isfinite(samples) if target.kind == "f" else fitted != samples
    if lost.any():
        index = int(lost.argmax())
        raise BadFrame(f"sample {index} is {samples[index]:g}, which does not fit {target.name}")
    return fitted


def type_that_holds(samples: NDArray) -> str:
    """The narrowest sample type that RAW could have for them."""
    for name in ("int16", "int32"):
        with contextlib.suppress(BadFrame):
            fit_samples(samples, name)
            return name
    return "float32"
