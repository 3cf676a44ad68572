"""Text in aligned columns, for every table that the project prints."""

from collections.abc import Collection, Sequence

from rich.cells import cell_len

GAP = "  "


def widths_of(rows: Sequence[Sequence[str]]) -> list[int]:
    """The terminal cells that each column takes. Wide characters take two."""
    return [max(map(cell_len, column)) for column in zip(*rows, strict=True)]


def aligned(rows: Sequence[Sequence[str]], left: Collection[int] = ()) -> list[str]:
    """A line for each row, and a rule under the first. Only the ``left`` columns are set left."""
    widths = widths_of(rows)

    def padded(column: int, cell: str) -> str:
        space = " " * (widths[column] - cell_len(cell))
        return cell + space if column in left else space + cell

    ruled = [rows[0], ["-" * width for width in widths], *rows[1:]]
    return [GAP.join(padded(*cell) for cell in enumerate(row)).rstrip() for row in ruled]
