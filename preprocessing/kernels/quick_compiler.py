"""Shortcuts through numba, for the processes that only fill its cache.

They rest on numba's internals, and change them for the whole process. If another release breaks
them, that process fails, and its parent compiles in numba's own way.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
from numba.core import codegen, compiler, registry, types
from numba.core.runtime import rtsys
from numba.core.runtime.context import NRTContext
from numba.core.types.functions import BaseFunction
from numba.extending import lower_builtin
from numba.np import arrayobj

_ENTRY_FROM_PYTHON, _COMPILED_FUNCTION = "_ZN7cpython", "_ZN"  # the starts of mangled names
_NEEDLESS_PASSES = frozenset(
    {
        "DeadBranchPrune",
        "FindLiterallyCalls",
        "InlineClosureLikes",
        "InlineInlinables",
        "InlineOverloads",
        "LiteralPropagationSubPipelinePass",
        "LiteralUnroll",
        "MakeFunctionToJitFunction",
        "NopythonRewrites",
        "RewriteDynamicRaises",
        "RewriteSemanticConstants",
        "WithLifting",
    }
)
"""They are for what no kernel has: closures, comprehensions, array expressions, `with`, `raise`
and `isinstance`."""
_OPTIMISATION_LEVEL = 2
_STACK_WORDS = 1 << 17  # CPython rounds a little more than this up to twice as much


class _Library(codegen.JITCodeLibrary):
    """numba optimises each inner kernel and makes machine code of it, and then does both again in
    each caller, and in theirs. Here that is done once, for a kernel that Python calls."""

    is_inner = False

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """One round, where numba has two."""
        options = llvm.create_pipeline_tuning_options(_OPTIMISATION_LEVEL)
        options.loop_vectorization = True
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)

    def finalize(self) -> None:
        module = self._final_module
        own = {function.name for function in self.get_defined_functions()}
        self.is_inner = not any(name.startswith(_ENTRY_FROM_PYTHON) for name in own)
        if self.is_inner:
            self._finalized = True
            return
        for library in reversed(self._callees({})):
            module.link_in(library._get_module_for_linking(), preserve=True)
        for function in self.get_defined_functions():
            if function.name.startswith(_COMPILED_FUNCTION) and function.name not in own:
                function.linkage = "internal"
        self._optimize_final_module()
        self._finalize_final_module()

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0 if self.is_inner else int(super().get_pointer_to_function(name))

    def _callees(self, found: dict[Any, None]) -> dict[Any, None]:
        """Each comes before its callers."""
        for library in self._linking_libraries:
            if library not in found:
                if isinstance(library, _Library) and library.is_inner:
                    library._callees(found)
                found[library] = None
        return found


def install() -> None:
    """Patch numba, for the rest of this process, so that it compiles kernels sooner."""
    _compile_inner_kernels_once()
    _remember_call_types()
    _remember_sizes()
    _skip_needless_passes()
    _count_only_references()
    if not registry.cpu_target.target_context.enable_boundscheck:
        _index_rows_directly()


def call_with_deep_stack(action: Callable[[], None]) -> None:
    """CPython maps and unmaps memory whenever calls cross the end of a 16 kB chunk of its stack,
    as numba's do 100,000 times. One large frame gets a chunk with room for them all."""

    def call() -> None:
        action()

    call.__code__ = call.__code__.replace(co_stacksize=_STACK_WORDS)
    call()


def _remember_call_types() -> None:
    """numba otherwise tries all its overloads of `+` or `min` anew for every use."""
    resolve, known = BaseFunction.get_call_type, dict[Any, Any]()

    def get_call_type(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        key = id(function), tuple(arguments), tuple(dict(keywords).items())
        if key not in known:  # the function is kept too, so that no other gets its id
            known[key] = resolve(function, context, arguments, keywords), function
        return known[key][0]

    BaseFunction.get_call_type = get_call_type  # type: ignore[method-assign, assignment]


def _remember_sizes() -> None:
    """llvmlite otherwise parses a module whenever it is asked for the size of a type."""
    context = registry.cpu_target.target_context
    context.get_abi_sizeof = functools.cache(context.get_abi_sizeof)


def _skip_needless_passes() -> None:
    define = compiler.DefaultPassBuilder.define_nopython_pipeline

    def define_pipeline(state: Any, name: str = "nopython") -> Any:
        pipeline = define(state, name)
        if not state.func_id.modname.startswith("numba"):
            pipeline.passes = [p for p in pipeline.passes if p[0].__name__ not in _NEEDLESS_PASSES]
        return pipeline

    compiler.DefaultPassBuilder.define_nopython_pipeline = define_pipeline  # type: ignore[method-assign]


def _count_only_references() -> None:
    """numba otherwise takes each value apart in search of one, whenever it is named or dropped."""
    count = NRTContext._call_incref_decref

    def count_if_any(runtime: Any, builder: Any, kind: Any, value: Any, function: str) -> None:
        if runtime._context.data_model_manager[kind].contains_nrt_meminfo():
            count(runtime, builder, kind, value, function)

    NRTContext._call_incref_decref = count_if_any  # type: ignore[method-assign, assignment]


def _index_rows_directly() -> None:
    """numba otherwise copies an array's whole description to the stack for each `row[k]`."""

    def field(context: Any, builder: Any, kind: Any, array: Any, name: str) -> Any:
        return builder.extract_value(
            array, context.data_model_manager[kind].get_field_position(name)
        )

    def length(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        shape = field(context, builder, signature.args[0], values[0], "shape")
        return builder.extract_value(shape, 0)

    def element(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        size = length(context, builder, signature, values)
        index = arrayobj.fix_integer_index(context, builder, signature.args[1], values[1], size)
        return builder.gep(field(context, builder, signature.args[0], values[0], "data"), [index])

    def is_row(kind: Any) -> bool:
        return bool(kind.ndim == 1 and kind.layout == "C" and kind.dtype in types.number_domain)

    def get(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not is_row(kind := signature.args[0]):
            return arrayobj.getitem_arraynd_intp(context, builder, signature, values)
        place = element(context, builder, signature, values)
        return arrayobj.load_item(context, builder, kind, place)

    def put(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not is_row(kind := signature.args[0]):
            return arrayobj.setitem_array(context, builder, signature, values)
        value = context.cast(builder, values[2], signature.args[2], kind.dtype)
        place = element(context, builder, signature, values)
        return arrayobj.store_item(context, builder, kind, value, place)

    lower_builtin(len, types.Array)(length)
    lower_builtin(operator.getitem, types.Array, types.Integer)(get)
    lower_builtin(operator.setitem, types.Array, types.Integer, types.Number)(put)


def _compile_inner_kernels_once() -> None:
    context = registry.cpu_target.target_context
    context.refresh()
    rtsys.initialize(context)  # numba's own runtime does need machine code
    generator = context.codegen()
    generator._library_class, set_environment = _Library, generator.set_env

    def set_if_compiled(name: str, environment: Any) -> None:
        if generator._engine.is_symbol_defined(name):
            set_environment(name, environment)

    generator.set_env = set_if_compiled
