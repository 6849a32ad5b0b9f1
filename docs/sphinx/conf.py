"""Sphinx's settings for `make docs`. The sources are the clone's own pages and demos, where they stand."""

import sys
from pathlib import Path

import firedrake_leak

sys.path.insert(0, str(Path(__file__).parent))
del sys.argv[1:]  # or PETSc would take them for its own

project = "firedrake-leak"
release = firedrake_leak.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode", "pages"]

root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/sphinx/api.rst", "demos/README.md", "demos/*.py"]
exclude_patterns = ["demos/*_figures.py", "demos/paper_shortcut.py"]
source_suffix = {".md": "markdown", ".rst": "restructuredtext", ".py": "markdown"}  # pages.py rewrites the demos

myst_enable_extensions = ["html_image"]
myst_heading_anchors = 4

default_role = "py:obj"
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"  # most would read Any, since Firedrake has no types
napoleon_custom_sections = [("Attributes", "params_style")]  # so that several names may share a description

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = html_css_files = ["wide.css"]
html_copy_source = html_show_copyright = False
