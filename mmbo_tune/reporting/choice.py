"""What a report says of its choice: the changes to the baseline, and the way to its files."""

import math
from dataclasses import dataclass

from mmbo_tune.analysis.predictions import Finding
from mmbo_tune.analysis.rows import Alternative, Change
from mmbo_tune.reporting.lines import Listing, setting
from mmbo_tune.text.passwords import hidden, is_path
from mmbo_tune.text.words import column_of, counted, printable, shown

# This many of a trial's paths are shown.
MOST_PATHS = 8


@dataclass(frozen=True)
class ChangeTable:
    """The changes as text: a ``caption``, and ``rows`` of cells under the ``headings``."""

    caption: str
    headings: list[str]
    rows: list[list[str]]

    @classmethod
    def of(cls, listing: Listing) -> "ChangeTable | None":
        """The table, or None if there is no change. It has a column of remarks if any is due."""
        if not (findings := listing.findings) or (chosen := listing.comparison.choice) is None:
            return None
        lost = (
            f"lost in {listing.metric}" if listing.analysis.history.further_objectives else "lost"
        )
        caption = (
            f"Row {listing.comparison.rank} makes {counted(len(findings), 'change')} to the "
            f"baseline. A change is worth what is {printable(lost)} if it alone is put back"
        )
        caption += ", so the worths need not add up." if len(findings) > 1 else "."
        headings = ["parameter", "baseline", "choice", "worth", "90% interval", "remark"]
        rows = [_cells(listing, chosen, finding) for finding in findings]
        width = len(headings) if any(row[-1] for row in rows) else -1
        return cls(caption, headings[:width], [row[:width] for row in rows])


def _cells(listing: Listing, chosen: Alternative, finding: Finding) -> list[str]:
    change, worth, params = finding.change, finding.change.worth, hidden("", chosen.params)
    if math.isnan(worth.value):
        figures, remarks = ["?", ""], ["the default is far outside the range"]
    elif worth.interval[0] < worth.interval[1]:
        figures, remarks = (
            [listing.figure(worth.value), listing.figure.interval(worth.interval)],
            [],
        )
    else:
        figures, remarks = [listing.figure(worth.value), "exact"], []
    if finding.brings:
        remarks.append(f"with {setting({name: params[name] for name in finding.brings})}")
    remarks += [f"{'lowers' if c.sign > 0 else 'raises'} {c.name}" for c in finding.saves]
    if finding.needed:
        remarks.append("likely infeasible without it")
    values = _old_and_new(change, params[change.name])
    return [printable(change.name), *values, *figures, printable("; ".join(remarks))]


def _old_and_new(change: Change, new: object) -> list[str]:
    """The two values, with digits enough to tell them apart."""
    pair = [hidden(change.name, change.old), new]
    texts = list(map(shown, pair))
    return texts if texts[0] != texts[1] else column_of(pair, pair)


def paths_of(choice: Alternative | None) -> tuple[str, dict[str, str]] | None:
    """A caption, and the choice's user attributes that are plainly paths. None if it has none."""
    attributes = hidden("", choice.trial.user_attrs) if choice else {}
    paths = [(printable(name), printable(own)) for name, own in attributes.items() if is_path(own)]
    if not (choice and paths):
        return None
    return f"Trial {choice.trial.number}, the choice, recorded:", dict(paths[:MOST_PATHS])
