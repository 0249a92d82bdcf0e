"""Sphinx's settings, for .ci/manual.py."""

import re
from typing import Any, NoReturn

from docutils import nodes
from latex2mathml.converter import convert

import bayes_mgarch as bm
from bayes_mgarch.parts.base import Part

project, release = "bayes-mgarch", bm.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["**/.ipynb_checkpoints"]
html_theme = "furo"
html_title = project
html_static_path, html_css_files = ["static"], ["notebooks.css"]
html_show_copyright = html_copy_source = html_use_index = html_domain_indices = False

smartquotes = False  # a quoted option must survive being copied
html_math_renderer = "mathml"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"

default_role = "code"
add_module_names = False
toc_object_entries_show_parents = "hide"
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "undoc-members": True, "inherited-members": "object"}
napoleon_google_docstring = napoleon_use_param = napoleon_use_rtype = False
napoleon_use_ivar = True

# Outside `code`, these are mathematics in a docstring, and would be markup to Sphinx.
_MARKUP = re.compile(r"(`[^`]*`)|([|*]|(?<=\w)_(?!\w))")


def _escape(app: Any, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    is_code = False
    for i, line in enumerate(lines):
        is_code = line.lstrip().startswith(">>>") or (is_code and bool(line))
        if not is_code:
            lines[i] = _MARKUP.sub(lambda match: match[1] or f"\\{match[2]}", line)


def _skip(app: Any, what: str, name: str, obj: Any, skip: bool, options: Any) -> bool:
    """Leave out what comes from Python's own classes, and how the library drives a model's part."""
    owner = getattr(bm, app.env.docname.rpartition(".")[2], object)
    if isinstance(owner, type) and issubclass(owner, Part):
        return name not in ("first", "step") or owner is not bm.Custom
    bases = getattr(owner, "__mro__", ())
    return skip or any(name in vars(base) for base in bases if base.__module__ == "builtins")


def _mathml(writer: Any, node: nodes.Element) -> NoReturn:
    """Browsers draw this themselves, so that the site needs no network."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    writer.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (_mathml, None), (_mathml, None))
    app.connect("autodoc-process-docstring", _escape, priority=400)  # before Napoleon's markup
    app.connect("autodoc-skip-member", _skip)
