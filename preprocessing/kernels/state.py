"""Objects whose fields Python and kernels share, and whose methods may be kernels.

Passing one to a kernel costs next to nothing, however many arrays it holds. numba's own jitclass
cannot be cached on disk, and its structref needs a kernel for each field that Python reads.
"""

import copy
import ctypes
import functools
import inspect
import math
import struct
import typing
from typing import TYPE_CHECKING, Annotated, Any, Self

import numba
import numpy as np
from numba import types
from numba.core import cgutils, imputils
from numba.core.dispatcher import Dispatcher
from numba.core.typing import templates
from numba.extending import (
    NativeValue,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

_SCALARS: dict[type, Any] = {float: ctypes.c_double, int: ctypes.c_ssize_t, bool: ctypes.c_bool}
_WORD = ctypes.sizeof(ctypes.c_ssize_t)
_as_method = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.py_object)(
    ("PyInstanceMethod_New", ctypes.pythonapi)
)
"""It binds in C, where a numba function binds itself in Python."""


class _Field:
    """One that is no scalar, in the bytes that numba keeps such a value in."""

    def __init__(self, name: str, kind: Any, layout: str) -> None:
        self.name = name
        self.kind = kind
        self.layout = struct.Struct(layout)
        self.storage = ctypes.c_ssize_t * math.ceil(self.layout.size / _WORD)
        self.offset = 0


class _ArrayField(_Field):
    """Kernels borrow the array, which the object's dictionary keeps alive and gives to Python."""

    def __init__(self, name: str, dtype: Any, dimensions: int) -> None:
        kind = types.Array(numba.from_dtype(np.dtype(dtype)), dimensions, "C")
        super().__init__(name, kind, f"PPnnP{2 * dimensions}n")
        self._form = np.dtype(dtype), dimensions, True

    def __set__(self, owner: Any, array: np.ndarray) -> None:
        if (array.dtype, array.ndim, array.flags.carray) != self._form:
            raise TypeError(f"{self.name} takes a writable {self.kind}, not {numba.typeof(array)}")
        header = 0, 0, array.size, array.itemsize, array.ctypes.data
        self.layout.pack_into(owner, self.offset, *header, *array.shape, *array.strides)
        vars(owner)[self.name] = array


class _StateField(_Field):
    def __init__(self, name: str, state: type) -> None:
        super().__init__(name, _StateType(state), "P")
        self._state = state

    def __set__(self, owner: Any, part: Any) -> None:
        if not isinstance(part, self._state):
            raise TypeError(f"{self.name} takes a {self._state.__name__}, not {part!r}")
        self.layout.pack_into(owner, self.offset, ctypes.addressof(typing.cast(Any, part)))
        vars(owner)[self.name] = part


class _TupleField(_Field):
    def __init__(self, name: str, annotation: Any) -> None:
        items = typing.get_args(annotation)
        self._make = tuple
        if not items:  # a NamedTuple
            items = tuple(inspect.get_annotations(annotation).values())
            self._make = annotation._make
        layout = "".join(_SCALARS[item]._type_ for item in items)
        super().__init__(name, numba.typeof(self._make([item() for item in items])), layout)

    def __get__(self, owner: Any, _: type) -> Any:
        return self if owner is None else self._make(self.layout.unpack_from(owner, self.offset))

    def __set__(self, owner: Any, values: tuple) -> None:
        self.layout.pack_into(owner, self.offset, *values)


def _field(name: str, annotation: Any) -> _Field:
    dimensions = 1
    if typing.get_origin(annotation) is Annotated:
        annotation, dimensions = typing.get_args(annotation)
    if isinstance(annotation, _Layout):
        return _StateField(name, annotation)
    if typing.get_origin(annotation) is tuple or hasattr(annotation, "_make"):
        return _TupleField(name, annotation)
    scalar = typing.get_args(annotation)[-1]  # of NDArray, which newer numpy leaves unexpanded
    return _ArrayField(name, (*typing.get_args(scalar), scalar)[0], dimensions)


class _Layout(type(ctypes.Structure)):  # type: ignore[misc]
    """Lays the annotated fields out as a C structure."""

    def __init__(cls, name: str, bases: tuple[type, ...], namespace: dict[str, Any]) -> None:
        super().__init__(name, bases, namespace)
        cls._numba_type_ = _StateType(cls)
        for key, member in namespace.items():
            if isinstance(member, Dispatcher):
                setattr(cls, key, _as_method(member))
                _lower_method(key)
        if annotations := inspect.get_annotations(cls):
            cls._lay_out(annotations)

    def _lay_out(cls, annotations: dict[str, Any]) -> None:
        if hasattr(cls, "_members"):
            raise TypeError(f"{cls.__name__} cannot add to the fields that it inherits")
        others = {
            key: _field(key, kind) for key, kind in annotations.items() if kind not in _SCALARS
        }
        fields = [
            (key, others[key].storage if key in others else _SCALARS[kind])
            for key, kind in annotations.items()
        ]
        # numba hashes an argument's buffer format in every call. A union leaves the fields out.
        inner = type("Fields", (ctypes.Structure,), {"_fields_": fields})
        union = type(
            "Union", (ctypes.Union,), {"_anonymous_": ["_all"], "_fields_": [("_all", inner)]}
        )
        cls._anonymous_ = ["_union"]
        cls._fields_ = [("_union", union)]
        cls._members = {}
        for key, kind in annotations.items():
            offset = getattr(cls, key).offset
            cls._members[key] = offset, others[key].kind if key in others else numba.typeof(kind())
            if key in others:
                others[key].offset = offset
                setattr(cls, key, others[key])


