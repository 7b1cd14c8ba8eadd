"""Equations become MathML as the site is built, so a browser needs no script and no network."""

import shutil
from importlib.metadata import distribution

from docutils import nodes
from math_core import LatexError, LatexToMathML
from sphinx.util import logging

_CONVERTER = LatexToMathML(fancy_error=False, allow_unreliable_rendering=True)
_FONT = "ziamath/fonts/STIXTwoMath-Regular.ttf"


def _write(translator, node):
    block = isinstance(node, nodes.math_block)
    try:
        mathml = _CONVERTER.convert_with_local_state(node.astext(), displaystyle=block)
    except LatexError as error:
        logging.getLogger(__name__).warning("%s, in %s", error, node.astext(), location=node)
    else:
        translator.body.append(f'<div class="equation">{mathml}</div>' if block else mathml)
    raise nodes.SkipNode


def _copy_font(app, error):
    """Brackets stretch only in a font made for mathematics, which not every system has."""
    if not error:
        shutil.copy(distribution("ziamath").locate_file(_FONT), app.outdir / "_static")


def setup(app):
    app.add_html_math_renderer("mathml", (_write, None), (_write, None))
    app.connect("build-finished", _copy_font)
