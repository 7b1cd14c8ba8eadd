"""The output of ping, read by its numbers and marks, since its words depend on the language."""

import re
from itertools import pairwise

import numpy as np

from dvoi_gym.scenario.log import Log, gaps_in
from dvoi_gym.support.arrays import Flags, Integers
from dvoi_gym.support.errors import ScenarioError

# Linux, macOS and BusyBox number their packets, in 16 bits.
_HEADER = re.compile(r"PING6?[ (].*\).*")
_NUMBER = re.compile(r"[sr]eq[= ](\d{1,5})\b( (?:ident=\d+ )?(?:ttl|hlim)=(?!.*CHECKSUM))?")
_SUMMARY = re.compile(r"--- .* ---\s+(\d{1,12})\D+(\d{1,12})")
_FROM_ZERO = re.compile(r"PING6\(|PING .*: \d+ data")
_COUNTER, _LATEST = 2**16, 2**12

# Windows writes one line for each packet.
_WINDOWS_HEADER = re.compile(r"(?i)(?m)^.{0,30}ping.{1,400}\s\d+ [^\d\n]{1,40}:[ \t]*$")
_WINDOWS_REPLY = re.compile(r"[=<]\d+ ?ms\b| TTL=\d")
_WINDOWS_PACKET = re.compile(r"(?m)^(?!\s|Control-|\^C|(?:PS )?\w:\\).*[^:\s](?=[ \t]*$)")
_WINDOWS_SUMMARY = re.compile(r"= (\d{1,12}), \D+= \d+, \D+= \d+")


def ping_log(text: str) -> Log | None:
    """None if it is no such output. Several runs in one file are joined, as after a restart."""
    text = re.sub(r"\x1b\[[\d;]*m", "", text)  # a terminal's colours
    head = text[:10_000]
    if _WINDOWS_HEADER.search(head) or re.search(r"[=<]\d+ ?ms TTL=\d", head):
        header, read = _WINDOWS_HEADER, _windows_run
    elif _HEADER.search(head) or _SUMMARY.search(text[-1000:]):
        header, read = _HEADER, _numbered_run
    elif re.search(r"seq=\d+ (ttl|hlim)=", head):  # only its replies, which may hide restarts
        numbers, is_reply = _numbers(text)
        return Log.of_sequence(numbers[is_reply])
    else:
        return None
    starts = [found.start() for found in header.finditer(text)] or [0]
    runs = [read(text[start:stop]) for start, stop in pairwise([*starts, len(text)])]
    lost, duplicates = zip(*runs, strict=True)
    return Log.of(np.concatenate(lost), sum(duplicates), len(runs) - 1)


def _numbered_run(text: str) -> tuple[Flags, int]:
    """Which packets were lost, and how many replies came twice."""
    (numbers, is_reply), first = _numbers(text), int(not _FROM_ZERO.match(text))
    places = np.cumsum((np.diff(numbers, prepend=first) + _LATEST) % _COUNTER - _LATEST)
    places -= places.min(initial=0)
    summary, seen = _SUMMARY.search(text), int(places.max(initial=-1)) + 1
    lost = gaps_in(places[is_reply], max(int(summary[1]), seen) if summary else seen)
    replies = int(np.count_nonzero(~lost))
    if summary and (int(summary[1]), int(summary[2])) != (len(lost), replies):
        raise _mismatch(f"{summary[1]} sent and {summary[2]} received", f"{replies} of {seen}")
    return lost, int(is_reply.sum()) - replies


def _numbers(text: str) -> tuple[Integers, Flags]:
    """Each packet's number that is mentioned, and whether that is in an echo reply."""
    found = _NUMBER.finditer(text)
    signed = np.fromiter((int(each[1]) if each[2] else ~int(each[1]) for each in found), np.int64)
    return np.where(signed < 0, ~signed, signed), signed >= 0


def _windows_run(text: str) -> tuple[Flags, int]:
    """Its summary counts an error from a router as received, so only the number sent is used."""
    lost = [not _WINDOWS_REPLY.search(line[0]) for line in _WINDOWS_PACKET.finditer(text)]
    sent = int([len(lost), *_WINDOWS_SUMMARY.findall(text)][-1])
    if sent - len(lost) not in (0, 1):  # Ctrl-C may cut the last one short
        raise _mismatch(f"{sent} sent", f"{len(lost)}")
    return np.array(lost + [True] * (sent - len(lost)), np.bool_), 0


def _mismatch(counted: str, shown: str) -> ScenarioError:
    return ScenarioError(
        f"ping's summary counts {counted}, but its lines show {shown}; give its whole output, "
        "without -q or -f, or remove the summary"
    )
