"""Sphinx's settings for the manual. Build it with `python3 bootstrap.py sphinx-build docs build/manual`."""

import sys
from pathlib import Path

import ddlang

sys.path.insert(0, str(Path(__file__).parent / "site"))

project = "ddlang"
version = release = ddlang.__version__
extensions = ["myst_parser", "plain_pages"]

# Headings get the anchors that they have on GitHub, and `--flag` keeps its two hyphens.
myst_heading_anchors = 4
smartquotes = False
highlight_language = "text"
# Some examples hold mistakes on purpose.
suppress_warnings = ["misc.highlighting_failure"]

html_theme = "furo"
html_title = "ddlang"
html_static_path = ["site/static"]
html_css_files = ["manual.css"]
html_show_copyright = html_copy_source = html_use_index = False
# A browser may not fetch the pages to quote from when the site is read from a folder.
html_show_search_summary = False
html_theme_options = {"top_of_page_buttons": []}