class _StateType(types.Type):
    def __init__(self, state: Any) -> None:
        self.state = state
        super().__init__(f"{state.__module__}.{state.__qualname__}")

    @property
    def key(self) -> Any:
        return self.state


@functools.cache
def _lower_method(name: str) -> None:
    @lower_builtin((_StateType, name), _StateType, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        method = numba.typeof(getattr(signature.args[0].state, name))
        function = context.get_function(method, signature)
        context.add_linking_libs(getattr(function, "libs", ()))
        return function(builder, arguments)


if TYPE_CHECKING:
    _Structure = object
else:

    class _Structure(ctypes.Structure, metaclass=_Layout):
        """Hidden from type checkers, which would allow it any attribute."""


class State(_Structure):
    """Kernels see the fields that the class annotates: float, int, bool, flat tuples of those,
    contiguous arrays, and other States. `__init__` must set each array and State, which kernels may
    change but not replace. Any other attribute is Python's alone."""

    def replaced(self, **fields: Any) -> Self:
        """A shallow copy with other values in some fields."""
        twin = type(self).from_buffer_copy(self)  # type: ignore[attr-defined]
        vars(twin).update(vars(self))
        for name, value in fields.items():
            setattr(twin, name, value)
        return typing.cast(Self, twin)

    def copy(self) -> Self:
        """A deep copy, which shares no array and no State with this one."""
        return copy.deepcopy(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_bytes, (type(self), bytes(typing.cast(Any, self))), vars(self)

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        for name, value in attributes.items():  # this points the fields at their own copies
            setattr(self, name, value)


def _from_bytes(state: Any, memory: bytes) -> State:
    return typing.cast(State, state.from_buffer_copy(memory))


register_model(_StateType)(models.OpaqueModel)
typeof_impl.register(State)(lambda state, _: state._numba_type_)


@unbox(_StateType)
def _address(kind: _StateType, state: Any, c: Any) -> NativeValue:
    buffer = c.pyapi.alloca_buffer()
    has_failed = cgutils.is_not_null(c.builder, c.pyapi.get_buffer(state, buffer))
    address = c.builder.load(c.builder.bitcast(buffer, cgutils.voidptr_t.as_pointer()))
    c.pyapi.release_buffer(buffer)
    return NativeValue(address, is_error=has_failed)


@templates.infer_getattr
class _Attributes(templates.AttributeTemplate):
    key = _StateType

    def generic_resolve(self, kind: _StateType, name: str) -> Any:  # type: ignore[override]
        if name in kind.state._members:
            return kind.state._members[name][1]
        if not isinstance(method := getattr(kind.state, name, None), Dispatcher):
            return None

        class Method(templates.AbstractTemplate):
            key = (_StateType, name)

            def generic(self, arguments: Any, keywords: Any) -> Any:
                call = numba.typeof(method).get_call_type(
                    self.context, (kind, *arguments), keywords
                )
                return call.as_method()

        return types.BoundFunction(Method, kind)


def _pointer(context: Any, builder: Any, kind: _StateType, state: Any, name: str) -> Any:
    offset, member = kind.state._members[name]
    place = builder.gep(state, [cgutils.intp_t(offset)], inbounds=True)
    return builder.bitcast(place, context.get_data_type(member).as_pointer())


@lower_getattr_generic(_StateType)
def _get(context: Any, builder: Any, kind: _StateType, state: Any, name: str) -> Any:
    member = kind.state._members[name][1]
    value = context.unpack_value(builder, member, _pointer(context, builder, kind, state, name))
    # An array has no owner that numba knows of, so there are no references to count.
    return imputils.impl_ret_untracked(context, builder, member, value)


@lower_setattr_generic(_StateType)
def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    kind, given = signature.args
    state, value = arguments
    member = kind.state._members[name][1]
    if isinstance(member, types.Array | _StateType):
        raise numba.TypingError(f"a kernel cannot replace {kind}.{name}")
    value = context.cast(builder, value, given, member)
    context.pack_value(builder, member, value, _pointer(context, builder, kind, state, name))
