"""The report of a study or a table."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, Any, TypeVar

from mmbo_tune.analysis.analysis import Analysis, analyse
from mmbo_tune.analysis.comparisons import difference
from mmbo_tune.analysis.predictions import prediction
from mmbo_tune.analysis.rows import Alternative, Change, Estimate, Optimum, record
from mmbo_tune.errors import InputError
from mmbo_tune.files import replacing
from mmbo_tune.history.options import Options
from mmbo_tune.reporting.lines import Listing
from mmbo_tune.reporting.notes import earlier_step, lesser_notes, warnings_about
from mmbo_tune.reporting.verdict import verdict_on
from mmbo_tune.text.json_text import literal
from mmbo_tune.text.passwords import LONGEST_TEXT, hidden, shareable
from mmbo_tune.text.words import printable

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure
    from optuna import Study

# More notes than this are not read.
MOST_NOTES = 4
SUFFIXES = (".html", ".htm", ".md", ".json")
Row = TypeVar("Row", Alternative, Optimum)


class Report:
    """What a study found. ``report`` makes one. Print it, show it in a notebook, or save it.

    Each part is computed when it is first read.
    """

    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.listing = analysis, Listing(analysis)

    @property
    def study(self) -> "Study | None":
        """The Optuna study with all the trials. None for a table."""
        return self.analysis.history.source.study

    def _with_objects(self, row: Row) -> Row:
        """The row with the user's own values, where the analysis has labels for them."""
        objects = self.analysis.history.source.objects.get(row.trial.number)
        return row if objects is None else replace(row, params=dict(objects))

    @cached_property
    def alternatives(self) -> list[Alternative]:
        """The best model and its fallbacks, as from ``find_alternatives``."""
        return list(map(self._with_objects, self.listing.rows))

    @cached_property
    def optima(self) -> list[Optimum]:
        """The local optima, as from ``find_optima``."""
        return list(map(self._with_objects, self.analysis.optima))

    @property
    def choice(self) -> Alternative | None:
        """The recommended one of ``alternatives``, or the baseline. None if nothing is listed."""
        row, rank = self.listing.comparison.choice, self.listing.comparison.rank
        return row and (self.alternatives[rank - 1] if rank else self.baseline)

    @cached_property
    def baseline(self) -> Alternative | None:
        """The trial with which the rows are compared, or None."""
        return self.analysis.baseline and self._with_objects(self.analysis.baseline)

    @property
    def changes(self) -> list[Change]:
        """How the choice differs from the baseline, the largest worth first.

        A parameter that only one of the two has is part of the change that switches it on or off.
        """
        old, new = (row.params if row else {} for row in (self.baseline, self.choice))
        changes = (finding.change for finding in self.listing.findings)
        return [replace(c, old=old.get(c.name, c.old), new=new.get(c.name, c.new)) for c in changes]

    @cached_property
    def warnings(self) -> list[str]:
        """The reason why nothing should be decided from the report, if there is one."""
        return warnings_about(self.analysis, self.listing.rows)

    @cached_property
    def verdict(self) -> list[str]:
        """Which row to take, whether tuning helped and whether to go on, in sentences."""
        return verdict_on(self.listing, unreliable=bool(self.warnings))

    @cached_property
    def notes(self) -> list[str]:
        """What a reader of the lists should know, the gravest first. There are at most four."""
        lesser = lesser_notes(self.analysis, self.listing.rows)
        return [*self.warnings, *earlier_step(self.analysis, self.choice), *lesser][:MOST_NOTES]

    @property
    def headroom(self) -> float | None:
        """How much better than row 1 the best setting is expected to be, in the objective's units.

        None if the trials are too few, their results never vary, or there are several objectives.
        """
        return self.listing.outlook.headroom

    @property
    def importances(self) -> dict[str, float]:
        """Each parameter's share of the first objective's variation, largest first. They sum to 1.

        It is empty if the trials are too few, or the parameters explain no more than chance does.
        """
        return self.listing.outlook.importances

    @property
    def unlisted(self) -> Estimate | None:
        """How many good optima are not in ``optima``. None if the trials cannot say."""
        return self.listing.unlisted

    def compare(self, a: int, b: int) -> Estimate:
        """The true mean of trial ``a`` less that of trial ``b``, which are given by their numbers.

        All runs of the two settings count. If the folds' scores are known, it is the difference on
        new data, and is judged fold by fold. For a loss, ``a`` is better if this is negative.
        """
        return difference(self.analysis, a, b)

    def predict(self, params: Mapping[str, Any]) -> Estimate:
        """The true mean of a setting that need not have run. What is left out is as in the choice.

        A parameter that these values switch on, and that is left out, takes its default or else its
        value in the best trial that has it.
        """
        return prediction(self.analysis, self.listing.comparison.choice, params)

    def plot(self) -> "Figure":
        """Draw the result along each parameter that matters, with the others as in the choice."""
        from mmbo_tune.reporting.plot_slices import draw_slices

        choice, changes = self.listing.comparison.choice, [f.change for f in self.listing.findings]
        return draw_slices(self.analysis, choice, self.importances, changes)

    def __str__(self) -> str:
        from mmbo_tune.reporting.plain import as_text

        return as_text(self)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        from mmbo_tune.reporting.page import fragment

        return fragment(self)

    def to_markdown(self) -> str:
        """The printed report as Markdown, with each row's whole setting."""
        from mmbo_tune.reporting.plain import as_markdown

        return as_markdown(self)

    def facts(self) -> dict[str, Any]:
        """All that the report says beside its lists, as plain data.

        The keys are ``verdict``, ``notes``, ``choice``, ``baseline``, ``changes``, ``unlisted``,
        ``headroom`` and ``importances``; the ``noise`` of one run and the ``advice`` that follows
        from it; and by parameter, row 1's good ``ranges`` and the ``bounds`` on which it or a tied
        row sits. A user attribute that is text is masked, unless it is plainly a file's path.
        """
        said: dict[str, Any] = {"verdict": self.verdict, "notes": self.notes}
        for key, row in ("baseline", self.baseline), ("choice", self.choice):
            said[key] = row and record(row) | {"others": shareable(row.trial.user_attrs)}
        said["unlisted"] = self.unlisted and asdict(self.unlisted)
        said["changes"] = [
            asdict(c) | {"old": hidden(c.name, c.old), "new": hidden(c.name, c.new)}
            for c in self.changes
        ]
        return said | hidden("", vars(self.listing.outlook))

    def to_frame(self) -> "pd.DataFrame":
        """The same rows, with a column ``params_NAME`` or ``costs_NAME`` for each of those.

        A text attribute, such as a checkpoint's path, has a column ``user_attrs_NAME``.
        The frame's ``attrs`` hold the report's ``facts``.
        """
        import pandas as pd

        frame = pd.DataFrame(
            {
                "trial": row.trial.number,
                "value": row.value,
                "predicted_value": row.predicted_value,
                "interval_low": row.interval[0],
                "interval_high": row.interval[1],
                "runs": row.runs,
                **{f"costs_{name}": amount for name, amount in row.costs.items()},
                "reason": row.reason,
                **{f"params_{name}": value for name, value in row.params.items()},
                **{f"user_attrs_{name}": text for name, text in _texts_of(row).items()},
            }
            for row in self.alternatives
        )
        frame.attrs.update(self.facts())
        return frame

    def save(self, path: str | Path) -> None:
        """Write a page that works offline for a name in ``.html``, or Markdown for ``.md``.

        A name in ``.json`` gets the choice's parameters, exactly, and nothing else.
        """
        from mmbo_tune.reporting.page import whole

        check_suffix(path := Path(path))
        if (suffix := path.suffix.lower()) != ".json":
            text = self.to_markdown() if suffix == ".md" else whole(self)
        elif self.choice is None:
            raise InputError(f"There is no choice to save. {self.notes[0]}")
        else:
            text = literal(self.choice.params, exact=True) + "\n"
        with replacing(path) as scratch:
            scratch.write_text(text, encoding="utf-8", errors="backslashreplace")


def _texts_of(row: Alternative) -> dict[str, str]:
    """A row's user attributes that are short texts. What is known for a secret is masked."""
    return {
        printable(name): printable(hidden(name, value))
        for name, value in row.trial.user_attrs.items()
        if isinstance(value, str | PurePath) and 0 < len(str(value)) <= LONGEST_TEXT
    }


def check_suffix(path: Path) -> None:
    """Refuse a file that is not named as a report."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(
            f"A report's name must end in .html or .md, or in .json, and {path} does not."
        )


def report_on(source: object, **options: Any) -> Report:
    """The report of a study, a ``Table`` or a ``Source``, under these fields of ``Options``."""
    return Report(analyse(source, Options.of(**options)))
