"""A report as HTML: one file that needs nothing else, or a fragment for a notebook."""

import re
from collections.abc import Iterable
from datetime import date
from functools import cache
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape
from rich.cells import cell_len

from mmbo_tune.reporting.choice import ChangeTable, paths_of
from mmbo_tune.reporting.lines import Line, Listing
from mmbo_tune.reporting.report import Report
from mmbo_tune.reporting.verdict import good_range, opening, remarks_on
from mmbo_tune.text.json_text import literal
from mmbo_tune.text.passwords import hidden
from mmbo_tune.text.words import column_of, printable, shown

# This many optima are shown.
MOST_OPTIMA = 12
# An optimum that is less likely than this would be shown with a probability of 0.00.
LEAST_PROBABILITY = 0.005
# The ems that a table of models has on paper or on a small screen, and that a cell's padding takes.
TABLE_WIDTH, PADDING = 65, 1
_LETTER = "[\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc\U00010800-\U00010fff\U0001e800-\U0001efff]"
_WORD = rf"{_LETTER}(?:{_LETTER}|[\w\u200c\u200d])*"
#: Words that are written from right to left. Unless isolated, they reorder the figures beside them.
RIGHT_TO_LEFT = rf"{_WORD}(?: {_WORD})*"
# A longer word than this may be broken, since it would fit no column.
LONGEST_WORD = 40
# Widths in ems, for the widest of the usual fonts.
LETTER, CAPITAL = 0.66, 0.9


class Model(NamedTuple):
    """A row's ``line``, and for each parameter its text, if any, and whether row 1 has another."""

    line: Line
    cells: list[tuple[str | None, bool]]


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("mmbo_tune.reporting"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"zip": zip, "hidden": hidden, "good_range": good_range}
    environment.filters |= {"printable": printable, "literal": literal, "shown": shown}
    environment.filters |= {"text": marked_up}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment


def fragment(report: Report) -> str:
    """The verdict, the notes and the models, without scripts or style sheets."""
    return _templates().get_template("notebook.html").render(_shared(report))


def whole(report: Report) -> str:
    """The page."""
    from mmbo_tune.reporting.charts import progress_chart
    from mmbo_tune.reporting.chooser import chooser_of

    history = report.analysis.history
    optima = [
        optimum for optimum in report.analysis.optima if optimum.probability >= LEAST_PROBABILITY
    ]
    template = _templates().get_template("page.html")
    return template.render(
        _shared(report),
        history=history,
        today=date.today(),
        chooser=chooser_of(report.listing) if report.alternatives else None,
        progress=progress_chart(report.analysis),
        optima=optima[:MOST_OPTIMA],
        more_optima=max(len(optima) - MOST_OPTIMA, 0),
    )


def _shared(report: Report) -> dict[str, Any]:
    """What both templates show. The parameters that mattered most come first."""
    listing, shares = report.listing, report.importances
    found = dict.fromkeys(name for line in listing.lines for name in line.row.params)
    names = sorted(found, key=lambda name: -shares.get(name, 0.0))
    columns = [_cells(listing, name) for name in names]
    models = [Model(line, [c[i] for c in columns]) for i, line in enumerate(listing.lines)]
    groups = _side_by_side(models, least_width([*listing.headings, *map(printable, names)]))
    return {
        "report": report,
        "listing": listing,
        "lead": report.verdict if report.warnings else opening(listing, report.verdict),
        "changes": ChangeTable.of(listing),
        "paths": paths_of(report.choice),
        "remarks": remarks_on(listing),
        "names": names,
        "groups": groups,
    }


def _cells(listing: Listing, name: str) -> list[tuple[str | None, bool]]:
    """Each model's value of one parameter."""
    rows = [line.row for line in listing.lines]
    choices = getattr(listing.analysis.history.space.distributions.get(name), "choices", ())
    texts = iter(
        column_of([hidden(name, r.params[name]) for r in rows if name in r.params], choices)
    )
    exact = [literal(row.params[name]) if name in row.params else None for row in rows]
    return [(own and next(texts), own != exact[0]) for own in exact]


def _side_by_side(models: list[Model], names_width: float) -> list[list[Model]]:
    """The models in as few tables as have room for their words, and as even as may be."""
    widths = [
        PADDING
        + least_width([line.title, line.reason, *line.figures, *(t or "" for t, _ in cells)])
        for line, cells in models
    ]
    room = TABLE_WIDTH - PADDING - names_width
    for tables in range(1, len(models) + 1):
        size = -(-len(models) // tables)
        starts = range(0, len(models), size)
        if size == 1 or all(sum(widths[start : start + size]) <= room for start in starts):
            return [models[start : start + size] for start in starts]
    return []


def _words(text: str) -> list[str]:
    """The pieces between which a line may break."""
    return re.split(r"(?<=[ =])", text)


def _unbroken(word: str) -> Markup:
    if len(word) > LONGEST_WORD:
        return Markup('<span class="long">{}</span>').format(word)
    if re.search(r"[^\w\s.,:=%()']\S", word):  # a browser would break it, as after a hyphen
        whole, space = word.rstrip(" "), " " if word.endswith(" ") else ""
        return Markup('<span class="whole">{}</span>{}').format(whole, space)
    return escape(word)


def marked_up(value: object) -> Markup:
    """A value's text as HTML, masked and escaped, in which no word is broken or turned round."""
    parts = re.split(f"({RIGHT_TO_LEFT})", printable(value))
    html = (
        Markup("<bdi>{}</bdi>").format(part)
        if index % 2
        else Markup().join(map(_unbroken, _words(part)))
        for index, part in enumerate(parts)
    )
    return Markup().join(html)


def least_width(texts: Iterable[str]) -> float:
    """The width in ems of the longest word in these texts, as far as it cannot be broken."""
    words = (word.strip() for text in texts for word in text.split(" "))
    return max(
        LETTER * cell_len(word) + (CAPITAL - LETTER) * sum(map(str.isupper, word))
        for word in (word[:LONGEST_WORD] for word in words)
    )
