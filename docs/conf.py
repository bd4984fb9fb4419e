"""Builds the manual into a site: `sphinx-build -W docs site`."""

import re

from station.version import VERSION

project, release = "vt-station", VERSION
extensions = ["myst_parser", "sphinx.ext.autodoc"]
html_theme, html_title = "furo", f"vt-station {VERSION}"
html_show_copyright = html_show_sourcelink = False
myst_heading_anchors = 3
smartquotes = False  # they would turn the two hyphens of an option into a dash
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"  # the signatures stay short enough to read

SECTION = re.compile(r"^## (.*)\n\n((?:- .*\n)+)", re.MULTILINE)


def with_navigation(_app, name, source):
    """The index stays a plain page of links, and the site's navigation is made from those."""
    if name == "index":
        source[0] = source[0].replace("../CHANGELOG.md", "changelog.md")
        for caption, items in SECTION.findall(source[0]):
            pages = "\n".join(re.findall(r"^- \[.*?\]\((.*?)\)", items, re.MULTILINE))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


def setup(app):
    app.connect("source-read", with_navigation)
