"""How `make docs` builds the manual's site.

The pages are plain Markdown that reads well in the repository, so what only the site needs is
added here: the contents, taken from the links in index.md, and the reference, from `__all__`.
"""

import importlib
import inspect
import re
from collections import defaultdict
from pathlib import Path

from sphinx.application import Sphinx

import fastepi

DOCS = Path(__file__).parent
PUBLIC_MODULES = ("fastepi", "fastepi.plot", "fastepi.kernels")
# A name in `fastepi` stands on the first page whose prefix fits the module that defines it.
REFERENCE_PAGES = {
    "fastepi.verbs": "Verbs",
    "fastepi.systems.published": "Published systems",
    "fastepi.systems": "Your own models and responses",
    "fastepi.parameters": "Axes, coefficients and schedules",
    "fastepi.results": "Flags in results",
    "fastepi": "Mathematics and draws",
}

project = "fastepi"
release = fastepi.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",  # the site loads nothing from the network
]
exclude_patterns = ["_build"]
templates_path = ["_templates"]
default_role = "py:obj"  # `simulate` in a docstring is a link
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"  # the docstrings say it in words
autodoc_member_order = "bysource"
autosummary_generate = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_title = "fastepi"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_sidebars = {"**": ["contents.html"]}
html_show_copyright = False
html_show_sourcelink = False
html_theme_options = {"navbar_center": [], "show_toc_level": 2}


def reference() -> dict[str, list[str]]:
    """The full names on each page of the reference."""
    pages: dict[str, list[str]] = defaultdict(list, {t: [] for t in REFERENCE_PAGES.values()})
    for module in map(importlib.import_module, PUBLIC_MODULES):
        for name in sorted(getattr(module, "__all__", ()), key=str.lower):
            thing = getattr(module, name)
            if callable(thing):
                title = page_of(thing.__module__) if module is fastepi else module.__name__
                pages[title].append(f"{module.__name__}.{name}")
    return {title: names for title, names in pages.items() if names}


def page_of(module: str) -> str:
    return next(title for prefix, title in REFERENCE_PAGES.items() if module.startswith(prefix))


def reference_page(title: str, names: list[str]) -> str:
    lines = [title, "=" * len(title), "", ".. currentmodule:: fastepi", ""]
    lines += [".. autosummary::", "   :nosignatures:", ""]
    lines += [f"   ~{name.removeprefix('fastepi.')}" for name in names]
    for name in names:
        module, _, short = name.rpartition(".")
        if inspect.isclass(getattr(importlib.import_module(module), short)):
            lines += ["", f".. autoclass:: {name}", "   :members:"]
        else:
            lines += ["", f".. autofunction:: {name}"]
    return "\n".join(lines) + "\n"


def file_name(title: str) -> str:
    return "reference/" + re.sub(r"\W+", "-", title.lower())


def write_reference(app: Sphinx) -> None:
    folder = DOCS / "reference"
    folder.mkdir(exist_ok=True)
    for stale in folder.glob("*.rst"):
        stale.unlink()
    for title, names in reference().items():
        (DOCS / f"{file_name(title)}.rst").write_text(reference_page(title, names), "utf-8")


def contents(index: str) -> str:
    """Each table of pages in index.md, under its heading. A page in none of them comes last."""
    parts = {}
    for section in re.split(r"^#+ ", index, flags=re.MULTILINE)[1:]:
        heading = section.splitlines()[0]
        parts[heading] = re.findall(r"^\|.*? \[.*?\]\(([\w-]+)\.md\)", section, re.MULTILINE)
    listed = {"index"}.union(*parts.values())
    parts["More"] = sorted({page.stem for page in DOCS.glob("*.md")} - listed)
    parts["Reference"] = [file_name(title) for title in reference()]
    return "".join(
        "\n".join(["", "```{toctree}", ":hidden:", f":caption: {heading}", *pages, "```", ""])
        for heading, pages in parts.items()
        if pages
    )


def without_outer_links(page: str) -> str:
    """The site holds only docs/, so a link to elsewhere in the repository becomes its text.

    A link to nothing is left for Sphinx to complain of.
    """

    def text(link: re.Match[str]) -> str:
        return link["text"] if (DOCS / link["path"]).exists() else link[0]

    return re.sub(r"(?<!!)\[(?P<text>[^][]+)\]\((?P<path>\.\./[^)#]*)[^)]*\)", text, page)


def adapt_page(app: Sphinx, name: str, source: list[str]) -> None:
    source[0] = without_outer_links(source[0])
    if name == "index":
        source[0] += contents(source[0])


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_reference)
    app.connect("source-read", adapt_page)
