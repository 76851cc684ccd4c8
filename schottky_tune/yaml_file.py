"""Read a YAML file the way that its writer meant it."""

import re
from pathlib import Path
from typing import Any, ClassVar

import yaml

from preprocessing.errors import InputError
from schottky_tune.text import UNDECODED, open_text

MAX_CHARACTERS = 1 << 20


class _Loader(yaml.SafeLoader):
    """Scalars as in YAML 1.2. Version 1.1 takes 16e6 for text and 0:0.4 for a time of day."""

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}  # type: ignore[misc]

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        first_lines: dict[str, int] = {}
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise _refusal("a key must be a plain name", key)
            if key.value in first_lines:
                raise _refusal(f"{key.value} is already set on line {first_lines[key.value]}", key)
            first_lines[key.value] = key.start_mark.line + 1
        return super().construct_mapping(node, deep)

    def construct_scalar(self, node: Any) -> Any:
        text = super().construct_scalar(node)
        if UNDECODED in text:
            raise _refusal(f"{text!r} is in an unknown code page; save the file as UTF-8", node)
        return text


def _refusal(problem: str, node: yaml.Node) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)


for _tag, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9_]{0,30})",
    "float": r"[-+]?(\.[0-9]+|[0-9][0-9_]*(\.[0-9]*)?)([eE][-+]?[0-9]+)?",
    "merge": r"<<",
}.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"({_pattern})$"), None)


def read_yaml(path: Path) -> dict[str, Any]:
    """The file's mapping; a file of comments alone gives an empty one."""
    try:
        with open_text(path) as file:
            text = file.read(MAX_CHARACTERS + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if not text.strip():
        raise InputError(f"{path} is empty")
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{path} is over 1 MB, so it is not a settings file")
    # Tabs, and the no-break spaces of text pasted from a web page, are meant as blanks.
    text = text.rstrip("\x1a").replace("\N{NO-BREAK SPACE}", " ")
    text = re.sub(r"(?m)(?<=\S)[ \t]*\t[ \t]*|^[ \t]+(?=#|$)", " ", text)
    text = re.sub(r"(?m)^```\w* *$", "", text)  # the fence of a block copied from a manual
    try:
        documents = [found for found in yaml.load_all(text, _Loader) if found is not None]
    except yaml.MarkedYAMLError as error:
        raise InputError(f"{path}, {_explain(error, text)}") from None
    except (yaml.YAMLError, RecursionError, ValueError):
        raise InputError(f"{path} is not a YAML text file") from None
    if len(documents) > 1:
        raise InputError(f"{path} holds {len(documents)} YAML documents; one is expected")
    if documents and not isinstance(documents[0], dict):
        raise InputError(f"{path} must hold `key: value` lines, with a space after each colon")
    return documents[0] if documents else {}


def _explain(error: yaml.MarkedYAMLError, text: str) -> str:
    index = error.problem_mark.line if error.problem_mark else 0
    line = "".join(text.split("\n")[index : index + 1])
    problem = error.problem or "not valid YAML"
    if re.match(r" *\t", line):
        problem = "YAML is indented with spaces, not tabs"
    elif "mapping values" in problem and re.search(r": +[^\s#]+:(\s|$)", line):
        problem = "a value that ends in a colon needs quotes"
    elif "mapping values" in problem or "block end" in problem:
        problem += "; check the indentation, and that a space follows each key's colon"
    return f"line {index + 1}: {problem}"


def parse_assignment(assignment: str) -> tuple[str, Any]:
    """Split KEY=VALUE, where the value is a YAML scalar or a list in brackets."""
    key, equals, value = (part.strip() for part in assignment.partition("="))
    if not (key and equals and value):
        raise InputError(f"--set takes KEY=VALUE, but got {assignment!r}")
    try:
        return key, value if value.endswith(":") else yaml.load(value, _Loader)
    except (yaml.YAMLError, RecursionError, ValueError):
        raise InputError(f"--set {key}: {value!r} is not a valid value") from None
