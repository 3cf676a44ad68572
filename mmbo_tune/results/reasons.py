"""Why a trial is an alternative, as a phrase that is true of all the trials."""

import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, Context, Decimal
from typing import Any

from mmbo_tune.space.parameter import Choice, Parameter
from mmbo_tune.text.passwords import hidden
from mmbo_tune.text.words import brief


def bound_between(own: float, rival: float) -> str:
    """A bound that ``own`` keeps and ``rival`` breaks, in few digits and close to ``own``."""
    side = 1 if own < rival else -1
    for digits in range(2, 18):
        rounded = Context(digits, ROUND_CEILING).create_decimal(Decimal(repr(float(side * own))))
        if float(rounded) < side * rival:
            break
    bound = side * rounded.normalize()
    text = format(bound, "f" if not bound or 1e-4 <= abs(bound) < 1e5 else "e").replace("e+", "e")
    return f"{'≤' if side > 0 else '≥'} {text}"


def under_cap(name: str, sign: float, own: float, better: Sequence[float]) -> str:
    """The reason for a trial whose signed cost is below every known one of the better trials."""
    rival = min((cost for cost in better if not math.isnan(cost)), default=math.inf)
    return f"best with {name} {bound_between(sign * own, sign * rival)}"


def under_ban(name: str, parameter: Parameter, own: dict[str, Any], better: Sequence[Any]) -> str:
    """The reason for a trial that lacks the parameter, or has it beyond all the better trials."""
    if name not in own:
        return f"best without {name}"
    if isinstance(parameter, Choice) and not parameter.numeric:
        if len(set(parameter.levels(better).tolist())) == 1:
            return f"best without {name}={brief(hidden(name, better[0]))}"
        return f"best with {name}={brief(hidden(name, own[name]))}"
    nearest = min(better, key=lambda value: abs(value - own[name]))
    if min(better) <= own[name] <= max(better):
        # Where bounds follow other parameters, a position beyond theirs can be a value among them.
        return f"best with {name} at the other end of its range"
    return f"best with {name} {bound_between(own[name], nearest)}"
