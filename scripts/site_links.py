"""MkDocs hooks: a file of the repository that a page links to is copied into the site."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[1]
FOLDER = "repository"
OUTWARD_LINK = re.compile(r"\]\(\.\./([^)#]+)")


def on_files(files: Files, config: MkDocsConfig) -> None:
    pages = files.documentation_pages()
    for name in {name for page in pages for name in OUTWARD_LINK.findall(page.content_string)}:
        if (ROOT / name).is_file():  # else MkDocs reports the link
            files.append(File.generated(config, f"{FOLDER}/{name}", abs_src_path=str(ROOT / name)))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.src_uri.startswith(f"{FOLDER}/"):  # a copy, whose links lead back to the manual
        return markdown.replace("../docs/", "../../")
    return OUTWARD_LINK.sub(rf"]({FOLDER}/\1", markdown)
