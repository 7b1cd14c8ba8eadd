"""Read and write TOML and JSON."""

import json
import tomllib
from pathlib import Path
from typing import Any


def read_document(path: Path) -> Any:
    text = path.read_text(encoding="utf-8")
    return json.loads(text) if path.suffix == ".json" else tomllib.loads(text)


def write_document(path: Path, data: dict[str, Any]) -> None:
    import tomli_w

    text = json.dumps(data) if path.suffix == ".json" else tomli_w.dumps(data)
    path.write_text(text, encoding="utf-8")
