"""How Sphinx builds the manual: `make docs`. Nothing here needs the network."""

import re
from typing import Any

from sphinx.application import Sphinx

from darkexp_hpc import __version__

project = "darkexp_hpc"
release = __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinxarg.ext"]

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
highlight_language = "none"  # an indented block holds formulas
myst_heading_anchors = 3
smartquotes_action = "q"  # or --flag would get a dash

# The worked example runs afresh in a scratch folder whenever it is built.
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 300
nb_output_stderr = "remove"  # progress

default_role = "py:obj"
add_module_names = False
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"


def keep_bars(app: Sphinx, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    """In a docstring |W| is an absolute value, and not a substitution."""
    lines[:] = [line.replace("|", r"\|") for line in lines]


def keep_arguments(app: Sphinx, page: str, source: list[str]) -> None:
    """In a page L[f](s) is a formula, and not a link."""
    source[0] = re.sub(r"]\((\w)\)", r"\\](\1)", source[0])


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", keep_bars)
    app.connect("source-read", keep_arguments)
