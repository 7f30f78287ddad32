"""Sphinx settings. `make docs` builds the site."""

import sys
from pathlib import Path

import atp

sys.path.insert(0, str(Path(__file__).parent))

project, release = "ATP", atp.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "generated_reference"]

myst_heading_anchors = 3
smartquotes = False  # They would turn the -- of a flag into a dash.
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
# As parameters are, since several attributes may share one description.
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"ATP {release}"
html_show_copyright = False
