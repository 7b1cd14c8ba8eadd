"""The file that `dvoi new` writes."""

import os
import tomllib
from pathlib import Path

from dvoi_gym.scenario.files.documents import document_text
from dvoi_gym.support.errors import ScenarioError
from dvoi_gym.support.messages import located, printable, refusing


def write_starter(path: Path) -> None:
    """Write a small scenario to edit, with comments unless it is JSON. Never overwrites."""
    text = Path(__file__).with_suffix(".toml").read_text(encoding="utf-8")
    with located(printable(str(path))):
        if os.path.lexists(path):
            raise ScenarioError("already exists and was left as it is; choose another name")
        if path.suffix.lower() != ".toml":
            text = document_text(path, tomllib.loads(text))
        with refusing("cannot be written: {}", OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("x", encoding="utf-8") as file:
                file.write(text)
