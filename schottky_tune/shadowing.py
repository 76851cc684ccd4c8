"""A user's own file of the name of one of our packages would be imported in its place."""

from importlib.util import find_spec
from pathlib import Path

_PACKAGES = ("estimators", "ioc", "preprocessing")


def _refuse_shadows() -> None:
    installed = Path(__file__).resolve().parents[1]
    for name in _PACKAGES:
        spec = find_spec(name)
        if spec is None or spec.origin is None:
            continue
        found = Path(spec.origin).resolve()
        if found.parent != installed / name:
            shadow = found.parent if spec.submodule_search_locations else found
            raise ImportError(f"{shadow} hides schottky-tune's own package {name!r}: rename it")


_refuse_shadows()
