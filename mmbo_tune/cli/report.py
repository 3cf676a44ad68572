"""Optima as a terminal table, JSON, CSV and a picture."""

import csv
import json
import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mmbo_tune.cli.terminal import print_table, say
from mmbo_tune.files import replacing
from mmbo_tune.passwords import without_passwords
from mmbo_tune.study.optima import Optimum
from mmbo_tune.study.remarks import remarks_on
from mmbo_tune.tables.existing import Findings
from mmbo_tune.text import brief, counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The version of the JSON object and of the CSV file.
FORMAT_VERSION = 1
# The terminal shows this much; --json and --output hold everything.
MOST_ROWS, MOST_OTHERS, LONGEST_OTHER = 50, 8, 30


def report(
    findings: Findings,
    *,
    as_json: bool = False,
    output: Path | None = None,
    plot: Path | None = None,
    more: Mapping[str, Any] | None = None,
) -> None:
    """Print the optima, and write the files asked for. ``more`` adds keys to the JSON object."""
    optima, remarks = findings.optima, remarks_on(findings.analysis)
    if as_json:
        notes = [*findings.notes, *remarks]
        head = {"metric": findings.metric, "direction": findings.direction, "notes": notes}
        print(to_json({**head, **(more or {}), "optima": [record(optimum) for optimum in optima]}))
    elif optima:
        print_optima(optima, findings.metric)
    for remark in remarks:
        say(remark)
    if output is not None:
        write_csv(output, optima, findings.metric)
    if plot is not None:
        from mmbo_tune.plot import draw_optima

        save_figure(draw_optima(findings.analysis, findings.metric), plot)


def record(optimum: Optimum) -> dict[str, Any]:
    """An optimum as a JSON object."""
    fields = {name: value for name, value in vars(optimum).items() if name != "trial"}
    return {**fields, "trial": optimum.trial.number, "others": optimum.trial.user_attrs}


def to_json(content: Mapping[str, Any]) -> str:
    """Strict JSON with the format's version. A number that is not finite becomes null."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {str(key): plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        if isinstance(value, str):
            return without_passwords(value)
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(plain({"format_version": FORMAT_VERSION, **content}), indent=2, default=str)


def _columns(optima: Sequence[Optimum]) -> tuple[list[str], list[str]]:
    params = dict.fromkeys(name for optimum in optima for name in optimum.params)
    others = dict.fromkeys(name for optimum in optima for name in optimum.trial.user_attrs)
    return list(params), list(others)


def print_optima(optima: Sequence[Optimum], metric: str) -> None:
    """The table of optima, with the trials' other columns."""
    params, others = _columns(optima)
    shown = optima[:MOST_ROWS]
    noisy = any(optimum.predicted_value != optimum.value for optimum in shown)
    texts = {name: [brief(o.trial.user_attrs.get(name, "")) for o in shown] for name in others}
    others = [name for name in others if max(map(len, texts[name])) <= LONGEST_OTHER][:MOST_OTHERS]
    rows = [
        [
            index + 1,
            *(brief(optimum.params.get(name, "")) for name in params),
            brief(optimum.value),
            *[brief(optimum.predicted_value)] * noisy,
            f"{optimum.probability:.2f}",
            *(texts[name][index] for name in others),
        ]
        for index, optimum in enumerate(shown)
    ]
    print_table(["#", *params, metric, *["predicted"] * noisy, "probability", *others], rows)
    if len(shown) < len(optima):
        print(f"… and {len(optima) - len(shown):,} more; --output or --json lists them all.")
    if len(others) < len(texts):
        say(f"{counted(len(texts) - len(others), 'further column')} in --output and --json.")


def _inert(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if cell is None or isinstance(cell, int | float):
        return cell
    text = without_passwords(str(cell))
    risky = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(tuple("=+-@＝＋－＠"))
    return f"'{text}" if risky else text


def write_csv(path: Path, optima: Sequence[Optimum], metric: str) -> None:
    """One row an optimum."""
    params, others = _columns(optima)
    header: list[str] = []
    for name in [
        *params,
        metric,
        "probability",
        "predicted_value",
        "on_boundary",
        *others,
        "format_version",
    ]:
        while name in header:
            name += "_"
        header.append(name)
    rows = [
        [
            *map(o.params.get, params),
            *(o.value, o.probability, o.predicted_value, ", ".join(o.on_boundary)),
            *map(o.trial.user_attrs.get, others),
            FORMAT_VERSION,
        ]
        for o in optima
    ]
    write_rows(path, [header, *rows])


def write_rows(path: Path, rows: Sequence[Sequence[object]]) -> None:
    """A CSV file that is safe in a spreadsheet, whose byte-order mark says that it is UTF-8."""
    with (
        replacing(path) as scratch,
        scratch.open("w", newline="", encoding="utf-8-sig", errors="backslashreplace") as file,
    ):
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows(map(_inert, row) for row in rows)
    say(f"Wrote {path}.")


def save_figure(figure: "Figure", path: Path) -> None:
    """Save and close a figure."""
    from matplotlib import pyplot

    with warnings.catch_warnings(record=True) as caught, replacing(path) as scratch:
        warnings.simplefilter("always")
        figure.savefig(scratch)
    pyplot.close(figure)
    lacking = any("Glyph" in str(warning.message) for warning in caught)
    say(f"Saved {path}." + " Its font lacks some of the characters in your names." * lacking)
