"""Sphinx settings. The build needs no network and runs no notebook."""

import shutil
from importlib.metadata import version as installed_version
from pathlib import Path

HERE = Path(__file__).parent
shutil.rmtree(HERE / "tutorials", ignore_errors=True)  # an earlier copy may hold notebooks since renamed
shutil.copytree(HERE.parent / "tutorials", HERE / "tutorials")

project = "cnblocks"
author = "The cnblocks developers"
copyright = f"2026, {author}"
release = installed_version(project)

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "**/.ipynb_checkpoints"]
nb_execution_mode = "off"
myst_heading_anchors = 3
default_role = "literal"
autodoc_typehints = "none"
napoleon_custom_sections = ["Returns"]  # as prose, since they list the slots written
napoleon_google_docstring = False

html_theme = "sphinx_book_theme"
html_title = project
