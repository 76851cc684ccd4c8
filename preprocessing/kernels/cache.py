"""numba's disk cache, keyed on every source file that a kernel can be built from.

numba watches only a kernel's own file, yet compiles in the kernels and constants of other files.
"""

import ast
import contextlib
import hashlib
import zlib
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numba
from numba.core.caching import IndexDataCacheFile
from numba.core.registry import CPUDispatcher

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[2]
_PACKAGES = ("estimators", "preprocessing", "schottky_tune")
_KEY_DIGITS = 16
_CHECKSUM_BYTES = 4


class _Source(NamedTuple):
    digest: bytes
    imports: set[Path]


class _Kernel(CPUDispatcher):
    """Other kernels call a twin that has no entry from Python, and so compiles a quarter sooner."""

    twin: Any

    @property
    def _numba_type_(self) -> Any:
        return numba.typeof(self.twin)


class _Twin(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """A constant argument is one of its type, and no reason to compile once more."""
        return super().get_call_template([numba.types.unliteral(kind) for kind in args], kws)


class _CheckedFiles(IndexDataCacheFile):
    """A damaged file, as a power cut can leave, counts as missing, and so is compiled again."""

    def save(self, key: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk only costs the next start its time
            super().save(key, data)

    def _dump(self, content: Any) -> bytes:
        pickled = super()._dump(content)
        return pickled + _checksum(pickled)

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # damaged bytes can make the reader raise anything
            return {}

    def _load_data(self, name: str) -> Any:
        """Damaged machine code would load without complaint, so the checksum comes first."""
        stored = Path(self._data_path(name)).read_bytes()
        pickled = stored[:-_CHECKSUM_BYTES]
        is_sound = bool(pickled) and stored[-_CHECKSUM_BYTES:] == _checksum(pickled)
        return super()._load_data(name) if is_sound else None


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(_CHECKSUM_BYTES)


def cached_njit(**options: Any) -> Callable[[Function], Function]:
    """`numba.njit`, with a cache wherever a folder can be written, and without one elsewhere."""

    def decorate(function: Function) -> Function:
        njit = partial(cast(Any, numba.njit), function, no_cfunc_wrapper=True, **options)
        dispatcher = njit()
        if dispatcher is not function:  # as it is under NUMBA_DISABLE_JIT
            dispatcher.__class__, dispatcher.twin = _Kernel, njit(no_cpython_wrapper=True)
            dispatcher.twin.__class__ = _Twin
            # numba raises RuntimeError if it finds no folder.
            with contextlib.suppress(OSError, RuntimeError):
                _enable_cache(dispatcher, function)
        return cast(Function, dispatcher)

    return decorate


def _enable_cache(dispatcher: Any, function: Callable[..., Any]) -> None:
    path, name = Path(function.__code__.co_filename), function.__qualname__
    # numba names its files after the function, so it never opens those of another key.
    function.__qualname__ = f"{name}.{_key(path)}"
    try:
        dispatcher.enable_caching()
    finally:
        function.__qualname__ = name
    dispatcher._cache._cache_file.__class__ = _CheckedFiles
    _delete_stale_files(Path(dispatcher.stats.cache_path), path)


@cache
def _delete_stale_files(folder: Path, path: Path) -> None:
    """Those of this module under another key, and those of its neighbours that are gone."""
    modules = {neighbour.stem for neighbour in path.parent.glob("*.py")}
    for file in folder.glob("*.nb[ic]"):
        module = file.name.partition(".")[0]
        if module not in modules or (module == path.stem and _key(path) not in file.name):
            file.unlink(missing_ok=True)


@cache
def _key(path: Path) -> str:
    """A hash of this file and of all that it imports from the project, however indirectly."""
    reached, waiting = set(), {path}
    while waiting:
        reached |= waiting
        waiting = {found for file in waiting for found in _read(file).imports} - reached
    digests = b"".join(_read(file).digest for file in sorted(reached))
    return hashlib.sha256(digests).hexdigest()[:_KEY_DIGITS]


@cache
def _read(path: Path) -> _Source:
    text = path.read_bytes()
    candidates = (
        file
        for module in _imported(ast.parse(text), path)
        for file in (module.with_suffix(".py"), module / "__init__.py")
    )
    return _Source(hashlib.sha256(text).digest(), {file for file in candidates if file.is_file()})


def _imported(tree: ast.Module, path: Path) -> Iterator[Path]:
    """Each imported name of the project, as the path that it has if it is a module."""
    for statement in tree.body:
        if isinstance(statement, ast.FunctionDef | ast.ClassDef):
            continue  # a kernel sees only its module's global names
        for node in ast.walk(statement):
            if isinstance(node, ast.Import):
                names = (alias.name.split(".") for alias in node.names)
                yield from (_ROOT.joinpath(*name) for name in names if name[0] in _PACKAGES)
            elif isinstance(node, ast.ImportFrom):
                name = (node.module or "").split(".")
                if node.level or name[0] in _PACKAGES:
                    start = path.parents[node.level - 1] if node.level else _ROOT
                    module = start.joinpath(*name)
                    yield from (module, *(module / alias.name for alias in node.names))
