"""The manual is current, and what it tells the reader to type works.

A page's `sh` and `python` blocks run in order, in a folder that holds config/ and examples/.
Of a block under `<!-- not run -->`, the commands are only parsed and the Python only compiled.
"""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest
import typer

from schottky_tune.cli import PROGRAM, build_app, main
from schottky_tune.settings import load_settings

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(<!-- not run -->\n)?```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
# These would block, or reach for an IOC on the network, even if a page forgot to mark them.
NEVER_RUN = re.compile(r"serve\b|demo\b(?!.*--duration)|.*--to-ioc")


def commands_in(text):
    for line in text.replace("\\\n", " ").splitlines():
        if found := re.search(rf"(?:^|^\S*/|^(?:\w+=\S+ +)+){PROGRAM} +([^|&>;]*)", line):
            yield shlex.split(found[1], comments=True)


def parse(arguments):
    name, *options = arguments
    if not name.startswith("-"):
        command = typer.main.get_command(build_app()).commands[name]
        command.make_context(name, [option for option in options if option != "--help"])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page_works(page, tmp_path, monkeypatch):
    for folder in ("config", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
    for not_run, language, block in BLOCK.findall(text):
        if language == "python":
            code = compile(block, page.name, "exec")
            if not not_run:
                exec(code, names)
        elif language == "yaml":
            Path("block.yaml").write_text(block, encoding="utf-8")
            load_settings("block.yaml")
        elif language in ("sh", "bash"):
            for arguments in commands_in(block):
                if not_run or NEVER_RUN.match(" ".join(arguments)):
                    parse(arguments)
                else:
                    assert main(arguments) == 0, arguments
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", BLOCK.sub("", text))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", ["settings.md", "commands.md", "reasons.md"])
def test_reference_is_current(name):
    render = runpy.run_path(str(ROOT / "scripts/write_references.py"))["PAGES"][name]
    written = (ROOT / "docs" / name).read_text(encoding="utf-8")
    assert written == render(), "run: python scripts/write_references.py"
