"""MkDocs hooks for `make docs`, and the rule for what the API reference shows.

The pages link to each other as files of the repository, so that they also read well without the
site. These hooks bring the linked files outside docs/ into the site, and point the links there.
"""

import posixpath
import re
from pathlib import Path
from typing import Any

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[1]
# By their addresses in the site.
OUTSIDE_PAGES = {"index.md": "README.md", "contributing.md": "CONTRIBUTING.md"}
DOWNLOADS = ("examples/*.*", "experiments/results/*.csv", "experiments/*/_benchmark/*.csv")
PRIVATE_TOOLTIP = re.compile(r' title="cbmp_\w+\._[\w.]+"')
SEVERAL_NAMES = re.compile(r"(?<=^    )\w+(, \w+)+(?=:)", re.M)
LINK_TARGET = re.compile(r"(?<=\]\()(?!https?:)[^)#\s]+")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    downloads = [
        path.relative_to(ROOT).as_posix() for kind in DOWNLOADS for path in ROOT.glob(kind)
    ]
    for address, source in (OUTSIDE_PAGES | {path: path for path in downloads}).items():
        files.append(File.generated(config, address, abs_src_path=str(ROOT / source)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    here = page.file.src_uri
    folder = posixpath.dirname(OUTSIDE_PAGES.get(here, f"docs/{here}"))
    addresses = {source: address for address, source in OUTSIDE_PAGES.items()}

    def in_site(link: re.Match[str]) -> str:
        source = posixpath.normpath(posixpath.join(folder, link[0]))
        address = addresses.get(source, source.removeprefix("docs/"))
        return posixpath.relpath(address, posixpath.dirname(here) or ".")

    return LINK_TARGET.sub(in_site, markdown)


def on_post_page(output: str, **_: Any) -> str:
    return PRIVATE_TOOLTIP.sub("", output)


class PublicOnly(griffe.Extension):
    """Hides the members of a class that only the package itself may use."""

    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        for name, member in list(cls.members.items()):
            docstring = None if member.is_alias else member.docstring
            if docstring and "This is not public" in " ".join(docstring.value.split()):
                cls.del_member(name)


class SharedLines(griffe.Extension):
    """Keeps "lower, upper: ..." in a docstring from being read as a name and its type."""

    def on_class_instance(self, *, cls: griffe.Class, **_: Any) -> None:
        if cls.docstring:
            cls.docstring.value = SEVERAL_NAMES.sub(
                lambda names: names[0].replace(" ", "\N{NO-BREAK SPACE}"), cls.docstring.value
            )
