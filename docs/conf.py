"""Build with: sphinx-build -W docs docs/_build"""

import mipenal

project, release = "mipenal", mipenal.__version__
author = copyright = "The mipenal developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]
html_theme = "furo"
default_role = "py:obj"
myst_heading_anchors = 3
autodoc_default_options = {"members": True, "show-inheritance": True}
autodoc_typehints = "none"
numpydoc_show_class_members = False
