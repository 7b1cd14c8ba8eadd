"""What messages and tables share: where a mistake is, what was meant, and users' text."""

import reprlib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from dvoi_gym.support.errors import ScenarioError, ScenarioWarning


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put a file, table or key in front of any ScenarioError raised inside."""
    try:
        yield
    except ScenarioError as error:
        raise ScenarioError(f"{place}: {error}") from None


@contextmanager
def refusing(message: str, *kinds: type[Exception]) -> Iterator[None]:
    """Turn a library's errors of these kinds into a ScenarioError. `{}` stands for their cause."""
    try:
        yield
    except ScenarioError:
        raise
    except kinds as error:
        raise ScenarioError(message.format(getattr(error, "strerror", None) or error)) from None


def warn(message: str) -> None:
    warnings.warn(message, ScenarioWarning, stacklevel=2)


def shown(value: object) -> str:
    """A user's value, short enough for one line and with control characters escaped."""
    shortener = reprlib.Repr()
    shortener.maxstring = shortener.maxother = 70
    shortener.maxlevel = 2
    try:
        return shortener.repr(value)
    except ValueError:  # Python refuses to print an integer of thousands of digits
        return "a very long number"


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The nearest match for a misspelt word, or else the choices."""
    import difflib

    by_folded = {choice.casefold(): choice for choice in choices}
    if close := difflib.get_close_matches(word[:200].casefold(), by_folded, n=1):
        return f"did you mean {by_folded[close[0]]!r}?"
    names = list(by_folded.values())
    return "choose from " + ", ".join(map(repr, names[:20])) + (", …" if names[20:] else "")


def cause_of(error: Exception) -> str:
    return (getattr(error, "strerror", None) or str(error)).partition("\n")[0]


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def printable(text: str) -> str:
    """A path as typed, with anything that a terminal would act on escaped."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text[:500])
