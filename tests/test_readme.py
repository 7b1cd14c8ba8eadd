"""The code on these pages runs, top to bottom, in one empty folder.

- Python blocks share their variables, as in a notebook.
- Of `sh` blocks, the lines that start with `dvoi ` run. Training is cut short.
- A block whose first line is a comment with a file's name, such as `# plant.toml`, is saved there.
"""

import os
import re
import sys
import textwrap
from pathlib import Path

import pytest

from tests.running import ROOT, run

BLOCK = re.compile(r"^ *```(\w*)[^\n]*\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# ([\w-]+\.(?:py|toml))\n")
FEW_STEPS = 4096


def run_page(text, folder):
    """Returns how many Python blocks and commands ran."""
    script, count = [], 0
    for language, indented in BLOCK.findall(text):
        code = textwrap.dedent(indented)
        if name := FILE_NAME.match(code):
            script.append(f"__import__('pathlib').Path({name[1]!r}).write_text({code!r}, 'utf-8')")
        if language == "python":
            statements = [f"exec(compile({code!r}, {f'<block {count + 1}>'!r}, 'exec'))"]
        elif language == "sh":
            shells = (["bash", "-o", "pipefail", "-c", line] for line in commands(code))
            statements = [f"__import__('subprocess').run({each!r}, check=True)" for each in shells]
        else:
            continue
        assert not re.search(r"\bray\b", "".join(statements)), "Ray runs only in tests/heavy"
        script, count = script + statements, count + len(statements)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    run(sys.executable, "-c", "\n".join(script), cwd=folder, env=os.environ | {"PATH": path})
    return count


def commands(code):
    for line in code.replace("\\\n", " ").splitlines():
        if line.startswith("dvoi "):
            line = re.sub(r" --steps[ =]\S+", "", line)
            yield re.sub(r"\bdvoi (train|sweep)\b", rf"\g<0> --steps {FEW_STEPS}", line)


@pytest.mark.parametrize("page", ["README.md", "docs/integrations.md"])
def test_the_code_on_a_page_runs(page, tmp_path):
    assert run_page((ROOT / page).read_text("utf-8"), tmp_path) > 0, f"{page} has no code"


def test_commands_are_joined_picked_and_shortened():
    code = "make demo\ndvoi train fleet \\\n--steps 9000000 --out run\ndvoi list  # dvoi\n"
    assert [line.split() for line in commands(code)] == [
        ["dvoi", "train", "--steps", "4096", "fleet", "--out", "run"],
        ["dvoi", "list", "#", "dvoi"],
    ]


@pytest.mark.parametrize(
    ("page", "message"),
    [
        ("```python\nx = 0\n```\n```python\n1 / x\n```", "ZeroDivisionError"),
        ("```sh\ndvoi --no-such-option | cat\n```", "exit status 2"),
    ],
)
def test_a_broken_block_fails(page, message, tmp_path):
    with pytest.raises(AssertionError, match=message):
        run_page(page, tmp_path)
