from typing import NamedTuple

import pytest

from dvoi_cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def dvoi(capsys, monkeypatch):
    """Run the command in this process."""
    monkeypatch.setenv("COLUMNS", "200")

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run
