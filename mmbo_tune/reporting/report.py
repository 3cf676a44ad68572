"""The report of a study."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, Any

from optuna import Study

from mmbo_tune.analysis.alternatives import alternatives_of
from mmbo_tune.analysis.analysis import Analysis, analyse_study
from mmbo_tune.analysis.comparisons import difference
from mmbo_tune.analysis.existing import Question, examine
from mmbo_tune.analysis.predictions import prediction
from mmbo_tune.analysis.rows import Alternative, Change, Estimate, Optimum, record
from mmbo_tune.errors import InputError, check_integer
from mmbo_tune.files import replacing
from mmbo_tune.history.history import metric_of
from mmbo_tune.history.table import Table
from mmbo_tune.reporting import page, plain
from mmbo_tune.reporting.content import Content
from mmbo_tune.reporting.lines import Listing
from mmbo_tune.text.json_text import literal
from mmbo_tune.text.passwords import LONGEST_TEXT, hidden, shareable
from mmbo_tune.text.words import printable

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

SUFFIXES = (".html", ".htm", ".md", ".json")


class Report:
    """What a study found. ``report`` makes one. Print it, show it in a notebook, or save it.

    Attributes:
        alternatives: The best model and its fallbacks, as from ``find_alternatives``.
        choice: The row that the verdict recommends: one of ``alternatives``, or the baseline. None
            if nothing is listed.
        changes: How the choice differs from the baseline, the largest worth first. A parameter that
            only one of the two has is part of the change that switches it on or off.
        optima: The local optima, as from ``find_optima``.
        verdict: Which row to take, whether tuning helped and whether to go on, in sentences.
        notes: What a reader of the lists should know, gravest first. There are at most four.
        baseline: The trial with which the rows are compared, or None.
        headroom: How much better than row 1 the best setting is expected to be, in the
            objective's units. None if the trials are too few, or their results never vary.
        importances: Each parameter's share of the objective's variation, largest first. They sum
            to 1. It is empty where ``headroom`` is None, or if the parameters explain no more than
            chance does.
    """

    def __init__(self, analysis: Analysis, metric: str, n: int) -> None:
        self.alternatives: list[Alternative] = alternatives_of(analysis, n)
        self.optima: list[Optimum] = analysis.optima
        self._content = content = Content.of(Listing(analysis, metric, self.alternatives))
        self.verdict: list[str] = content.verdict
        self.notes: list[str] = content.notes
        self.baseline: Alternative | None = analysis.baseline.entry if analysis.baseline else None
        self.choice: Alternative | None = content.listing.comparison.choice
        self.changes: list[Change] = [finding.change for finding in content.findings]
        self.headroom: float | None = content.outlook.headroom
        self.importances: dict[str, float] = content.outlook.importances

    @property
    def unlisted(self) -> Estimate | None:
        """How many good optima are not in ``optima``. None where ``headroom`` is."""
        return self._content.listing.unlisted

    def compare(self, a: int, b: int) -> Estimate:
        """The true mean of trial ``a`` less that of trial ``b``, which are given by their numbers.

        All runs of the two settings count. If the folds' scores are known, it is the difference on
        new data, and is judged fold by fold. For a loss, ``a`` is better if this is negative.
        """
        return difference(self._content.listing.analysis, a, b)

    def predict(self, params: Mapping[str, Any]) -> Estimate:
        """The true mean of a setting that need not have run. What is left out is as in the choice.

        A parameter that these values switch on, and that is left out, takes its default or else its
        value in the best trial that has it.
        """
        return prediction(self._content.listing.analysis, self.choice, params)

    def plot(self) -> "Figure":
        """Draw the result along each parameter that matters, with the others as in the choice."""
        from mmbo_tune.reporting.plot_slices import draw_slices

        listing = self._content.listing
        return draw_slices(
            listing.analysis, self.choice, listing.metric, self.importances, self.changes
        )

    def __str__(self) -> str:
        return plain.as_text(self._content)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return page.fragment(self._content)

    def to_markdown(self) -> str:
        """The printed report as Markdown, with each row's whole setting."""
        return plain.as_markdown(self._content)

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
        return said | hidden("", vars(self._content.outlook))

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
        check_suffix(path := Path(path))
        if (suffix := path.suffix.lower()) != ".json":
            text = self.to_markdown() if suffix == ".md" else page.whole(self._content)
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


def report(
    study: Study | Table,
    *,
    n: int = 8,
    costs: Sequence[str] | None = None,
    bans: Sequence[str] | None = None,
    limits: Sequence[str] | None = None,
    baseline: int | None = None,
    periodic: Sequence[str] | None = None,
) -> Report:
    """Both lists of a study, and a verdict on them, from one fit. Nothing is evaluated.

    Args:
        study: Any study, whichever sampler ran it, or a table from ``read_table``.
        n, costs, bans, limits, periodic: As for ``find_alternatives``.
        baseline: The number of a complete trial to compare the rows with, such as your defaults.
            By default it is the first with a result of those enqueued before the search began.
    """
    check_integer("n", n, least=1)
    if isinstance(study, Table):
        question = Question(
            limits=limits or (), costs=costs, costed=True, bans=bans, baseline=baseline
        )
        findings = examine(study, question, None, {"periodic": periodic})
        return Report(findings.analysis, study.metric, n)
    analysis = analyse_study(
        study,
        limits=limits,
        costs=costs,
        bans=bans,
        costed=True,
        baseline=baseline,
        periodic=periodic,
    )
    return Report(analysis, metric_of(study), n)
