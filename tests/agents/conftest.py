import shutil

import pytest

from dvoi_agents import train


@pytest.fixture(scope="session")
def _scalar_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scalar")
    train("scalar", folder, steps=130_000)
    return folder


@pytest.fixture
def scalar_run(_scalar_run, tmp_path):
    """A short, finished run that a test may change."""
    return shutil.copytree(_scalar_run, tmp_path / "run")
