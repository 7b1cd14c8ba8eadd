"""Fit autodoc to our docstrings, which are Markdown with Google's sections."""

import importlib
import inspect
import re
import textwrap

from myst_parser.parsers.sphinx_ import MystParser
from pydantic import BaseModel
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective, new_document

_SECTION = re.compile(r"^(Args|Attributes|Raises|Returns):\n((?: {4}.*\n)+)", re.MULTILINE)
# autodoc spells out each alias of a type.
_SHORTER = {
    r"ndarray\[(?:tuple\[[^]]*\]|[~\w.]+), [~\w.]*dtype\[[^]]*\]\]": "ndarray",
    r"[~\w.]*Buffer \|.*?_NestedSequence\[[\w |]*\]": "ArrayLike",
    r"str \| \S*PathLike\[str\] \| \S*Mapping\[str, \S*Any\] \| (\S*Scenario)": r"\1 | str | dict",
    "<factory>": "...",
}


class Markdown(SphinxDirective):
    has_content = True

    def run(self):
        document = new_document(self.get_source_info()[0], self.state.document.settings)
        MystParser().parse("\n".join(self.content), document)
        return document.children


def _as_list(section):
    entries = re.sub(r"(?m)^(\*{0,2}\w+(?:, \w+)*):", r"- `\1`:", textwrap.dedent(section[2]))
    return f"## {section[1]}\n\n{entries}"


def _as_markdown(app, kind, name, member, options, lines):
    if text := "\n".join(lines).strip():
        text = _SECTION.sub(_as_list, text + "\n")
        text = re.sub(r"(?m)^## (.*)", r"```{rubric} \1\n```", text)
        lines[:] = [".. markdown::", "", *textwrap.indent(text, "   ").splitlines(), ""]


def _short_signature(app, kind, name, member, options, *parts):
    if inspect.isclass(member) and issubclass(member, BaseModel):
        return "(...)", None  # pydantic lists what is stored, which is not what may be given
    for pattern, short in _SHORTER.items():
        parts = tuple(part and re.sub(pattern, short, part) for part in parts)
    return parts


def _is_foreign(app, kind, name, member, skip, options):
    """What a class inherits from another library is that library's to describe."""
    member = getattr(member, "fget", None) or getattr(member, "func", member)  # of a property
    if inspect.isroutine(member) or inspect.isdatadescriptor(member):
        return skip or not (getattr(member, "__module__", None) or "").startswith("dvoi_")
    return skip


def _check_public_names(app, environment):
    """autodoc passes over a name that has no docstring, without a word."""
    python = environment.domains["py"]
    for module in map(importlib.import_module, python.modules):
        for name in module.__all__:
            if f"{module.__name__}.{name}" not in python.objects:
                logging.getLogger(__name__).warning(
                    "%s.%s is public, but has no docstring or is not in docs/api",
                    module.__name__,
                    name,
                )


def setup(app):
    app.add_directive("markdown", Markdown)
    app.connect("autodoc-process-docstring", _as_markdown)
    app.connect("autodoc-process-signature", _short_signature)
    app.connect("autodoc-skip-member", _is_foreign)
    app.connect("env-check-consistency", _check_public_names)
