"""The two ends of the declared ranges, for `make test-oldest` and `make test-newest`.

python requirements/versions.py oldest|newest   the path of that Python, among those found
python requirements/versions.py floors          a pin at the lowest version of each dependency
"""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))[
    "project"
]

_LAST_WITH_OLD_WHEELS = (3, 12)

# Numba needs a released CPython, and the tests need pip.
_PROBE = """import ensurepip, sys, sysconfig
assert sys.implementation.name == "cpython" and sys.version_info.releaselevel == "final"
assert not sysconfig.get_config_var("Py_GIL_DISABLED")
print(*sys.version_info[:2])"""


def floor(requirement: str) -> str:
    if not (found := re.search(r">=\s*([\d.]+)", requirement)):
        sys.exit(f"pyproject.toml: {requirement!r} needs a lowest version")
    return found[1]


def floors() -> list[str]:
    """The extras that need torch are left out."""
    extras = PROJECT["optional-dependencies"]
    declared = PROJECT["dependencies"] + extras["marl"] + extras["files"]
    if sys.version_info[:2] > _LAST_WITH_OLD_WHEELS:
        print("The lowest versions predate this Python; only Gymnasium is held.", file=sys.stderr)
        declared = [each for each in declared if each.startswith("gymnasium")]
    return [f"{re.split(r'[^A-Za-z0-9_.-]', each)[0]}=={floor(each)}" for each in declared]


def pythons() -> list[Path]:
    """This Python and the supported ones on PATH and under pyenv, oldest first."""
    pyenv = Path(os.environ.get("PYENV_ROOT", "~/.pyenv")).expanduser()
    least = tuple(map(int, floor(PROJECT["requires-python"]).split(".")))
    found = {sys.version_info[:2]: Path(sys.executable)}
    for folder in [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]:
        for path in folder.glob("python3.*"):
            if re.fullmatch(r"python3\.\d+", path.name) and (version := _version(path)) >= least:
                found.setdefault(version, path)
    return [found[version] for version in sorted(found)]


def _version(python: Path) -> tuple[int, ...]:
    """Empty for one that does not run, such as an inactive shim of pyenv."""
    try:
        answer = subprocess.run([python, "-I", "-c", _PROBE], capture_output=True, text=True)
    except OSError:
        return ()
    return () if answer.returncode else tuple(map(int, answer.stdout.split()))


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["floors"]:
            print(*floors(), sep="\n")
        case ["oldest"]:
            print(pythons()[0])
        case ["newest"]:
            print(pythons()[-1])
        case _:
            sys.exit(__doc__)
