"""The answers to what people ask at the end of a study, in sentences."""

import math
from typing import Any

from mmbo_tune.model.tolerances import LITTLE
from mmbo_tune.reporting.figures import amount, choice
from mmbo_tune.reporting.lines import Listing
from mmbo_tune.results.outlook import Outlook, tied_with_first
from mmbo_tune.space.parameter import Parameter
from mmbo_tune.text import printable

# So many parameters are named as having mattered.
MOST_NAMED = 4


def verdict_on(listing: Listing, outlook: Outlook, *, doubtful: bool) -> list[str]:
    """Which row to take, whether tuning helped, and whether to go on.

    Of a ``doubtful`` study, whose first note says why, no more is said than which row leads.
    """
    if not listing.rows:
        return []
    best, limited = listing.rows[0], " within the limits" * bool(listing.analysis.origin.limits)
    lead = f"trial {best.trial.number}, with {listing.metric} {listing.figure.estimate(best)}"
    if doubtful:
        return [f"Row 1 is {lead}, but do not rely on it."]
    return [
        f"The best{limited} is {lead}.",
        *ties(listing),
        *_against_baseline(listing),
        *_next_step(listing, outlook),
    ]


def _joined(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def ties(listing: Listing) -> list[str]:
    """Which rows cannot be told from the first, and which of them is cheapest."""
    rows = listing.rows
    if not rows or len(tied := tied_with_first(rows)) < 2 or listing.analysis.history.too_few:
        return []
    lead = f"Rows 1 {'and' if len(tied) == 2 else 'to'} {len(tied)} cannot be told apart"
    cheapest: dict[int, list[str]] = {}
    for cost in listing.analysis.history.costs:
        paid = {i: rows[i].costs[cost.name] for i in tied}
        if known := {i: cost.sign * own for i, own in paid.items() if not math.isnan(own)}:
            index = min(known, key=known.__getitem__)
            against = f" against {amount(paid[0])}" * bool(index and 0 in known)
            cheapest.setdefault(index, []).append(f"{cost.name} {amount(paid[index])}{against}")
    named = [f"row {index + 1} ({', '.join(costs)})" for index, costs in cheapest.items()]
    if len(named) > 1:
        return [f"{lead}. The cheapest of them is {' or '.join(named)}."]
    return [f"{lead}, so take {f'the cheapest: {named[0]}' if named else 'whichever suits you'}."]


def _against_baseline(listing: Listing) -> list[str]:
    best, baseline, figure = listing.rows[0], listing.analysis.baseline, listing.figure
    if baseline is None:
        return []
    name = f"the baseline, trial {baseline.trial.number}"
    if baseline.params == best.params:
        return ["That is the baseline, so tuning has found nothing better."]
    gain = listing.analysis.sign * (best.predicted_value - baseline.predicted_value)
    # Each interval counts as far as it reaches towards the other row.
    worse, better = (0, 1) if listing.analysis.sign * gain > 0 else (1, 0)
    doubt = math.hypot(
        best.predicted_value - best.interval[worse],
        baseline.predicted_value - baseline.interval[better],
    )
    size = "about " * bool(doubt) + figure(abs(gain))
    if not gain:
        return [f"Row 1 is no better than {name}."]
    if abs(gain) <= doubt:
        return [f"Row 1 {'leads' if gain > 0 else 'trails'} {name}, by {size}, which may be noise."]
    if gain < 0:
        return [f"Row 1 is worse by {size} than {name}, which cannot be listed."]
    return [f"Row 1 beats {name}, by {size}."]


def _next_step(listing: Listing, outlook: Outlook) -> list[str]:
    history = listing.analysis.history
    if outlook.headroom is None or outlook.noise is None:
        return []
    if outlook.advice == "neither":
        return ["More trials are expected to gain next to nothing."] * (not history.used_up)
    headroom = f"The best setting is expected to beat row 1 by about {_rough(outlook.headroom)}"
    if outlook.advice == "trials":
        return [f"{headroom}, so new trials are likely to help."]
    if outlook.headroom <= outlook.noise:
        headroom += f", which is within the noise of one run ({_rough(outlook.noise)})"
    if listing.rows[0].runs > 1:
        return [f"{headroom}. It has been repeated, and there is little more to learn."]
    return [f"{headroom}. Repeats of the best rows would tell more than new trials."]


def _rough(value: float) -> str:
    return amount(float(f"{value:.2g}"))


def good_range(parameter: Parameter | None, span: tuple[Any, ...]) -> str:
    """An entry of ``ranges`` as text."""
    texts = list(dict.fromkeys(map(choice, span)))
    return (" to " if parameter and parameter.ordered else " or ").join(texts)


def what_mattered(listing: Listing, outlook: Outlook) -> str:
    """The largest importances with their good ranges and bounds; nothing if there are none."""
    shares, parts = outlook.importances, []
    named = [name for name, share in shares.items() if share >= LITTLE][:MOST_NAMED]
    for name in named:
        parameter, facts = listing.analysis.history.space.parameters[name], []
        if name in outlook.ranges:
            facts.append(f"good at {good_range(parameter, outlook.ranges[name])}")
        if name in outlook.bounds:
            facts.append(
                f"a top row is on the bound {_joined(list(map(choice, outlook.bounds[name])))}"
            )
        parts.append(
            f"{printable(name)} {shares[name]:.0%}" + f" ({'; '.join(facts)})" * any(facts)
        )
    rest = {printable(name): share for name, share in shares.items() if name not in named}
    if len(rest) > MOST_NAMED // 2:
        which = "the other" if parts else "all"
        parts.append(f"{which} {len(rest)} together {sum(rest.values()):.0%}")
    else:
        parts += [f"{name} {share:.0%}" for name, share in rest.items()]
    return f"What mattered, roughly: {', '.join(parts)}." if parts else ""
