"""Find an array by the name that a user types, and list names so that they can be typed."""

import re
import unicodedata
from collections.abc import Sequence

from schottky_tune.recordings.arrays import Contents
from schottky_tune.text import printable

_LISTED = 40
_PLANE = r"(?P<plane>[xyhv]|hor|ver|horiz|vert|horizontal|vertical)"
_PLANE_PLACES = (
    re.compile(rf"(?P<before>.+)[/._: -]{_PLANE}(?P<after>)"),
    re.compile(rf"(?P<before>|.+/){_PLANE}/(?P<after>.+)"),
)


def listing(contents: Contents, names: Sequence[str]) -> str:
    listed = [
        f"{printable(name)} ({' × '.join(map(str, contents.arrays[name].shape))})"
        for name in names[:_LISTED]
    ]
    more = f" and {len(names) - _LISTED} more" if names[_LISTED:] else ""
    return (", ".join(listed) or "none") + more


def _path(name: str) -> str:
    """A name as it is listed, without spare slashes."""
    parts = printable(unicodedata.normalize("NFKC", name)).split("/")
    return "/".join(part.strip() for part in parts if part.strip())


def _without_unit(name: str) -> str:
    return re.sub(r"(?<=[^/]) ?[(\[][^(\[]*[)\]]$", "", _path(name))


def short(name: str) -> str:
    """A name without its group, its unit and its case."""
    return _without_unit(name).rpartition("/")[2].lower()


def resolved(contents: Contents, wanted: str) -> str:
    """The name with each link in it replaced by where it leads."""
    links = {_path(link): _path(target) for link, target in contents.links.items()}
    path = ""
    for part in _path(wanted).split("/"):
        path = f"{path}/{part}".lstrip("/")
        path = links.get(path, path)
    return path


def matches(contents: Contents, wanted: str) -> list[str]:
    """The arrays of that name, by the strictest reading of it that finds any."""
    if wanted in contents.arrays:
        return [wanted]
    path = resolved(contents, wanted)
    paths = {name: _path(name) for name in contents.arrays}
    tail = f"/{path.lower()}"
    linked = [link for link in contents.links if f"/{_path(link).lower()}".endswith(tail)]
    targets = {resolved(contents, link) for link in linked}
    return (
        [name for name in paths if paths[name] == path]
        or [name for name in paths if f"/{paths[name].lower()}".endswith(tail)]
        or [name for name in paths if f"/{_without_unit(name).lower()}".endswith(tail)]
        or [name for name in paths if paths[name] in targets]
    )


def planes(contents: Contents, monitor: str) -> list[tuple[str, str]]:
    """A monitor's arrays with their planes, from names such as BPM/x, BPM.V and Y/BPM."""
    tail, found = f"/{resolved(contents, monitor).lower()}", []
    for name in contents.arrays:
        for place in _PLANE_PLACES:
            parts = place.fullmatch(_without_unit(name).lower())
            if parts and f"/{parts['before']}{parts['after']}".endswith(tail):
                found.append((name, "x" if parts["plane"][0] in "xh" else "y"))
                break
    return found


def x_and_y(names: Sequence[str]) -> list[str] | None:
    """In that order, if just one name of each plane is among these: x, ver, BPM.H, V/BPM."""
    found: dict[str, list[str]] = {"x": [], "y": []}
    for name in names:
        path = f"_/{_without_unit(name).lower()}"
        if parts := next(filter(None, (place.fullmatch(path) for place in _PLANE_PLACES)), None):
            found["x" if parts["plane"][0] in "xh" else "y"].append(name)
    return found["x"] + found["y"] if len(found["x"]) == len(found["y"]) == 1 else None


def members(contents: Contents, wanted: str) -> list[str]:
    """The arrays in the group of that name."""
    group = f"/{resolved(contents, wanted).lower()}/"
    return [name for name in contents.arrays if group in f"/{_path(name).lower()}"]
