"""The tutorial as it is stored. `make docs` runs it."""

import ast
import json
import re
from pkgutil import resolve_name

from tests.running import ROOT

CELLS = json.loads((ROOT / "docs/tutorial.ipynb").read_text("utf-8"))["cells"]
CODE = [cell for cell in CELLS if cell["cell_type"] == "code"]


def names_used(source):
    """The module and the name of each import, and of each attribute of something imported."""
    nodes = list(ast.walk(ast.parse(re.sub(r"(?m)^%.*", "", source))))  # without IPython's magics
    paths = {}
    for node in nodes:
        if isinstance(node, ast.Import):
            paths |= {each.asname or each.name: each.name for each in node.names}
        elif isinstance(node, ast.ImportFrom):
            paths |= {each.asname or each.name: f"{node.module}.{each.name}" for each in node.names}
            yield from ((node.module, each.name) for each in node.names)
    for node in nodes:
        if isinstance(node, ast.Attribute) and (owner := ast.unparse(node.value)) in paths:
            yield paths[owner], node.attr


def test_it_is_stored_without_outputs():
    assert all(cell["outputs"] == [] and cell["execution_count"] is None for cell in CODE)


def test_it_uses_only_public_names():
    source = "\n".join("".join(cell["source"]) for cell in CODE)
    ours = {(module, name) for module, name in names_used(source) if module.startswith("dvoi_")}
    assert {("dvoi_gym", "Loop"), ("dvoi_gym.plots.traces", "dvoi")} <= ours
    for module, name in ours:
        assert name in getattr(resolve_name(module), "__all__", ()), f"{module}.{name}"
    assert not re.search(r"\._", source)
