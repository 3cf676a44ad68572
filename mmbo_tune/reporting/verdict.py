"""The answers to what people ask at the end of a study, in sentences."""

import math
from typing import Any

from optuna.distributions import FloatDistribution, IntDistribution

from mmbo_tune.analysis.comparisons import gain_of
from mmbo_tune.analysis.completeness import is_short
from mmbo_tune.analysis.front import BEST_IN
from mmbo_tune.analysis.outlook import next_rerun
from mmbo_tune.analysis.rows import Alternative, Estimate
from mmbo_tune.analysis.shortlist import SAME_COST
from mmbo_tune.history.baseline import ENDINGS
from mmbo_tune.history.costs import DURATION
from mmbo_tune.history.endings import status_of
from mmbo_tune.history.limits import Limit
from mmbo_tune.model.tolerances import GOOD, LITTLE
from mmbo_tune.reporting.lines import Listing, assignment
from mmbo_tune.space.parameter import Parameter
from mmbo_tune.text.json_text import literal
from mmbo_tune.text.numbers import amount
from mmbo_tune.text.passwords import hidden
from mmbo_tune.text.words import brief, column_of, joined, printable, shown

# This many parameters are named as having mattered.
MOST_NAMED = 4
Range = FloatDistribution | IntDistribution


def verdict_on(listing: Listing, *, unreliable: bool) -> list[str]:
    """Which row to take, whether tuning helped, and whether to go on.

    Of an ``unreliable`` study, whose first note says why, no more is said than which row leads.
    """
    if not listing.rows:
        return []
    best, limited = listing.rows[0], " within the limits" if listing.limits else ""
    lead = f"trial {best.trial.number}, with {listing.result_of(best)}"
    if unreliable:
        return [f"Row 1 is {lead}, but do not rely on it.", *_narrowed(listing), *_spent(listing)]
    if listing.analysis.history.further_objectives:
        return [*_trade_off(listing), *_narrowed(listing), *_spent(listing)]
    chosen, sign = listing.comparison.choice, listing.analysis.sign
    if chosen and sign * chosen.predicted_value > sign * best.predicted_value:
        limited += " in the ranges"
    return [
        f"The best{limited} is {lead}.",
        *ties(listing),
        *_against_baseline(listing),
        *_narrowed(listing),
        *_next_step(listing),
        *completeness(listing),
        *_to_confirm(listing),
        *_spent(listing),
    ]


def opening(listing: Listing, verdict: list[str]) -> list[str]:
    """The sentences that open the page of a reliable study: the choice, and what it gains."""
    if (choice := listing.comparison.choice) is None or listing.analysis.history.further_objectives:
        return verdict
    more = [*_against_baseline(listing), *_narrowed(listing)]
    if listing.comparison.rank == 1 and not listing.keeps_baseline:
        return ["Take row 1.", verdict[0], *more]
    which = "Keep the baseline" if listing.keeps_baseline else f"Take row {listing.comparison.rank}"
    return [f"{which}: trial {choice.trial.number}, with {listing.result_of(choice)}.", *more]


def _trade_off(listing: Listing) -> list[str]:
    """With several objectives: the best row in each, the compromise, and the baseline."""
    analysis, rows, objectives = (
        listing.analysis,
        listing.rows,
        listing.analysis.history.source.objectives,
    )
    names, limited = (
        joined([o.name for o in objectives]),
        " within the limits" if listing.limits else "",
    )

    def told(row: Alternative) -> str:
        paid = listing.costs_of(row)
        results = [f"{o.name} {paid[o.name] or 'unknown'}" for o in objectives[1:]]
        return f"trial {row.trial.number}, with {joined([listing.result_of(row), *results])}"

    ends = {rank: row for rank, row in enumerate(rows, 1) if row.reason.startswith(BEST_IN)}
    said = [f"There is a trade-off between {names}{limited}."]
    said += [f"The {row.reason} is row {rank}: {told(row)}." for rank, row in ends.items()]
    if rows[0].reason in ("best", BEST_IN + names):
        said = [f"The best in {names}{limited} is {told(rows[0])}. The trials show no trade-off."]
    elif (rank := listing.comparison.rank or 1) in ends:
        said.append(f"Of the rows, the most even compromise is row {rank}.")
    else:
        said.append(f"The most even compromise is row {rank}: {told(rows[rank - 1])}.")
    return said + ([f"The baseline is {told(analysis.baseline)}."] if analysis.baseline else [])


