import atexit
import doctest
import os
import shutil
import sys
import tempfile
import warnings
from importlib import import_module
from pathlib import Path

from docutils import nodes
from docutils.parsers.rst import Directive

import stingray_lagstats
from stingray_lagstats._cli.main import build_parser

sys.path.insert(0, str(Path(__file__).parent / "_ext"))
linkcode_resolve = import_module("source_links").linkcode_resolve

project = "stingray-lagstats"
release = stingray_lagstats.__version__
html_title = f"{project} {release}"
html_theme = "furo"
html_show_copyright = False
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.linkcode",
    "source_links",
    "numpydoc",
    "matplotlib.sphinxext.plot_directive",
    "pytest_doctestplus.sphinx.doctestplus",
]
exclude_patterns = ["_build"]
default_role = "py:obj"

add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
numpydoc_xref_param_type = True
numpydoc_xref_ignore = "all"
# Fixed addresses, so that the build needs no network.
ELSEWHERE = {
    "Quantity": "https://docs.astropy.org/en/stable/api/astropy.units.Quantity.html",
    "astropy.modeling.Model": "https://docs.astropy.org/en/stable/api/astropy.modeling.Model.html",
    "numpy.ndarray": "https://numpy.org/doc/stable/reference/generated/numpy.ndarray.html",
    "Lightcurve": "https://docs.stingray.science/en/stable/api.html#stingray.Lightcurve",
    "EventList": "https://docs.stingray.science/en/stable/api.html#stingray.events.EventList",
    "array_like": "https://numpy.org/doc/stable/glossary.html#term-array_like",
    "bool": "https://docs.python.org/3/library/functions.html#bool",
}
ELSEWHERE |= {
    name: f"https://docs.python.org/3/glossary.html#term-{name}"
    for name in ("sequence", "iterable", "iterator", "generator")
}
numpydoc_xref_aliases = {name: f"`{name} <{url}>`__" for name, url in ELSEWHERE.items()}
numpydoc_xref_aliases |= {name: f"~stingray_lagstats.{name}" for name in stingray_lagstats.__all__}
autosummary_generate = False

# The plot directive parses examples with doctest, which does not know these flags of doctestplus.
for flag in ("IGNORE_OUTPUT", "IGNORE_WARNINGS", "SHOW_WARNINGS"):
    doctest.register_optionflag(flag)
# stingray's own errors divide by a coherence that it has clipped to zero.
warnings.filterwarnings("ignore", "divide by zero", RuntimeWarning, r"stingray\.")
plot_include_source = True
plot_formats = [("png", 140)]
plot_html_show_formats = False
plot_html_show_source_link = False
plot_working_directory = tempfile.mkdtemp()
atexit.register(shutil.rmtree, plot_working_directory, ignore_errors=True)


class CommandHelp(Directive):
    """Shows a command's --help, so that the manual cannot fall behind it."""

    required_arguments = 1

    def run(self):
        os.environ["COLUMNS"] = "84"
        commands = build_parser()._subparsers._group_actions[0].choices
        text = commands[self.arguments[0]].format_help().split("\n\n", 1)[1]
        return [nodes.literal_block(text, text, language="text")]


def setup(app):
    app.add_directive("command-help", CommandHelp)
