"""A report as text for a terminal, and as Markdown."""

import re
from collections.abc import Sequence

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from mmbo_tune.reporting.choice import ChangeTable, paths_of
from mmbo_tune.reporting.lines import Listing, setting
from mmbo_tune.reporting.report import Report
from mmbo_tune.reporting.verdict import remarks_on
from mmbo_tune.text.passwords import hidden
from mmbo_tune.text.words import GAP, printable, table_lines

WIDTH = 80
# A setting gets up to the first number of lines, as long as the table stays within the second.
MOST_LINES, TABLE_LINES = 3, 24
# No more differences than this could fit in those lines.
MOST_NAMED = 30
# This many changes are printed. The other formats have them all.
MOST_CHANGES = 10
_CONSOLE = Console()


def _wrapped(text: str, first: str, later: str) -> list[str]:
    """Lines of at most ``WIDTH`` cells, in which wide characters count double."""
    lines = [line.plain.rstrip() for line in Text(text).wrap(_CONSOLE, WIDTH - len(later))]
    return [(later if index else first) + line for index, line in enumerate(lines)]


def table(listing: Listing, room: int = TABLE_LINES) -> str:
    """Each row's figures on one line, and its setting below. What does not fit goes below too."""
    tables = (_table(listing, most_lines) for most_lines in range(MOST_LINES, 1, -1))
    return "\n".join(next((t for t in tables if len(t) <= room), _table(listing, 1)))


def _table(listing: Listing, most_lines: int) -> list[str]:
    """The table in which a later row names as many differences as fit in ``most_lines``."""
    cells = [["#", *listing.headings, "reason"]]
    cells += [[line.label, *line.figures, printable(line.row.reason)] for line in listing.lines]
    fitting = len(cells[0])
    while True:
        lines = table_lines([row[:fitting] for row in cells], left=(0, len(cells[0]) - 1))
        if fitting == 1 or cell_len(lines[1]) <= WIDTH:
            break
        fitting -= 1
    indent, result, figures = " " * len(lines[1].split()[0]) + GAP * 2, lines[:2], lines[2:]
    for (label, row, _, is_baseline), own, first in zip(
        listing.lines, cells[1:], figures, strict=True
    ):
        named = [f"{name}: {cell}" for name, cell in zip(cells[0], own, strict=True)]
        below = [*named[:-1], own[-1]][fitting:]
        trial = f"trial {row.trial.number}"
        trial += ", the baseline" if is_baseline and label.isdigit() else ""
        for most in range(
            min(len({**row.params, **listing.rows[0].params}), MOST_NAMED) + 1, 0, -1
        ):
            text = f"{trial}: {listing.differences(row, most)}"
            if len(_wrapped(text, indent, indent)) <= most_lines:
                break
        result += [first, *_wrapped("; ".join([*below, text]), indent, indent)]
    return result


def _changes(changes: ChangeTable) -> list[str]:
    """The table of changes. A remark that does not fit goes below, and so does a whole row."""
    cells = [changes.headings, *changes.rows[:MOST_CHANGES]]
    lines = table_lines(cells, left=(0, 5))
    if max(map(cell_len, lines)) > WIDTH:
        short = table_lines([row[:5] for row in cells], left=(0,))
        fits = max(map(cell_len, short)) <= WIDTH
        lines = short[:2] if fits else []
        for row, line in zip(cells[1:], short[2:], strict=True):
            whole = f"{row[0]}: {row[1]} → {row[2]}, worth {row[3]} ({row[4]})"
            lines += [line] if fits else _wrapped(whole, "", GAP)
            lines += _wrapped(row[5], GAP, GAP) if any(row[5:]) else []
    if more := changes.rows[MOST_CHANGES:]:
        lines.append(f"The page, Markdown and JSON list {len(more)} more, which are worth less.")
    return lines


def as_text(report: Report) -> str:
    """The verdict and the notes, each table under a line that says how to read it, and remarks."""

    def paragraphs(texts: Sequence[str], first: str = "", later: str = "") -> list[str]:
        return [line for text in texts for line in _wrapped(printable(text), first, later)]

    listing, changes = report.listing, []
    parts = [paragraphs([" ".join(report.verdict)]) + paragraphs(report.notes, "- ", "  ")]
    if changed := ChangeTable.of(listing):
        parts += [changes := [*paragraphs([changed.caption]), *_changes(changed)]]
    if paths := paths_of(report.choice):  # a path stays on one line, so that it can be copied
        parts += [[paths[0], *(f"{GAP}{name}: {text}" for name, text in paths[1].items())]]
    if listing.rows:
        caption = paragraphs([f"{listing.title} {listing.advice}"])
        parts += [[*caption, table(listing, TABLE_LINES - len(changes) // 2)]]
    return "\n\n".join(
        "\n".join(part) for part in [*parts, paragraphs(remarks_on(listing))] if part
    )


def _escaped(text: str) -> str:
    """Text in which Markdown finds no markup, link or HTML."""
    return re.sub(
        r"[\\`*_\[\]|<>&~$@]|:(?=//)|(?<=www)\.",
        lambda m: f"&#{ord(m[0])};" if m[0] in "<>&" else f"\\{m[0]}",
        text,
    )


def _grid(rows: Sequence[Sequence[str]]) -> str:
    """A Markdown table, whose first row is its headings."""
    ruled = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    return "\n".join(f"| {' | '.join(map(_escaped, row))} |" for row in ruled)


def as_markdown(report: Report) -> str:
    """The same as Markdown, with each row's whole setting."""
    listing = report.listing
    rows = [["#", "Trial", *listing.headings, "Reason", "Setting"]]
    for line in listing.lines:
        number, params = str(line.row.trial.number), setting(hidden("", line.row.params))
        rows.append([line.label, number, *line.figures, line.reason, params])
    parts = [
        _escaped(printable(" ".join(report.verdict))),
        "\n".join(f"- {_escaped(printable(note))}" for note in report.notes),
    ]
    if changes := ChangeTable.of(listing):
        headings = [heading.capitalize() for heading in changes.headings]
        parts += [_escaped(changes.caption), _grid([headings, *changes.rows])]
    if paths := paths_of(report.choice):
        items = (_escaped(f"{name}: {text}") for name, text in paths[1].items())
        parts += [paths[0], "\n".join(f"- {item}" for item in items)]
    if listing.rows:
        parts += [_escaped(f"{listing.title} {listing.advice}"), _grid(rows)]
    parts += map(_escaped, remarks_on(listing))
    if left_out := listing.analysis.history.left_out:
        parts += ["About the data:", "\n".join(f"- {_escaped(printable(n))}" for n in left_out)]
    return "\n\n".join(filter(None, parts)) + "\n"
