"""Find a scenario from whatever names it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from dvoi_gym.errors import ScenarioError
from dvoi_gym.scenario.documents import read_document
from dvoi_gym.scenario.messages import located
from dvoi_gym.scenario.scenario import Scenario

BUILTIN_NAMES = ("pendulum", "scalar", "fleet", "congested")
BUILTIN_FOLDER = Path(__file__).parent / "builtin"

ScenarioSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Scenario


def load_scenario(source: ScenarioSource) -> Scenario:
    """Load a built-in scenario by name, a TOML or JSON file, or a dict with a file's keys."""
    if isinstance(source, Scenario | Mapping):
        return Scenario.model_validate(source)
    path = BUILTIN_FOLDER / f"{source}.toml" if source in BUILTIN_NAMES else Path(source)
    with located(str(source)):
        if not path.is_file():
            raise ScenarioError("no such file")
        return Scenario.model_validate({"name": path.stem} | read_document(path))
