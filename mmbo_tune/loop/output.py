"""Reading numbers by name from what a program prints, and keeping a log of bounded size.

A line gives at most one reading, in which each name has its last value on that line. So a progress
bar, which draws its line again and again, counts with the value that it ends on.
"""

import json
import math
import re
from collections import deque
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

from mmbo_tune.loop.tasks import Quantity

_COLOURS = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b]{0,2000}(?:\x07|\x1b\\))")
#: The size of each unit that may follow a number. Any other word there is passed over.
UNITS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "min": 60.0, "h": 3600.0}
UNITS |= {f"{p}{b}": 1e3**i for i, p in enumerate("KMG", 1) for b in ("", "B")}
UNITS |= {"k": 1e3, "kB": 1e3, "KiB": 2.0**10, "MiB": 2.0**20, "GiB": 2.0**30}
# A name is whole, and starts with any word that says which data it is of, as "test loss" does.
_NAME = r"(?<![\w./@-])(?P<name>(?i:(?:train(?:ing)?|val(?:id|idation)?|dev|eval|test) +)?(?:{}))"
# A number that goes on, as 0,35 and 1:02 and 1m30s do, is not the one that it starts with.
_VALUE = (
    r"""["']?[ \t]*[=:][ \t]*["']?(?:[\w.]{1,20}\()?\[?"""
    r"(?P<number>[-+]?(?>(?:[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?|\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
    r"|[-+]?(?i:nan|inf(?:inity)?)\b)(?![,:.]\d|[a-zA-Z]+\d)"
    rf"(?: ?(?P<unit>{'|'.join(UNITS)})(?![\w/=:]))?"
)
_ANY_NAME = re.compile(_NAME.format(r"[^\W\d][\w./@-]{0,60}") + _VALUE)
# Of a line that has not ended, this many bytes are kept. A longer one is read in pieces.
LONGEST_LINE = 1 << 20
# Of a line that is drawn again and again, this many of the last drawings are read.
LAST_DRAWINGS = 1000
#: A log keeps this many bytes of the output's start, and this many of its end.
LOG_HEAD, LOG_TAIL = 10 << 20, 1 << 20
# A line of a log is shown with at most this many characters.
SHOWN_LENGTH = 200


class Reader:
    """Finds the values of some ``names`` in a stream of bytes."""

    def __init__(self, names: Collection[str]) -> None:
        self._names = set(names)
        self._pattern = re.compile(_NAME.format("|".join(map(re.escape, names))) + _VALUE)
        # Most output holds no name, which a search for its longest word shows quickly. Even JSON
        # writes that word as it is. A colour's code may stand before it, and ends in m.
        words = {name: max(re.findall(r"(?a)\w+", name), key=len, default="") for name in names}
        hints = (rf"{w}(?<![^\Wm]{w})(?!\w)" if w == name else w for name, w in words.items())
        self._hints = [re.compile(hint.encode()) for hint in hints]
        self._rest, self._drawn = b"", dict[str, Quantity]()

    def read(self, piece: bytes) -> Iterator[dict[str, Quantity]]:
        """The readings of the lines that this piece ends."""
        whole, _, self._rest = (self._rest + piece).rpartition(b"\n")
        if len(self._rest) > LONGEST_LINE:
            cut = max(self._rest.rfind(b"\r"), 0) or self._rest.rfind(b" ", 0, -1000) + 1
            cut = cut if len(self._rest) - cut < LONGEST_LINE else len(self._rest)
            whole, self._rest = whole + b"\n" + self._rest[:cut], self._rest[cut:]
        if hints := [hint for hint in self._hints if hint.search(whole)]:
            lines = whole.split(b"\n")
            hinted = filter(hints[0].search, lines) if len(hints) == 1 else lines
            yield from filter(None, map(self._reading, hinted))

    def _reading(self, line: bytes) -> dict[str, Quantity]:
        if line.count(b"\r") > LAST_DRAWINGS:
            line = b"\r".join(line.rsplit(b"\r", LAST_DRAWINGS)[1:])
        found = _values_in(text := _text(line).rstrip(), self._pattern)
        reading = {name: value for name, value in found.items() if name in self._names}
        if "\r" in text:  # a bar may be drawn anew on several lines, with nothing new to say
            news = {name: own for name, own in reading.items() if self._drawn.get(name) != own}
            self._drawn |= reading
            return news
        self._drawn.clear()
        return reading


def _text(output: bytes) -> str:
    return _COLOURS.sub("", output.decode(errors="replace"))


def _values_in(line: str, pattern: re.Pattern[str]) -> dict[str, Quantity]:
    """The numbers in a line of JSON, or else what the pattern finds."""
    if line.lstrip().startswith("{"):
        try:
            return dict(_leaves(json.loads(line), pattern))
        except (ValueError, RecursionError, OverflowError):
            pass
    return {
        match["name"]: Quantity(
            float(match["number"].replace(",", "")), UNITS.get(match["unit"], 1.0)
        )
        for match in pattern.finditer(line)
    }


def _leaves(tree: Any, pattern: re.Pattern[str], path: str = "") -> Iterator[tuple[str, Quantity]]:
    """Nested keys are joined by dots. JavaScript writes NaN as null."""
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from _leaves(value, pattern, f"{path}{key}.")
        elif isinstance(value, str):  # a number in quotes, or a logger's message
            for match in pattern.finditer(text := f"{path}{key}={value}"):
                yield from _values_in(text[match.start() : match.end()], pattern).items()
        elif value is None or type(value) in (int, float):
            yield path + key, Quantity(math.nan if value is None else float(value), 1.0)


class Log:
    """Passes output on to ``write``, less the middle of one that is too long."""

    def __init__(self, write: Callable[[bytes], object]) -> None:
        self._write, self._room = write, LOG_HEAD
        self._tail, self._held, self._lost = deque[bytes](), 0, 0
        self._end = b""

    @property
    def last_line(self) -> str:
        """The start of the last line that is not blank, which often names an error."""
        return "".join(_text(self._end).strip().splitlines()[-1:]).strip()[:SHOWN_LENGTH]

    def add(self, piece: bytes) -> None:
        """Take the next piece of output."""
        self._end = (self._end + piece[-4096:])[-4096:]
        head, rest = piece[: self._room], piece[self._room :]
        if head:
            self._write(head)
            self._room -= len(head)
        if rest:
            self._tail.append(rest)
            self._held += len(rest)
            while self._held - len(self._tail[0]) >= LOG_TAIL:
                size = len(self._tail.popleft())
                self._held, self._lost = self._held - size, self._lost + size

    def close(self) -> None:
        """Write the end."""
        if self._lost:
            self._write(f"\n[{self._lost:,} bytes are left out here]\n".encode())
        self._write(b"".join(self._tail))


def end_of(log: Path, count: int) -> tuple[list[str], list[str]]:
    """The last ``count`` lines of a log as a terminal would show them, and its names of numbers."""
    with log.open("rb") as file:
        file.seek(max(log.stat().st_size - LOG_TAIL, 0))
        lines = [line.rstrip() for line in _text(file.read()).split("\n") if line.strip()]
    names = dict.fromkeys(name for line in lines for name in _values_in(line, _ANY_NAME))
    return [line.rpartition("\r")[2][:SHOWN_LENGTH] for line in lines[-count:]], list(names)
