"""Which columns are parameters. A name or a place only suggests a role, and the data must agree."""

import re
import shlex
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from mmbo_tune.errors import InputError
from mmbo_tune.space.parameter import is_number
from mmbo_tune.tables import exports
from mmbo_tune.tables.design import FEWEST_ROWS, Design
from mmbo_tune.tables.exports import Export
from mmbo_tune.tables.roles import Typed, is_bookkeeping, is_outcome, is_seed
from mmbo_tune.text.words import key_of, listing

MOST_PARAMETERS = 100
# A dict holds all of the parameters if it tells more than this share of the rows apart.
PACKED_APART = 0.6


def check_count(names: Collection[str]) -> None:
    """Refuse more parameters than the model can take."""
    if len(names) > MOST_PARAMETERS:
        raise InputError(
            f"{len(names):,} columns would be parameters, and the limit is {MOST_PARAMETERS}. "
            "Name those that are with --params."
        )


@dataclass(frozen=True)
class VaryingColumns:
    """The ``columns`` that vary, among them the ``metric``, in the table's order.

    The ``packed`` ones were read from one dict, and the ``known`` ones are surely parameters.
    """

    columns: Typed
    metric: str
    export: Export
    packed: Sequence[str] = ()
    known: Collection[str] = ()

    def parameters(self) -> list[str]:
        """The parameters. Raises if the data are ambiguous."""
        design, names = Design(self.columns), [n for n in self.columns if n != self.metric]
        possible = [name for name in names if name in self.known or not self._is_named_other(name)]
        if chosen := self._nested(design):
            # A tool's own export has every parameter under its prefix, but a log need not.
            beside = [] if self.export.complete else filter(self._is_text, possible)
            chosen += [name for name in beside if design.has_few_levels(name)]
            return self._completed(design, chosen)
        if self.export.complete:
            return []
        possible = [n for n in possible if n in self.known or not design.is_counter(n, possible)]
        before, after = self._sides(design, possible)
        if not before:
            return self._completed(design, [])
        check_count(before)
        core = self._completed(design, [*design.core(before), *self.known])
        ambiguous = [name for name in before if name not in core]
        later = [
            name for name in after if name not in core and self._may_be_set(design, core, name)
        ]
        torn = [name for name in names if name not in core and self._is_torn(design, core, name)]
        if ambiguous or later or torn:
            offered = [name for name in names if name in (*core, *later, *torn)]
            # Where a later column may be measured, the earlier ones may be the results instead.
            sure = all(map(design.has_few_levels, later))
            raise InputError(
                f"It is unclear whether these are parameters: {listing(ambiguous + later + torn)}. "
                f"Candidates: {listing(dict.fromkeys(possible + torn))}. "
                + (
                    f"Likeliest: --params {shlex.quote(','.join(offered))}"
                    if sure
                    else "Name the parameters with --params."
                )
            )
        return core

    def _is_text(self, name: str) -> bool:
        return not any(map(is_number, self.columns[name]))

    def _is_named_other(self, name: str) -> bool:
        """Whether a column seems to be bookkeeping, a result, a seed or a label of each row."""
        if is_bookkeeping(name, self.export):
            return True
        if self._is_text(name):
            return len(set(self.columns[name])) == len(self.columns[name]) > FEWEST_ROWS
        family = re.match(exports.FAMILY, key_of(self.metric))
        return is_outcome(name) or bool(family and key_of(name).startswith(family[0]))

    def _nested(self, design: Design) -> list[str]:
        """The columns under the export's prefix, or from a dict that tells the rows apart."""
        if prefix := self.export.prefix:
            own = list(filter(self.export.owns, self.columns))
            return [name for name in own if not is_seed(name[len(prefix) :])] or own
        packed = [name for name in self.packed if name in self.columns and not is_seed(name)]
        beside = [n for n in self.columns if self._is_text(n) and design.has_few_levels(n)]
        telling = [*packed, *beside, *filter(is_seed, self.columns)]
        return packed if packed and design.distinct(telling) > PACKED_APART * design.rows else []

    def _completed(self, design: Design, chosen: list[str]) -> list[str]:
        """These columns, and each other one that completes their grid, in the table's order."""
        labels = [n for n in self.columns if exports.matches(exports.REPEAT_LABEL, key_of(n))]
        seeds = [name for name in self.columns if is_seed(name.removeprefix(self.export.prefix))]
        chosen = list(dict.fromkeys([*chosen, *(n for n in self.known if n in self.columns)]))
        for name in sorted(self.columns, key=design.sizes.__getitem__):
            filed = self.export.prefix and is_bookkeeping(name, self.export)
            if filed or name in (self.metric, *chosen, *labels, *seeds):
                continue
            if not design.has_few_levels(name) or design.distinct(chosen) == design.rows:
                break
            if design.completes(chosen, name, [*seeds, *labels]):
                chosen.append(name)
        return [name for name in self.columns if name in chosen]

    def _sides(self, design: Design, possible: list[str]) -> tuple[list[str], list[str]]:
        """The columns that stand where parameters do, and those that stand after the metric."""
        names, keys = list(self.columns), [key_of(name) for name in self.columns]
        is_sorted = len(keys) > 3 and (keys == sorted(keys) or names == sorted(names))
        before = [name for name in possible if names.index(name) < names.index(self.metric)]
        if not before or not self.export.ordered or (is_sorted and not design.is_whole(before)):
            return possible, []
        return before, possible[len(before) :]

    def _may_be_set(self, design: Design, core: list[str], name: str) -> bool:
        """Whether a column after the metric may be a parameter, since nothing shows it a result."""
        splits = design.distinct([*core, name]) > design.distinct(core)
        if design.is_whole(core) or (design.is_grid(core) and splits):
            return splits and design.is_grid([*core, name])
        return not design.follows(name, core)

    def _is_torn(self, design: Design, core: list[str], name: str) -> bool:
        """Whether a column has a name that parameters have too, and the data do not rule that out.

        It stands among the parameters, or it tells apart rows that are no planned repeats.
        """
        names = list(self.columns)
        if key_of(name) not in exports.EITHER or self.export is not exports.PLAIN:
            return False
        splits = design.distinct([*core, name]) > design.distinct(core)
        planned = design.is_balanced(core) or any(map(is_seed, names))
        among = names.index(name) < max(map(names.index, core)) and not design.is_whole(core)
        merging = splits and not planned and names.index(name) < names.index(self.metric)
        return (among or merging) and not design.follows(name, core)
