"""Sphinx configuration."""

from filutils import __version__

project = "filutils"
release = __version__
copyright = "2026, the filutils developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
exclude_patterns = ["_build"]
html_theme = "furo"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
default_role = "py:obj"
# A plain word in a type, such as "table", is no reference to the attributes of that name.
suppress_warnings = ["ref.python"]
