"""Eight float32 or complex64 numbers as one value in kernels, for loops that the compiler does not
vectorise well by itself. LLVM maps them onto whatever SIMD registers the processor has.

They add, subtract and multiply, with each other and with scalars. Places are counted in floats
from the start of a contiguous array, and are checked only under NUMBA_BOUNDSCHECK=1.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

from preprocessing.arrays import Floats
from preprocessing.kernels.jit import kernel

LANES = 8
_CACHE_LINE_BYTES = 64
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)
_PARTS = ir.ArrayType(_VECTOR, 2)

# For annotations.
Lanes: TypeAlias = Any
ComplexLanes: TypeAlias = Any


class _LanesType(types.Type):
    pass


_REAL = _LanesType("Lanes")
_COMPLEX = _LanesType("ComplexLanes")


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, _VECTOR if kind == _REAL else _PARTS)


def aligned_zeros(shape: int | tuple[int, ...], dtype: DTypeLike = np.float32) -> NDArray:
    """Starting on a cache line, since a load across two takes twice as long."""
    size = math.prod(np.atleast_1d(shape).tolist()) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE_BYTES, np.uint8)
    return memory[-memory.ctypes.data % _CACHE_LINE_BYTES :][:size].view(dtype).reshape(shape)


def _shuffle(builder: Any, first: Any, second: Any, indices: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, _INDICES(list(indices)))


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """One vector, or the real and the imaginary one. A scalar fills all lanes."""
    if kind == _REAL:
        return [value]
    if kind == _COMPLEX:
        return [builder.extract_value(value, part) for part in (0, 1)]
    if isinstance(kind, types.Complex):
        value = context.cast(builder, value, kind, types.complex64)
        scalars = [builder.extract_value(value, part) for part in (0, 1)]
    else:
        scalars = [context.cast(builder, value, kind, types.float32)]
    firsts = (builder.insert_element(_VECTOR(None), s, ir.IntType(32)(0)) for s in scalars)
    return [_shuffle(builder, first, first, [0] * LANES) for first in firsts]


def _whole(builder: Any, parts: Sequence[Any]) -> Any:
    if len(parts) == 1:
        return parts[0]
    return builder.insert_value(builder.insert_value(_PARTS(None), parts[0], 0), parts[1], 1)


def _product(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    if len(a) + len(b) < 4:
        return [builder.fmul(one, other) for one in a for other in b]
    return [
        builder.fsub(builder.fmul(a[0], b[0]), builder.fmul(a[1], b[1])),
        builder.fadd(builder.fmul(a[0], b[1]), builder.fmul(a[1], b[0])),
    ]


def _define_operator(symbols: Sequence[Any], emit: Callable[..., list[Any]]) -> None:
    def result_of(a, b):  # type: ignore[no-untyped-def]  # numba compares its signature
        if not (isinstance(a, _LanesType) or isinstance(b, _LanesType)):
            return None
        return (
            _COMPLEX if any(k == _COMPLEX or k in types.complex_domain for k in (a, b)) else _REAL
        )

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = (
            _parts(context, builder, *pair) for pair in zip(signature.args, values, strict=True)
        )
        return _whole(builder, emit(builder, a, b))

    for symbol in symbols:
        type_callable(symbol)(lambda _: result_of)
        for kinds in ((_LanesType,) * 2, (_LanesType, types.Number), (types.Number, _LanesType)):
            lower_builtin(symbol, *kinds)(lower)


def _each_part(instruction: str) -> Callable[..., list[Any]]:
    return lambda builder, a, b: [getattr(builder, instruction)(*p) for p in zip(a, b, strict=True)]


_define_operator((operator.add, operator.iadd), _each_part("fadd"))
_define_operator((operator.sub, operator.isub), _each_part("fsub"))
_define_operator((operator.mul, operator.imul), _product)


def _function(result: Any, emit: Callable[..., list[Any]]) -> Any:
    """`emit` takes the builder and each argument's parts. A `result` of None is as the first."""

    def typer(_: Any, *given: Any) -> Any:
        (kinds,) = given if len(given) == 1 and isinstance(given[0], types.BaseTuple) else (given,)

        def lower(context: Any, builder: Any, _: Any, packed: Any) -> Any:
            values = (builder.extract_value(packed[0], index) for index in range(len(kinds)))
            parts = (_parts(context, builder, *pair) for pair in zip(kinds, values, strict=True))
            return _whole(builder, emit(builder, *parts))

        return (result or kinds[0])(types.StarArgTuple.from_types(list(kinds))), lower

    return intrinsic(typer)


_EVEN = range(0, 2 * LANES, 2)
_ODD = range(1, 2 * LANES, 2)
_BACKWARD = range(LANES)[::-1]
_ALL_BUT_SIGN = _INDICES([0x7FFFFFFF] * LANES)
_PAIRS = [lane + LANES * part for lane in range(LANES) for part in (0, 1)]

