"""Sphinx settings. The build uses no network unless DIPSMOOTH_DOC_LINKS=1."""

import os
import warnings

import mne_dipsmooth

project = "mne-dipsmooth"
author = "The mne-dipsmooth developers"
copyright = author
release = mne_dipsmooth.__version__

extensions = [
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.intersphinx",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]

html_theme = "pydata_sphinx_theme"
html_title = project
html_show_sourcelink = False
# The theme's own menu drops the captions of the sections, so the sidebar lists them.
html_theme_options = {"navbar_center": []}
html_sidebars = {"**": ["sections.html"]}
templates_path = ["_templates"]

autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types, with shapes and units
autosummary_generate = False
numpydoc_show_class_members = False

intersphinx_timeout = 10
intersphinx_mapping = {}
if os.environ.get("DIPSMOOTH_DOC_LINKS") == "1":
    intersphinx_mapping = {
        "matplotlib": ("https://matplotlib.org/stable", None),
        "mne": ("https://mne.tools/stable", None),
        "numpy": ("https://numpy.org/doc/stable", None),
        "python": ("https://docs.python.org/3", None),
    }

sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "auto_tutorials",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "remove_config_comments": True,
    "download_all_examples": False,
    "write_computation_times": False,
}
warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")
