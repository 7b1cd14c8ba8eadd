"""The work tree as a wheel and as a git URL, installed in fresh virtual environments."""

import os
import shutil
import subprocess
import sys
import venv

import pytest

from tests.running import ROOT, run


class Installation:
    """A folder with a virtual environment, a home and a working directory of its own."""

    def __init__(self, folder, url):
        self.folder, self.url = folder, url
        self.bin, self.home, self.work = folder / "venv/bin", folder / "home", folder / "work"
        self.home.mkdir(), self.work.mkdir()
        kept = ("OMP_", "OPENBLAS_", "LD_", "LANG", "LC_")
        self.environment = {
            name: value for name, value in os.environ.items() if name.startswith(kept)
        }
        self.environment |= {"HOME": str(self.home), "PATH": f"{self.bin}:{os.environ['PATH']}"}
        venv.create(folder / "venv", symlinks=True)
        self.install()

    def install(self, extras=""):
        pip = [sys.executable, "-m", "pip", "--python", self.bin / "python", "install"]
        pins = ["--constraint", ROOT / "requirements/dev.txt"]
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        wanted = f"dvoi-gym{extras} @ {self.url}"
        run(*pip, "--quiet", "--no-compile", *pins, wanted, cwd=self.work, env=environment)

    def run(self, *command):
        return subprocess.run(
            [str(word) for word in command],
            cwd=self.work,
            env=self.environment,
            capture_output=True,
            text=True,
            timeout=600,
        )


@pytest.fixture(scope="session")
def repository(tmp_path_factory):
    """What a commit of the work tree would hold, as a repository elsewhere."""
    folder = tmp_path_factory.mktemp("repository")
    listed = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in listed.split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    settings = ["user.name=test", "user.email=test@example.invalid", "commit.gpgsign=false"]
    git = ["git", *(word for setting in settings for word in ("-c", setting))]
    for command in (["init"], ["add", "."], ["commit", "-m", "The work tree"]):
        run(*git, *command, cwd=folder)
    return folder


@pytest.fixture(scope="session")
def from_wheel(repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    # This builds the wheel from the source distribution, and so checks that too.
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, cwd=repository)
    (wheel,) = folder.glob("*.whl")
    yield Installation(folder, wheel.as_uri())
    shutil.rmtree(folder)  # pytest would keep a gigabyte of torch for three more runs


@pytest.fixture
def compiled_wheel(from_wheel):
    """With the checkout's builds of the simulator, which it loads only if its sources are equal."""
    (kernel,) = from_wheel.folder.glob("venv/lib/*/site-packages/dvoi_gym/simulator/kernel")
    (kernel / "__pycache__").mkdir(exist_ok=True)
    for build in ROOT.glob("dvoi_gym/simulator/kernel/__pycache__/*.nbc"):
        shutil.copy(build, kernel / "__pycache__")
    return from_wheel


@pytest.fixture(scope="session")
def from_git(repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("git")
    # Older versions of pip refuse a URL with no host.
    yield Installation(folder, repository.as_uri().replace("file://", "git+file://localhost"))
    shutil.rmtree(folder)
