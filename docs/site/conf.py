"""Sphinx's settings. build.py gathers the pages, and runs Sphinx on them."""

import re
from typing import Any

from langevin_paper import __version__

project, author, release = "noisy-langevin", "the noisy-langevin developers", __version__
copyright = author
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinxcontrib.katex"]

nb_execution_mode = "off"  # the stored outputs are shown, and the tests check those
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
myst_dmath_double_inline = True

# Browsers draw MathML themselves, so the formulas need no fonts or style sheet from the network.
katex_options = 'output: "mathml",'
katex_css_path = "site.css"

default_role = "py:obj"
add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True, "inherited-members": "tuple, Exception"}

html_theme, html_title = "sphinx_book_theme", project
html_static_path = ["static"]
html_use_index = html_copy_source = html_show_copyright = False
html_show_search_summary = False  # a browser lets no page in a folder fetch another
html_theme_options = {
    "use_download_button": False,
    "use_fullscreen_button": False,
    "navbar_persistent": [],
}
html_context = {"default_mode": "light"}  # for which the figures are drawn


def _list_arguments(app: Any, what: str, name: str, _: Any, options: Any, lines: list[str]) -> None:
    """Our docstrings describe an argument in a line "name : text", which becomes a bullet."""
    text = "\n".join(lines).replace("Parameters\n----------\n", "")
    text = re.sub(r"(?m)^(\w+(?:, \w+)*) : ", r"*   **\1**: ", text)
    lines[:] = text.split("\n")


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", _list_arguments)
