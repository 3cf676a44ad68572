"""A report as HTML: one file that needs nothing else, or a fragment for a notebook."""

from datetime import date
from functools import cache
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from mmbo_tune.reporting.content import Content
from mmbo_tune.reporting.figures import choice
from mmbo_tune.reporting.lines import Line, Listing, shown_params
from mmbo_tune.reporting.literals import literal
from mmbo_tune.reporting.verdict import good_range
from mmbo_tune.text import printable

# So many models stand side by side, and so many optima are shown.
SIDE_BY_SIDE, MOST_OPTIMA = 9, 12
# An optimum that is less likely than this would be shown with a probability of 0.00.
LEAST_PROBABILITY = 0.005


class Cell(NamedTuple):
    """A model's value of one parameter; None if it has none. It may differ from row 1's."""

    text: str | None
    differs: bool


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("mmbo_tune.reporting"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"zip": zip, "side_by_side": SIDE_BY_SIDE, "good_range": good_range}
    environment.filters |= {"printable": printable, "literal": literal, "choice": choice}
    environment.filters["shown_params"] = shown_params
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment


def fragment(content: Content) -> str:
    """The verdict, the notes and the models, without scripts or styles."""
    return _templates().get_template("notebook.html").render(_shared(content))


def whole(content: Content) -> str:
    """The page."""
    from mmbo_tune.reporting.chart import progress_chart
    from mmbo_tune.reporting.chooser import chooser_of

    analysis = content.listing.analysis
    optima = [optimum for optimum in analysis.optima if optimum.probability >= LEAST_PROBABILITY]
    return (
        _templates()
        .get_template("page.html")
        .render(
            _shared(content),
            origin=analysis.origin,
            today=date.today(),
            parameters=analysis.history.space.parameters,
            chooser=chooser_of(content.listing) if content.listing.rows else None,
            progress=progress_chart(analysis),
            optima=optima[:MOST_OPTIMA],
            more_optima=max(len(optima) - MOST_OPTIMA, 0),
        )
    )


def _shared(content: Content) -> dict[str, Any]:
    """What both templates show. The parameters that mattered most come first."""
    listing, shares = content.listing, content.outlook.importances
    found = dict.fromkeys(name for line in listing.lines for name in line.row.params)
    names = sorted(found, key=lambda name: -shares.get(name, 0.0))
    models = [(line, [_cell(listing, line, name) for name in names]) for line in listing.lines]
    return {"content": content, "listing": listing, "names": names, "models": models}


def _cell(listing: Listing, line: Line, name: str) -> Cell:
    own, first = (
        literal(params[name]) if name in params else None
        for params in (line.row.params, listing.rows[0].params)
    )
    if own is None:
        return Cell(None, first is not None)
    value = shown_params(line.row)[name]
    choices = listing.analysis.history.space.distributions.get(name)
    # Text that could be taken for another choice, as "None" for None, keeps its quotes.
    others = [str(other) for other in getattr(choices, "choices", ()) if not isinstance(other, str)]
    return Cell(f'"{choice(value)}"' if value in others else choice(value), own != first)
