"""All that a report says, before it is given a format."""

from dataclasses import dataclass

from mmbo_tune.reporting.lines import Listing
from mmbo_tune.reporting.notes import doubts_about, lesser_notes
from mmbo_tune.reporting.verdict import verdict_on, what_mattered
from mmbo_tune.results.outlook import Outlook, outlook_of

#: More notes than this are not read.
MOST_NOTES = 4


@dataclass(frozen=True)
class Content:
    """The ``verdict`` and the ``notes`` go above the rows, and the ``remarks`` below them."""

    listing: Listing
    outlook: Outlook
    verdict: list[str]
    notes: list[str]
    remarks: list[str]

    @classmethod
    def of(cls, listing: Listing) -> "Content":
        """The content of the report on these rows."""
        analysis, rows = listing.analysis, listing.rows
        outlook = outlook_of(analysis, rows, listing.comparison.tied)
        doubts = doubts_about(analysis, rows)
        verdict = verdict_on(listing, outlook, doubtful=bool(doubts))
        notes = [*doubts, *lesser_notes(analysis, rows)][:MOST_NOTES]
        remarks = [listing.covers, what_mattered(listing, outlook)]
        return cls(listing, outlook, verdict, notes, list(filter(None, remarks)))

    @property
    def caption(self) -> str:
        """The line above the rows."""
        return f"{self.listing.title} {self.listing.advice}"