def ties(listing: Listing) -> list[str]:
    """Which rows are as good as the first, and which of them to take."""
    comparison, rows = listing.comparison, listing.rows
    tied, rank, changes = comparison.tied, comparison.preferred, comparison.changes
    if len(tied) < 2:
        return []
    which = f"1 to {tied[-1]}" if 2 < len(tied) == tied[-1] else joined(list(map(str, tied)))
    lead = f"Rows {which} {'cannot be told apart' if comparison.alike else 'are about as good'}"
    if listing.keeps_baseline:
        return [f"{lead}."]
    facts, counts = _paid(listing, rows[rank - 1], rows[0]), [changes[other - 1] for other in tied]
    if facts:
        first, costs = listing.analysis.history.costs[0], rows[rank - 1].costs
        reason = f"the cheapest in {first.name}" if len(costs) > 1 else "the cheapest"
        own = first.sign * costs[first.name]
        if any(first.sign * rows[other - 1].costs[first.name] < own for other in tied):
            reason = "one that is nearly the cheapest and makes fewer changes"
    elif min(counts) == changes[rank - 1] < max(counts):
        reason, facts = "the one with the fewest changes", str(changes[rank - 1])
        facts += f" against {changes[0]}" if rank > 1 else ""
    else:
        return [f"{lead}."]
    return [f"{lead}, so take {reason}: row {rank} ({facts})."]


def _paid(listing: Listing, row: Alternative, other: Alternative) -> str:
    """A row's known costs, beside those of another."""
    theirs = {} if row is other else listing.costs_of(other)
    return ", ".join(
        f"{name} {own} against {theirs[name]}" if theirs.get(name) else f"{name} {own}"
        for name, own in listing.costs_of(row).items()
        if own
    )


def _against_baseline(listing: Listing) -> list[str]:
    """What the row to take gains over the baseline, or why that is kept."""
    analysis, figure, rank = listing.analysis, listing.figure, listing.comparison.rank or 1
    if (baseline := analysis.history.baseline) is None:
        return []
    name, entry = f"the baseline, trial {baseline.trial.number}", analysis.baseline
    if entry is None:
        return [f"There is no gain to give, because {name}, {ENDINGS[status_of(baseline.trial)]}."]
    if entry.params == listing.rows[0].params:
        return [f"That is {name}, so tuning has found nothing better.", *_cheaper(listing, entry)]
    if listing.has_diverged:
        return [f"There is no gain to give, because {name}, diverged, to {figure(entry.value)}."]
    rank = 1 if listing.keeps_baseline else rank
    gain = gain_of(analysis, listing.rows[rank - 1].trial.number, baseline.trial.number)
    if gain.value < 0:
        loss = figure.estimate(-gain.value, (-gain.interval[1], -gain.interval[0]))
        said = f"Row {rank} is worse than {name}, by {loss}"
        said += ", which may be nothing." if gain.interval[1] >= 0 else "."
        if not baseline.allowed:
            return [f"{said} The baseline does not keep within the limits."]
        if not listing.keeps_baseline:
            return [said]
        return [f"{said} The baseline lies outside the ranges, so keep it or widen them."]
    if not gain.value:
        said = f"Row {rank} is no better than {name}"
    else:
        verb = "beats" if gain.interval[0] > 0 else "leads"
        said = f"Row {rank} {verb} {name}, by {figure.estimate(gain.value, gain.interval)}"
    if listing.keeps_baseline:
        keep = "Tuning has found nothing clearly worth a change, so keep the baseline."
        return [f"{said}. {keep}", *_cheaper(listing, entry)]
    return [
        f"{said}, so the gain may be nothing." if gain.value > 0 >= gain.interval[0] else f"{said}."
    ]


def _cheaper(listing: Listing, baseline: Alternative) -> list[str]:
    """The row that is as good as a baseline that is kept, if it is clearly cheaper."""
    rank, costs = listing.comparison.preferred, listing.analysis.history.costs
    row = listing.rows[rank - 1]
    if not costs:
        return []
    own, theirs = (costs[0].sign * each.costs[costs[0].name] for each in (row, baseline))
    if own + (SAME_COST - 1) * abs(own) < theirs:
        return [f"Row {rank} is as good, and cheaper ({_paid(listing, row, baseline)})."]
    return []


def _narrowed(listing: Listing) -> list[str]:
    """That the choice lies outside a range which has been narrowed since it ran, if it does."""
    if (choice := listing.comparison.choice) is None:
        return []
    facts, limits = [], []
    for name, value in choice.params.items():
        then, now = choice.trial.distributions[name], listing.analysis.history.ranges.get(name)
        if not (isinstance(then, Range) and isinstance(now, Range)):
            continue
        if then.low <= value <= then.high and not now.low <= value <= now.high:
            ends = f"{brief(now.low)} to {brief(now.high)}"
            facts.append(f"{assignment(name, choice.params)} (its range is {ends})")
            limit = Limit(name, "<=", now.high) if value > now.high else Limit(name, ">=", now.low)
            limits.append(str(limit))
    if not facts:
        return []
    return [
        f"The choice, trial {choice.trial.number}, lies outside the ranges as they are now, with "
        f"{joined(facts)}. To keep within them, give limits={literal(limits)}."
    ]


