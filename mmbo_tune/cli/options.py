"""Options that several commands share, and their parsing."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from mmbo_tune.errors import InputError
from mmbo_tune.files import belongs_to, check_writable, is_same_file

Source = Annotated[
    str, Argument(help="A table, or an Optuna storage URL, SQLite file or journal file.")
]
Study = Annotated[str | None, Option(metavar="NAME", help="The study, if the storage has several.")]
Metric = Annotated[str | None, Option(metavar="COLUMN", help="The column to optimise.")]
Maximize = Annotated[bool, Option("--maximize", help="Higher values are better.")]
Minimize = Annotated[bool, Option("--minimize", help="Lower values are better.")]
Params = Annotated[str | None, Option(metavar="A,B", help="The columns that are parameters.")]
Unordered = Annotated[
    str | None, Option(metavar="A,B", help="Parameters whose numbers have no order.")
]
Periodic = Annotated[
    str | None, Option(metavar="A,B", help="Parameters such as angles, whose two ends meet.")
]
Rows = Annotated[
    str | None, Option(metavar="NAME[=LABELS]", help="A matrix's row axis, as in layers=29,38,50.")
]
Columns = Annotated[
    str | None, Option(metavar="NAME[=LABELS]", help="A matrix's column axis, as in width=4:48:2.")
]
Sheet = Annotated[str | None, Option(metavar="NAME", help="The sheet of a workbook.")]
Encoding = Annotated[
    str | None, Option(metavar="NAME", help="The code page of a text file, as in cp1251.")
]
Decimal = Annotated[
    str | None, Option(metavar="MARK", help="The decimal mark, if the numbers do not show it.")
]
Threshold = Annotated[
    float | None, Option(metavar="X", help="Optima worse than this are of no interest.")
]
Noisy = Annotated[bool, Option("--noisy", help="Ask which optima survive the noise.")]
Limits = Annotated[
    list[str] | None,
    Option("--limit", metavar="BOUND", help='As in "size<=5e6" or "kind!=big". Repeatable.'),
]
_COSTS = "A column where lower is better. Repeatable. [default: those a study was run with]"
Costs = Annotated[list[str] | None, Option("--cost", metavar="COLUMN", help=_COSTS)]
_BANS = 'A parameter of which a value may be ruled out; "" for none. Repeatable.'
Bans = Annotated[list[str] | None, Option("--ban", metavar="NAME", help=_BANS)]
Baseline = Annotated[
    int | None,
    Option(metavar="N", help="The trial with your defaults. [default: the first one enqueued]"),
]
Count = Annotated[int, Option("-n", min=1, metavar="N", help="The most to list.")]
_LIKELY = "Leave out optima less likely than this. [default: 0.5, for all but the best]"
MinProbability = Annotated[float | None, Option(metavar="P", help=_LIKELY)]
Seed = Annotated[int, Option(min=0, metavar="S", help="The random seed.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object instead of a table.")]
Output = Annotated[
    Path | None, Option(metavar="FILE", help="Also write the list to this CSV file.")
]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Save a picture: .png, .svg or .pdf.")]

MOST_LABELS = 100_000


def names(text: str | None) -> list[str]:
    """The items of a list written with commas."""
    return [name.strip() for name in (text or "").split(",") if name.strip()]


def banned(given: list[str] | None) -> list[str] | None:
    """The names of ``--ban``, in which an empty one stands for none."""
    return [name for name in given if name] if given else None


def direction(maximize: bool, minimize: bool) -> Literal["maximize", "minimize"] | None:
    """What the two flags say."""
    if maximize and minimize:
        raise InputError("Give --maximize or --minimize, not both.")
    return "maximize" if maximize else "minimize" if minimize else None


def axis(text: str | None) -> tuple[str, list[str] | None] | None:
    """NAME, NAME=A,B,C or NAME=FIRST:LAST[:STEP]."""
    from decimal import Decimal

    if text is None:
        return None
    name, _, labels = text.partition("=")
    if ":" not in labels:
        return name.strip(), names(labels) or None
    try:
        first, last, step = map(Decimal, [*labels.split(":"), "1"][:3])
        count = int((last - first) / step) + 1
    except (ArithmeticError, ValueError):
        count = 0
    if not 0 < count <= MOST_LABELS:
        raise InputError(f"{labels!r} is not a range FIRST:LAST:STEP, as in 4:48:2.")
    return name.strip(), [str(first + i * step) for i in range(count)]


#: The options that say how to read a table, with their types and defaults.
READING = {
    "metric": (Metric, None),
    "maximize": (Maximize, False),
    "minimize": (Minimize, False),
    "params": (Params, None),
    "unordered": (Unordered, None),
    "periodic": (Periodic, None),
    "rows": (Rows, None),
    "columns": (Columns, None),
    "sheet": (Sheet, None),
    "encoding": (Encoding, None),
    "decimal": (Decimal, None),
}


def reads_tables(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options of ``READING`` to a command. It gets them as those of ``read_table``."""

    @wraps(command)
    def with_options(**given: Any) -> None:
        own = {name: given.pop(name) for name in READING}
        own["direction"] = direction(own.pop("maximize"), own.pop("minimize"))
        own["params"] = names(own["params"]) or None
        own |= {"rows": axis(own["rows"]), "columns": axis(own["columns"])}
        own["unordered"] = names(own["unordered"])
        own["periodic"] = None if own["periodic"] is None else names(own["periodic"])
        command(**given, **own)

    *kept, _ = signature(command).parameters.values()
    kept += [
        Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=kind)
        for name, (kind, default) in READING.items()
    ]
    with_options.__signature__ = Signature(kept)  # type: ignore[attr-defined]
    with_options.__annotations__ = {parameter.name: parameter.annotation for parameter in kept}
    return with_options


def check_targets(
    *sources: str | Path | None, plot: Path | None = None, output: Path | None = None
) -> None:
    """Refuse, before any work is done, files that could not be written or would destroy others."""
    if plot is not None and plot.suffix.lower() not in (".png", ".svg", ".pdf", ".jpg", ".jpeg"):
        raise InputError(f"{plot} must end in .png, .svg or .pdf.")
    if plot is not None and output is not None and is_same_file(plot, output):
        raise InputError(f"{plot} cannot be both the picture and the output.")
    for target in filter(None, (plot, output)):
        if target.is_dir():
            raise InputError(f"{target} is a folder; give a file name.")
        if not target.parent.is_dir():
            raise InputError(f"There is no folder {target.parent} to write {target.name} in.")
        if any(belongs_to(target, source) for source in sources if source):
            raise InputError(f"{target} is the input. Write to another file.")
        check_writable(target)
