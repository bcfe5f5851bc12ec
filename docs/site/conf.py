"""Sphinx's settings for `make docs`. The navigation is in docs/index.md."""

import sys
from pathlib import Path

import modbus_aio

sys.path.insert(0, str(Path(__file__).parent))

project = html_title = "modbus_aio"
release = modbus_aio.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "reference"]

# The anchors that GitHub gives headings, so that one link works in both places.
myst_heading_anchors = 4
# Dashes only, so that quotes around a string stay those of Python.
smartquotes_action = "D"

# The docstrings mark code with single backticks, and describe several attributes in one entry.
default_role = "code"
napoleon_numpy_docstring = napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]
python_use_unqualified_type_names = True
python_maximum_signature_line_length = 100
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_copy_source = html_show_copyright = False


def setup(app):
    from pygments.lexers import TextLexer

    app.add_lexer("csv", TextLexer)