def _next_step(listing: Listing) -> list[str]:
    history, outlook = listing.analysis.history, listing.outlook
    if outlook.headroom is None or outlook.noise is None:
        return []
    if outlook.advice == "neither":
        unlisted = _unlisted_to_tell(listing)
        if history.used_up or (unlisted and is_short(unlisted)):
            return []
        return ["More trials are expected to gain next to nothing."]
    headroom = f"The best setting is expected to beat row 1 by about {_rough(outlook.headroom)}"
    if outlook.advice == "trials":
        return [f"{headroom}, so new trials are likely to help."]
    if outlook.headroom <= outlook.noise:
        headroom += f", which is within the noise of one run ({_rough(outlook.noise)})"
    if history.source.is_live or listing.rows[0].runs > 1:
        return [f"{headroom}."]
    return [f"{headroom}. Repeats of the best rows would tell more than new trials."]


def _unlisted_to_tell(listing: Listing) -> Estimate | None:
    analysis = listing.analysis
    return listing.unlisted if len(analysis.optima) > 1 and not analysis.history.used_up else None


def completeness(listing: Listing) -> list[str]:
    """How many good optima are not listed, if there are several hills and settings left to try."""
    if (unlisted := _unlisted_to_tell(listing)) is None:
        return []
    lead, (low, high) = f"{len(listing.analysis.optima)} optima are listed", unlisted.interval
    if not is_short(unlisted):
        return [f"{lead}, and probably no good one is missing."]
    if low:
        return [f"{lead}, and probably {low:.0f} to {high:.0f} more are not."]
    # A small count rules out no narrow hills, so the interval's upper end alone would mislead.
    if unlisted.value < 1:
        return [f"{lead}, and more may be missing."]
    return [f"{lead}, and probably more are not: a rough estimate is {unlisted.value:.0f}."]


def _to_confirm(listing: Listing) -> list[str]:
    """That the answer is unsure, and the cure, as long as reruns would make it surer."""
    analysis = listing.analysis
    if analysis.model is None or analysis.model.exact or not analysis.history.source.is_live:
        return []
    if analysis.history.is_cross_validated:  # on the same folds, a rerun has the same luck
        return []
    if (rerun := next_rerun(analysis, listing.comparison.choice)) is None or rerun.stake < GOOD:
        return []
    if rerun.stake < math.inf:
        unsure = "It is not yet sure which setting is best, or how good it is"
    else:
        unsure = f"Trial {rerun.trial.number} has run only once, so its true mean is unsure"
    if analysis.history.source.reruns_itself:
        return [f"{unsure}. Given a few more trials, a stored run spends them on reruns."]
    return [f"{unsure}: confirm(study, objective) runs the contenders again."]


def _spent(listing: Listing) -> list[str]:
    used, budget = listing.analysis.history.spent, listing.analysis.history.source.budget
    if budget is None:
        return []
    unit = "seconds" if budget.name == DURATION else budget.name
    return [
        f"The trials have spent {amount(used)} of the budget of {amount(budget.amount)} {unit} "
        f"({used / budget.amount:.0%})."
    ]


def _rough(value: float) -> str:
    return amount(float(f"{value:.2g}"))


def good_range(name: str, parameter: Parameter | None, span: tuple[Any, ...]) -> str:
    """An entry of ``ranges`` as text."""
    texts = list(dict.fromkeys(column_of(hidden(name, span), span)))
    return (" to " if parameter and parameter.ordered else " or ").join(texts)


def remarks_on(listing: Listing) -> list[str]:
    """What stands below the rows. With a baseline, its changes say what mattered."""
    remarks = listing.covers, "" if listing.analysis.baseline else _what_mattered(listing)
    return list(filter(None, remarks))


def _what_mattered(listing: Listing) -> str:
    """The largest importances with their good ranges and bounds; nothing if there are none."""
    outlook, parts = listing.outlook, []
    shares = outlook.importances
    named = [name for name, share in shares.items() if share >= LITTLE][:MOST_NAMED]
    for name in named:
        parameter, facts = listing.analysis.history.space.parameters[name], []
        if name in outlook.ranges:
            facts.append(f"good at {good_range(name, parameter, outlook.ranges[name])}")
        if name in outlook.bounds:
            facts.append(
                f"a top row is on the bound {joined(list(map(shown, outlook.bounds[name])))}"
            )
        share = f"{printable(name)} {shares[name]:.0%}"
        parts.append(f"{share} ({'; '.join(facts)})" if facts else share)
    rest = {printable(name): share for name, share in shares.items() if name not in named}
    if len(rest) > MOST_NAMED // 2:
        which = "the other" if parts else "all"
        parts.append(f"{which} {len(rest)} together {sum(rest.values()):.0%}")
    else:
        parts += [f"{name} {share:.0%}" for name, share in rest.items()]
    scope = (
        f" to {printable(listing.metric)}" if listing.analysis.history.further_objectives else ""
    )
    return f"What mattered{scope}, roughly: {', '.join(parts)}." if parts else ""
