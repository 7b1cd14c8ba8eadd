"""The one place where a user's file becomes bytes, and bytes become text."""

import codecs
import re
import stat
from pathlib import Path
from typing import NamedTuple

from dvoi_gym.scenario import limits
from dvoi_gym.support.errors import ScenarioError

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Decoded(NamedTuple):
    text: str
    guessed: bool
    """The file is not Unicode, and Windows-1252 was assumed."""


def read_bytes(path: Path, limit: int = limits.FILE_BYTES) -> bytes:
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise ScenarioError("is a folder or a device; name a file")
        if (size := path.stat().st_size) <= limit:
            with path.open("rb") as file:
                size = len(data := file.read(limit + 1))
    except FileNotFoundError:
        raise ScenarioError("no such file; check the path") from None
    except ScenarioError:
        raise
    except (OSError, ValueError) as error:
        raise ScenarioError(f"cannot be read: {getattr(error, 'strerror', error)}") from None
    if size > limit:
        raise ScenarioError(
            f"the file's size is over the limit of {limit // 2**20} MiB; "
            "keep only what the scenario needs"
        )
    return data


def read_text(path: Path, limit: int = limits.FILE_BYTES) -> Decoded:
    """The file's text with plain line ends, in whichever encoding it was saved."""
    data = read_bytes(path, limit)
    encoding = _unicode_encoding(data)
    try:
        text, guessed = data.decode(encoding), False
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise ScenarioError(
                f"is not text, or is damaged {encoding.upper()}; save it as UTF-8 text"
            ) from None
        text, guessed = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace"), True
    # Joined files keep their marks, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise ScenarioError("is not a text file; save it as UTF-8 text")
    return Decoded(re.sub(r"\r\r?\n|\r", "\n", text), guessed)


def _unicode_encoding(data: bytes) -> str:
    for mark, encoding in BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 still shows: mostly ASCII text has a zero in every other byte.
    even, odd = data[:400:2], data[1:400:2]
    if 2 * odd.count(0) > len(odd):
        return "utf-16-le"
    if 2 * even.count(0) > len(even):
        return "utf-16-be"
    return "utf-8"


def looks_western(text: str) -> bool:
    """Whether Windows-1252 made sense of it. Other code pages give symbols or runs of accents."""
    foreign = re.findall(r"[^\x00-\x7f]+", text)
    return all(
        len(run) < 3 and all(letter.isalpha() or letter in "°²³€–—’−\xa0" for letter in run)
        for run in foreign
    )
