"""Commands for a user to paste."""

import os
import re
import shlex
from collections.abc import Iterable

_PLAIN_FOR_CMD = re.compile(r"[\w@+:./\\-]+")


def command_line(words: Iterable[str], windows: bool = os.name == "nt") -> str:
    """The words as one line, quoted for this system's shell: cmd.exe, or a POSIX one."""
    return " ".join(map(_quoted_for_cmd if windows else shlex.quote, words))


def _quoted_for_cmd(word: str) -> str:
    if _PLAIN_FOR_CMD.fullmatch(word):
        return word
    # cmd.exe expands %NAME% even between quotes, and takes ^ for an escape only outside them.
    return "^%".join(_in_double_quotes(part) for part in word.split("%"))


def _in_double_quotes(text: str) -> str:
    # Windows programs halve the backslashes before a quote, and read "" as one quote.
    return '"' + re.sub(r'(\\+)(?="|\Z)', r"\1\1", text).replace('"', '""') + '"'
