"""MkDocs hooks, so that pages written for reading in the repository work on the site too."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[1]
FOLDER = "repository"
OUTWARD_LINK = re.compile(r"\]\(\.\./([^)#]+)")
CODE_SPAN = re.compile(r"`[^`\n]+`")


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Copy in each file of the repository that a page links to."""
    pages = files.documentation_pages()
    for name in {name for page in pages for name in OUTWARD_LINK.findall(page.content_string)}:
        if (ROOT / name).is_file():  # else MkDocs reports the link
            files.append(File.generated(config, f"{FOLDER}/{name}", abs_src_path=str(ROOT / name)))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.src_uri.startswith(f"{FOLDER}/"):  # a copy, whose links lead back to the manual
        return markdown.replace("../docs/", "../../")
    # In a table's code, GitHub needs a bar escaped, and MkDocs would show the backslash.
    markdown = CODE_SPAN.sub(lambda code: code[0].replace(r"\|", "|"), markdown)
    return OUTWARD_LINK.sub(rf"]({FOLDER}/\1", markdown)
