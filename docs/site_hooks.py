"""MkDocs hooks that make a site from pages written to be read in the repository.

The README, the contributors' page and the notebooks become pages, and so does each source file that a page
links to. Links follow them, and the API page is filled from the packages' `__all__` and from the declarations
of the commands' options.
"""

import os
import re
import runpy
from importlib import import_module
from pathlib import Path

import nbformat
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from nbconvert import MarkdownExporter

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
ROOT_PAGES = {ROOT / "README.md": "index.md", ROOT / "CONTRIBUTING.md": "contributing.md"}
# Code is matched too, and left alone, so that nothing inside it is taken for a link.
CODE_OR_LINK = re.compile(r"```.*?```|\]\((?!\w+:)(?P<path>[^)#\s]+)", re.DOTALL)
API_MARK = re.compile(r"<!-- api: ([\w.]+)(.*?) -->")
OUTPUTS_TEMPLATE = """
{% extends "markdown/index.md.j2" %}
{% block stream %}
``` { .text .output }
{{ output.text.rstrip() }}
```
{% endblock %}
{% block data_html scoped %}
<div class="shown">{{ output.data["text/html"] }}</div>
{% endblock %}
{% block data_png %}
![The plot that the code above draws]({{ output.metadata.filenames["image/png"] }})
{% endblock %}
"""


def _address(path: Path) -> str:
    """Where a file of the repository lies in the site."""
    if path in ROOT_PAGES:
        return ROOT_PAGES[path]
    if not path.is_relative_to(DOCS):
        return f"source/{path.relative_to(ROOT).as_posix()}.md"
    return (path.with_suffix(".md") if path.suffix == ".ipynb" else path).relative_to(DOCS).as_posix()


def _relinked(text: str, page: Path, linked: set[Path]) -> str:
    """The page's text, with its links leading into the site. Their targets are added to `linked`."""

    def moved(match: re.Match[str]) -> str:
        target = (page.parent / (match["path"] or "")).resolve()
        if not target.is_file():
            return match[0]  # Code, a notebook's picture, or a broken link that MkDocs will report.
        linked.add(target)
        return "](" + Path(os.path.relpath(_address(target), Path(_address(page)).parent)).as_posix()

    return CODE_OR_LINK.sub(moved, text)


def _api_entries(mark: re.Match[str]) -> str:
    """Directives for mkdocstrings: for the names that the mark lists, or else for the module's `__all__`."""
    module, listed = import_module(mark[1]), mark[2].split()
    entries = []
    for name in listed or module.__all__:
        member = getattr(module, name)
        if not callable(member):
            entries.append(f"### {mark[1]}.{name}\n\n`{member!r}`")
            continue
        heading = name if listed else f"{mark[1]}.{name}"
        options = f"heading: {heading}, toc_label: {name}"
        options += ", inherited_members: true" if name.endswith("Result") else ""
        entries.append(f"::: {member.__module__}.{member.__name__}\n    options: {{ {options} }}")
    return "\n\n".join(entries)


def _notebook_page(path: Path) -> tuple[str, dict[str, bytes]]:
    """Its Markdown, and its pictures by file name."""
    exporter = MarkdownExporter(raw_template=OUTPUTS_TEMPLATE)
    text, resources = exporter.from_notebook_node(nbformat.read(path, 4), {"unique_key": path.stem})
    title, body = text.lstrip().split("\n", 1)
    download = f'<p><a href="{path.name}" download>Download this notebook</a></p>'
    return f"{title}\n\n{download}\n{body}", resources["outputs"]


def _source_page(path: Path) -> str:
    text = path.read_text(encoding="utf-8")
    return f"# {path.relative_to(ROOT).as_posix()}\n\n````{path.suffix.lstrip('.')}\n{text}````\n"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    def add(address: str, content: str | bytes) -> None:
        if existing := files.get_file_from_path(address):
            files.remove(existing)
        files.append(File.generated(config, address, content=content))

    pages = {path: path.read_text(encoding="utf-8") for path in [*ROOT_PAGES, *DOCS.glob("*.md")]}
    for notebook in DOCS.glob("tutorials/*.ipynb"):
        pages[notebook], pictures = _notebook_page(notebook)
        for name, picture in pictures.items():
            add(f"tutorials/{name}", picture)

    with_tables = runpy.run_path(str(DOCS / "option_tables.py"))["with_tables_for_the_site"]
    pages[DOCS / "api.md"] = with_tables(pages[DOCS / "api.md"])

    linked: set[Path] = set()
    for path, text in pages.items():
        add(_address(path), API_MARK.sub(_api_entries, _relinked(text, path, linked)))
    for path in linked - pages.keys():
        if not path.is_relative_to(DOCS):
            add(_address(path), _source_page(path))
    return files
