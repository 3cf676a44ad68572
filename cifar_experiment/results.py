"""The CSV that ``grid`` writes: a row for each trained cell, with the recipe that produced it."""

import csv
import io
from pathlib import Path
from typing import Any

from mmbo_tune.errors import InputError, check_version
from mmbo_tune.files import replacing

FORMAT_VERSION = 1
COSTS = ("parameters", "train_seconds")
COLUMNS = ("layers", "width", "accuracy", "parameters", "train_seconds", "format", "recipe")


class ResultFile:
    """Holds results of one recipe only. Every change replaces the file in one atomic step."""

    def __init__(self, path: Path, recipe: str) -> None:
        self.path = path
        self.recipe = recipe
        self.rows = self._read() if path.exists() and path.stat().st_size else []
        self._write()  # a folder that cannot be written should fail before any training

    def cells(self) -> set[tuple[int, int]]:
        """The (layers, width) that have a result."""
        return {(int(row["layers"]), int(row["width"])) for row in self.rows}

    def add(self, layers: int, width: int, result: dict[str, Any]) -> None:
        """Record a trial's last report."""
        values = (
            *(layers, width, round(result["accuracy"], 3), result["parameters"]),
            *(round(result["train_seconds"], 1), FORMAT_VERSION, self.recipe),
        )
        self.rows.append(dict(zip(COLUMNS, map(str, values), strict=True)))
        self._write()

    def _read(self) -> list[dict[str, str]]:
        reader = csv.DictReader(io.StringIO(self.path.read_text("utf-8-sig", errors="replace")))
        if tuple(reader.fieldnames or ()) != COLUMNS:
            raise InputError(f"{self.path} was not written by this command. Choose another file.")
        rows = list(reader)
        for line, row in enumerate(rows, start=2):
            if None in row or not all(str(row[n]).isdigit() for n in ("layers", "width", "format")):
                raise InputError(f"{self.path}, line {line}, is damaged. Mend or delete that line.")
            check_version(self.path, int(row["format"]), FORMAT_VERSION)
            if row["recipe"] != self.recipe:
                raise InputError(
                    f"{self.path} holds results of another recipe "
                    f"({recipe_difference(row['recipe'] or '', self.recipe)}). Choose another file."
                )
        return rows

    def _write(self) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(self.path) as new, new.open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, COLUMNS, lineterminator="\n")
            writer.writeheader()
            writer.writerows(sorted(self.rows, key=lambda r: (int(r["layers"]), int(r["width"]))))


def recipe_difference(stored: str, wanted: str) -> str:
    """Name the settings in which two recipe descriptions differ."""
    old, new = stored.split(), wanted.split()
    return (
        f"it has {' '.join(s for s in old if s not in new)}, "
        f"this run has {' '.join(s for s in new if s not in old)}"
    )
