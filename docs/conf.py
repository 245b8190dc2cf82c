"""Sphinx's settings. The pages are Markdown, so that they also read well as they stand."""

import sdpfilter

project, release = "sdpfilter", sdpfilter.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
myst_heading_anchors = 3
default_role = "literal"
autodoc_member_order = "bysource"
python_maximum_signature_line_length = 80
numpydoc_show_class_members = False
html_theme, html_title, html_show_copyright = "furo", "sdpfilter", False
