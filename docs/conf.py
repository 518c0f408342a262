"""Sphinx's settings for the manual. docs/testing.md says how to build it.

The pages are plain Markdown, so that they read well in a repository browser too. The functions
below derive from them what only a site needs. pytest imports this file, also where Sphinx is not
installed, so it imports nothing of Sphinx's.
"""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xpinv

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
LINK = re.compile(r"(?<!!)\[(?P<text>[^][]+)\]\((?P<path>[\w./-]+)(?P<anchor>#[\w.-]+)?\)")

project = "xpinv"
release = xpinv.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["build"]

myst_heading_anchors = 4
highlight_language = "none"  # A block without a language is a formula.
smartquotes_action = "D"  # Dashes only, so that the three dots of a shape stay three.

default_role = "py:obj"  # In a docstring, a public name in backticks becomes a link.
autodoc_typehints = "none"  # Most are Any or a private alias. The docstrings say what is taken.
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_param = False  # Parameters that share a description stay on one line.
napoleon_use_rtype = False
napoleon_attr_annotations = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"xpinv {release}"
html_copy_source = False
html_show_copyright = False
html_domain_indices = False

# Furo's column is too narrow for examples of 100 characters, and for the tables of figures.
STYLE = """<style>
@media (min-width: 67em) {
  body .content { width: 58em; min-width: 0; }
  body .main { min-width: 0; }
  body .sidebar-drawer { width: calc(50% - 32em); flex-shrink: 0; }
  body .toc-drawer { flex-shrink: 0; }
}
body table.docutils { font-size: 0.875em; margin-left: 0; }
body table.docutils :is(th, td) { text-align: left; vertical-align: top; }
body table.docutils code { font-size: 0.9em; }
body table.docutils:has(th:nth-child(12)) { font-size: 0.75em; }
body table.docutils:has(th:nth-child(12)) :is(th, td) { padding: 0; font-weight: normal; }
</style>"""


def navigation(page: str, text: str) -> str:
    """Return hidden toctrees of the pages that the front page or the reference lists."""
    if page == "index":
        sections = re.findall(r"^## (.+)\n((?:(?!## ).*\n)*)", text, re.MULTILINE)
        groups = {
            f":caption: {title}": re.findall(r"^\| \[(.+?)\]\((\S+)\.md\)", body, re.MULTILINE)
            for title, body in sections
        }
    elif page == "reference":
        names = dict.fromkeys(re.findall(r"\]\((reference/\S+)\.md", text))
        groups = {"": [("", name) for name in names]}
    else:
        return ""
    lines = []
    for caption, links in groups.items():
        entries = [f"{title} <{name}>" if title else name for title, name in links]
        lines += ["", "```{toctree}", ":hidden:", caption, "", *entries, "```"] if links else []
    return "\n".join(lines)


def file_outside(page: str, link: re.Match[str]) -> Path | None:
    """Return the file that a link names, if that is in the repository but not in the manual."""
    path = ((DOCS / page).parent / link["path"]).resolve()
    is_outside = path.is_relative_to(ROOT) and not path.is_relative_to(DOCS)
    return path.relative_to(ROOT) if is_outside and path.is_file() else None


def adapt_page(app: Any, page: str, source: list[str]) -> None:
    """Point links at the site's own pages, and add the navigation."""

    def for_the_site(link: re.Match[str]) -> str:
        if (link["anchor"] or "").startswith("#xpinv."):
            return f"[{link['text']}]({link['anchor']})"
        if path := file_outside(page, link):
            address = Path(os.path.relpath(f"source/{path}.html", Path(page).parent))
            return f'<a class="reference internal" href="{address.as_posix()}">{link["text"]}</a>'
        return link[0]

    text = LINK.sub(for_the_site, source[0])
    # doctest needs a blank line at the end of an example, and readers do not.
    text = re.sub(r"\n\n```\n(?=\n|\Z)", "\n```\n\n", text)
    source[0] = text + navigation(page, source[0])


def source_pages(app: Any) -> Iterator[tuple[str, dict[str, str], str]]:
    """Yield a page for each source file that the manual links to."""
    paths = {
        file_outside(page, link)
        for page in app.env.found_docs
        for link in LINK.finditer((DOCS / f"{page}.md").read_text("utf-8"))
    }
    for path in filter(None, paths):
        language = {".py": "python", ".md": "markdown"}.get(path.suffix, "none")
        code = app.builder.highlighter.highlight_block((ROOT / path).read_text("utf-8"), language)
        name = path.as_posix()
        yield f"source/{name}", {"title": name, "body": f"<h1>{name}</h1>{code}"}, "page.html"


def search_page(app: Any) -> Iterator[tuple[str, dict[str, str], str]]:
    """Yield the site's search as find.html, since search.html is the page of search.md."""
    app.builder.search = False  # The index is made by now. This only stops Sphinx's own page.
    yield "find", {}, "search.html"


def hide_constructor(app: Any, kind: str, name: str, *_: Any) -> tuple[str, None] | None:
    """Show no signature for the classes that only xpinv's own functions make."""
    is_result = kind == "class" and name.removeprefix("xpinv.") in xpinv.__all__
    return ("", None) if is_result else None


def adapt_theme(app: Any, page: str, template: str, context: dict[str, Any], *_: Any) -> None:
    """Add our style, and send the search box to `search_page`."""
    pathto = context["pathto"]
    context["pathto"] = lambda name, *arguments, **keywords: pathto(
        "find" if name == "search" else name, *arguments, **keywords
    )
    context["metatags"] = context.get("metatags", "") + STYLE


def setup(app: Any) -> None:
    app.connect("source-read", adapt_page)
    app.connect("html-collect-pages", source_pages)
    app.connect("html-collect-pages", search_page)
    app.connect("html-page-context", adapt_theme)
    app.connect("autodoc-process-signature", hide_constructor)