filled = _function(_REAL, lambda builder, scalar: scalar)
lane_numbers = _function(_REAL, lambda builder: [_VECTOR([float(n) for n in range(LANES)])])
larger = _function(
    _REAL, lambda builder, a, b: [builder.select(builder.fcmp_ordered(">", *a, *b), *a, *b)]
)
"""Of two, in each lane; the second where either is NaN."""
smaller = _function(
    _REAL, lambda builder, a, b: [builder.select(builder.fcmp_ordered("<", *a, *b), *a, *b)]
)
where_less = _function(
    _REAL, lambda builder, a, b, c, d: [builder.select(builder.fcmp_ordered("<", *a, *b), *c, *d)]
)
"""The third where the first is less than the second, else the fourth."""
magnitude = _function(
    _REAL,
    lambda builder, a: [
        builder.bitcast(builder.and_(builder.bitcast(*a, _INDICES), _ALL_BUT_SIGN), _VECTOR)
    ],
)
backward = _function(None, lambda builder, z: [_shuffle(builder, v, v, _BACKWARD) for v in z])
join = _function(_COMPLEX, lambda builder, real, imaginary: [*real, *imaginary])
real_part = _function(_REAL, lambda builder, z: z[:1])
imaginary_part = _function(_REAL, lambda builder, z: z[1:])
conjugate = _function(_COMPLEX, lambda builder, z: [z[0], builder.fneg(z[1])])
times_minus_i = _function(_COMPLEX, lambda builder, z: [z[1], builder.fneg(z[0])])
from_pairs = _function(
    _COMPLEX, lambda builder, z: [_shuffle(builder, z[0], z[1], n) for n in (_EVEN, _ODD)]
)
"""What `load_complex` has read from numbers that are stored as numpy stores them."""
to_pairs = _function(
    _COMPLEX,
    lambda builder, z: [_shuffle(builder, z[0], z[1], _PAIRS[n : n + LANES]) for n in (0, LANES)],
)


def _places(context: Any, builder: Any, kinds: Any, values: Any, count: int) -> list[Any]:
    if kinds[0].layout != "C" or kinds[0].dtype not in (types.float32, types.complex64):
        raise TypeError(f"lanes need contiguous single precision, not {kinds[0]}")
    position = context.data_model_manager[kinds[0]].get_field_position
    data = builder.extract_value(values[0], position("data"))
    at = context.cast(builder, values[1], kinds[1], types.intp)
    if context.enable_boundscheck:
        items = builder.extract_value(values[0], position("nitems"))
        size = builder.mul(items, at.type(kinds[0].dtype.bitwidth // 32))
        cgutils.do_boundscheck(context, builder, at, builder.sub(size, at.type(count * LANES - 1)))
    floats = builder.bitcast(data, ir.FloatType().as_pointer())
    first = builder.bitcast(builder.gep(floats, [at]), _VECTOR.as_pointer())
    return [builder.gep(first, [ir.IntType(32)(part)]) for part in range(count)]


def _loader(result: _LanesType, count: int) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = _places(context, builder, signature.args, values, count)
        return _whole(builder, [builder.load(place, align=4) for place in places])

    return intrinsic(lambda _, array, at: (result(array, at), lower))


load = _loader(_REAL, 1)
load_complex = _loader(_COMPLEX, 2)
"""Eight real parts, and the eight imaginary parts that follow them."""


def _store(_: Any, array: Any, at: Any, lanes: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        parts = _parts(context, builder, lanes, values[2])
        places = _places(context, builder, signature.args, values, len(parts))
        for part, place in zip(parts, places, strict=True):
            builder.store(part, place, align=4)

    return types.none(array, at, lanes), lower


store: Any = intrinsic(_store)

# Each round of a transposition mixes the rows that are so far apart, with these two patterns.
_ROUNDS = (
    (1, (0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15)),
    (2, (0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15)),
    (4, (0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15)),
)
_ROW_ORDER = (0, 2, 1, 3, 4, 6, 5, 7)


def _transposed(_: Any, square: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = (builder.extract_value(values[0], row) for row in range(LANES))
        rows = [_parts(context, builder, square.dtype, row) for row in given]
        for apart, *patterns in _ROUNDS:
            for row in (row for row in range(LANES) if not row & apart):
                pairs = list(zip(rows[row], rows[row + apart], strict=True))
                rows[row], rows[row + apart] = (
                    [_shuffle(builder, one, other, pattern) for one, other in pairs]
                    for pattern in patterns
                )
        return context.make_tuple(builder, square, [_whole(builder, rows[n]) for n in _ROW_ORDER])

    return square(square), lower


transposed: Any = intrinsic(_transposed)
"""Of a tuple of eight."""


def _greatest(_: Any, lanes: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (best,) = values
        for apart in (4, 2, 1):
            other = _shuffle(builder, best, best, [lane ^ apart for lane in range(LANES)])
            best = builder.select(builder.fcmp_ordered(">", best, other), best, other)
        return builder.extract_element(best, ir.IntType(32)(0))

    return types.float32(lanes), lower


greatest: Any = intrinsic(_greatest)
"""Of the eight lanes."""


@kernel
def even_and_odd(values: Floats, at: int) -> tuple[Lanes, Lanes]:
    """Of the sixteen from `at` on."""
    pairs = from_pairs(load_complex(values, at))
    return real_part(pairs), imaginary_part(pairs)


@kernel
def highest(values: Floats) -> np.float32:
    """The maximum, or −inf of none. The compiler's own loop would spend its time on NaN."""
    whole = len(values) - len(values) % LANES
    best = filled(-np.inf)
    for k in range(0, whole, LANES):
        best = larger(load(values, k), best)
    for k in range(whole, len(values)):
        best = larger(values[k], best)
    return greatest(best)  # type: ignore[no-any-return]


@kernel
def place_of_highest(values: Floats) -> int:
    """As `argmax`."""
    top = highest(values)
    k = 0
    while k + LANES < len(values) and greatest(load(values, k)) < top:
        k += LANES
    while k + 1 < len(values) and values[k] != top:
        k += 1
    return k
