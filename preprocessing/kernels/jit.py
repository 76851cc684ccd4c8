"""The one way that kernels are compiled, and elementary functions that vectorise."""

from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

from preprocessing.kernels.cache import Function, cached_njit

# Everything in fastmath but the promise that there is no NaN or infinity.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
f32 = np.float32


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and run without the GIL."""
    return cached_njit(nogil=True, fastmath=_FAST_MATH, error_model="numpy")(function)


def has_cache() -> bool:
    """Whether a folder for the compiled kernels was found."""
    stats = getattr(fast_exp, "stats", None)
    return bool(stats and stats.cache_path)


def _reinterpret(source: Any, target: Any) -> Any:
    def typer(typing_context: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), emit

    return intrinsic(typer)


float_of = _reinterpret(numba.int32, numba.float32)
bits_of = _reinterpret(numba.float32, numba.int32)


def _borrow(typing_context: Any, array: Any) -> Any:
    """An argument of a kernel that Python calls, as a view that must not be returned.

    Python keeps it alive, so no inner call needs to count a reference to it, which is atomic.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(array)(context, builder, arguments[0])
        view.meminfo = view.meminfo.type(None)
        return view._getvalue()

    return array(array), emit


borrowed: Any = intrinsic(_borrow)


@kernel
def fast_exp(value: np.float32) -> np.float32:
    """exp to 1e-5, saturating at e^±80. Unlike libm's, a loop over it uses SIMD."""
    octaves = min(max(value, f32(-80)), f32(80)) * f32(1.442695041)
    whole = np.floor(octaves + f32(0.5))
    r = (octaves - whole) * f32(0.693147181)
    series = f32(1 / 6) + r * (f32(1 / 24) + r * f32(1 / 120))
    series = f32(1) + r * (f32(1) + r * (f32(0.5) + r * series))
    return series * float_of(np.int32((np.int32(whole) + 127) << 23))


@kernel
def fast_log(value: np.float32) -> np.float32:
    """log of a positive number to 1e-6. Unlike libm's, a loop over it uses SIMD."""
    bits = bits_of(value)
    octave = np.int32(np.int32(bits - 0x3F3504F3) >> 23)  # leaves a mantissa in [1/√2, √2)
    mantissa = float_of(np.int32(bits - (octave << 23)))
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    s2 = s * s
    series = f32(2) + s2 * (f32(2 / 3) + s2 * (f32(2 / 5) + s2 * f32(2 / 7)))
    return f32(octave) * f32(0.693147181) + s * series


@kernel
def clear(values: NDArray) -> None:
    """As values[:] = 0, which numba is slow to compile. For one dimension."""
    for k in range(len(values)):
        values[k] = 0


@kernel
def copy_into(target: NDArray, values: NDArray) -> None:
    """As target[: len(values)] = values, which numba is slow to compile. For one dimension."""
    for k in range(len(values)):
        target[k] = values[k]
