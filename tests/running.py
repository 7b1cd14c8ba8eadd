"""Run the examples as a user does, and read what they print."""

import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])


def output_of(done):
    assert done.returncode == 0, f"{done.args}\n{done.stdout[-2000:]}\n{done.stderr[-4000:]}"
    return done.stdout


def run(*command, cwd, env=None):
    """The standard output of a command that must succeed."""
    words = [str(word) for word in command]
    return output_of(
        subprocess.run(words, cwd=cwd, env=env, capture_output=True, text=True, timeout=600)
    )


def run_example(name, *arguments, cwd):
    return run(sys.executable, EXAMPLES / name, *arguments, cwd=cwd)


def score(output, name):
    """The cost and its half-width from an example's line "name: cost ± half-width"."""
    found = re.search(rf"^{name}: (\d+) ± (\d+)", output, re.MULTILINE)
    assert found, output
    return int(found[1]), int(found[2])
