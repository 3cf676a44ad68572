"""A report as text for a terminal, and as Markdown."""

import re
from collections.abc import Sequence

from rich.cells import cell_len, chop_cells

from mmbo_tune.columns import GAP, aligned, widths_of
from mmbo_tune.reporting.lines import Listing
from mmbo_tune.text import printable

WIDTH = 80
ADVICE = "Take the first row that you can use."
SETTING = "Setting, or how it differs from the first"


def _wrapped(text: str, first: str, later: str) -> list[str]:
    """Lines of at most ``WIDTH`` cells, in which wide characters count double."""
    room = WIDTH - len(later)
    lines: list[str] = []
    for word in (piece for whole in text.split() for piece in chop_cells(whole, room)):
        if lines and cell_len(lines[-1]) + 1 + cell_len(word) <= room:
            lines[-1] += " " + word
        else:
            lines.append(word)
    return [(later if index else first) + line for index, line in enumerate(lines)]


def table(listing: Listing) -> str:
    """Each row's figures on one line, and its setting below. What does not fit goes below too."""
    headings, lines = listing.headings, listing.lines
    cells = [["#", *headings, "reason"]]
    cells += [[str(rank), *line.figures, line.reason] for rank, line in enumerate(lines, start=1)]
    widths = widths_of(cells)
    fitting = max(
        n for n in range(1, len(widths) + 1) if sum(widths[:n]) + len(GAP) * (n - 1) <= WIDTH
    )
    heading, rule, *figures = aligned(
        [row[:fitting] for row in cells], left=(0, 1, len(widths) - 1)
    )
    indent, result = " " * widths[0] + GAP, [heading, rule]
    for row, line, own, first in zip(listing.rows, lines, cells[1:], figures, strict=True):
        below = [f"{name}: {cell}" for name, cell in zip(cells[0], own, strict=True)][fitting:]
        result += [first, *_wrapped("; ".join(below), indent, indent)]
        result += _wrapped(f"trial {row.trial.number}: {line.setting}", indent + GAP, indent + GAP)
    return "\n".join(result)


def as_text(listing: Listing, notes: Sequence[str]) -> str:
    """The table, under a line that says how to read it, and the notes."""
    parts = [f"{listing.title} {ADVICE}", table(listing)] if listing.rows else []
    bullets = [line for note in notes for line in _wrapped(printable(note), "- ", "  ")]
    return "\n\n".join([*parts, *["\n".join(bullets)] * bool(notes)])


def _escaped(text: str) -> str:
    """Text in which Markdown finds no markup, link or HTML."""
    return re.sub(
        r"[\\`*_\[\]|<>&~$@]|:(?=//)|(?<=www)\.",
        lambda m: f"&#{ord(m[0])};" if m[0] in "<>&" else f"\\{m[0]}",
        text,
    )


def as_markdown(listing: Listing, notes: Sequence[str]) -> str:
    """The same as Markdown."""
    rows = [["#", "Trial", *listing.headings, "Reason", SETTING]]
    rows.append(["---"] * len(rows[0]))
    for rank, (row, line) in enumerate(zip(listing.rows, listing.lines, strict=True), start=1):
        rows.append([str(rank), str(row.trial.number), *line.figures, line.reason, line.setting])
    grid = "\n".join(f"| {' | '.join(map(_escaped, row))} |" for row in rows)
    parts = [f"{listing.title} {ADVICE}", grid] if listing.rows else []
    bullets = "\n".join(f"- {_escaped(printable(note))}" for note in notes)
    return "\n\n".join([*parts, *[bullets] * bool(notes)]) + "\n"
