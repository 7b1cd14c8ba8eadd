import re
import shlex

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dvoi_gym.support.shell import command_line

WORDS = st.lists(st.text(" ab\\/'\"%&|<>^()=,;é", max_size=8), min_size=1, max_size=3)


def through_cmd(line):
    """What cmd.exe passes on, where the variables a and b are set."""
    assert not re.search("%[ab]%", line), "a variable is expanded"
    passed, quoted, letters = "", False, iter(line)
    for letter in letters:
        quoted ^= letter == '"'
        assert quoted or letter not in "&|<>()", "the command is cut"
        passed += next(letters) if letter == "^" and not quoted else letter
    return passed


def arguments_of(line):
    """By Microsoft's rules for the arguments of a C program, such as Python."""
    words, word, quoted = [], None, False
    while line:
        slashes, letter = re.match(r"(\\*)(.?)", line).groups()
        line = line[len(slashes + letter) :]
        if letter == '"':
            word = (word or "") + slashes[: len(slashes) // 2]
            if len(slashes) % 2:
                word += '"'
            elif quoted and line.startswith('"'):
                word, line = word + '"', line[1:]
            else:
                quoted = not quoted
        elif letter == " " and not quoted:
            words, word = [*words, (word or "") + slashes], None
        else:
            word = (word or "") + slashes + letter
    return [*words, word]


@given(WORDS)
def test_each_shell_gives_the_words_back(words):
    assert shlex.split(command_line(words, windows=False)) == words
    assert arguments_of(through_cmd(command_line(words, windows=True))) == words


@pytest.mark.parametrize(
    ("word", "quoted"),
    [
        (r".\runs\first", r".\runs\first"),
        (r"C:\My plants\crane.toml", r'"C:\My plants\crane.toml"'),
        ("R&D\\", r'"R&D\\"'),
        ("dvoi-gym[train]", '"dvoi-gym[train]"'),
        ("5%a%b", '"5"^%"a"^%"b"'),
    ],
)
def test_words_for_cmd(word, quoted):
    assert command_line(["dvoi", word], windows=True) == f"dvoi {quoted}"
