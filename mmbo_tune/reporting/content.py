"""All that a report says, before it is given a format."""

from dataclasses import dataclass
from functools import cached_property

from mmbo_tune.analysis.changes import Finding, changes_of
from mmbo_tune.analysis.outlook import Outlook, outlook_of
from mmbo_tune.reporting.choice import ChangeTable, paths_of
from mmbo_tune.reporting.lines import Listing
from mmbo_tune.reporting.notes import earlier_step, lesser_notes, warnings_about
from mmbo_tune.reporting.verdict import against_baseline, narrowed, verdict_on, what_mattered

#: More notes than this are not read.
MOST_NOTES = 4


@dataclass(frozen=True)
class Content:
    """All above the rows, from the ``verdict`` to the choice's ``paths``, and ``remarks`` below."""

    listing: Listing
    outlook: Outlook
    verdict: list[str]
    notes: list[str]
    findings: list[Finding]
    paths: dict[str, str]
    remarks: list[str]
    unreliable: bool

    @classmethod
    def of(cls, listing: Listing) -> "Content":
        """The content of the report on these rows."""
        analysis, rows, choice = listing.analysis, listing.rows, listing.comparison.choice
        outlook = outlook_of(analysis, [rows[rank - 1] for rank in listing.comparison.tied if rows])
        warnings = warnings_about(analysis, rows)
        verdict = verdict_on(listing, outlook, unreliable=bool(warnings))
        notes = [*warnings, *earlier_step(analysis, choice), *lesser_notes(analysis, rows)]
        remarks = [listing.covers, "" if listing.has_baseline else what_mattered(listing, outlook)]
        of_choice = changes_of(analysis, choice), paths_of(choice)
        remarks = [*filter(None, remarks)]
        return cls(
            listing, outlook, verdict, notes[:MOST_NOTES], *of_choice, remarks, bool(warnings)
        )

    @cached_property
    def lead(self) -> list[str]:
        """The sentences that open the page: the choice, and its gain over the baseline."""
        listing, choice = self.listing, self.listing.comparison.choice
        if choice is None or self.unreliable:
            return self.verdict
        more = [*against_baseline(listing), *narrowed(listing)]
        if listing.comparison.rank == 1 and not listing.keeps_baseline:
            return ["Take row 1.", self.verdict[0], *more]
        which = f"Take row {listing.comparison.rank}"
        which = "Keep the baseline" if listing.keeps_baseline else which
        result = f"{listing.metric} {listing.figure.estimate(choice)}"
        return [f"{which}: trial {choice.trial.number}, with {result}.", *more]

    @property
    def rest(self) -> list[str]:
        """What the verdict says beyond the ``lead``."""
        return [sentence for sentence in self.verdict if sentence not in self.lead]

    @cached_property
    def changes(self) -> ChangeTable | None:
        """The table of the choice's changes to the baseline, if it makes any."""
        return ChangeTable.of(self.listing, self.findings)

    @property
    def paths_caption(self) -> str:
        """The line above the choice's paths."""
        choice = self.listing.comparison.choice
        return f"Trial {choice.trial.number}, the choice, recorded:" if choice else ""

    @property
    def caption(self) -> str:
        """The line above the rows."""
        return f"{self.listing.title} {self.listing.advice}"
