"""What the user asks of a search or an analysis."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from optuna.distributions import CategoricalDistribution

from mmbo_tune.errors import InputError, check_integer, check_number, names_of
from mmbo_tune.space.space import Distributions
from mmbo_tune.text.words import listing

#: A list has at most this many alternatives, unless the user says otherwise.
LIST_LENGTH = 8


@dataclass(frozen=True)
class Options:
    """The options of ``MultimodalSampler`` and ``report``, which describe them.

    ``deterministic`` is the sampler's ``deterministic_objective``. ``bans`` is None if the user has
    not said which parameters may be ruled out. ``given`` has the options that the user passed.
    """

    threshold: float | None = None
    deterministic: bool = False
    unordered: tuple[str, ...] = ()
    costs: tuple[str, ...] = ()
    bans: tuple[str, ...] | None = None
    periodic: tuple[str, ...] = ()
    limits: tuple[str, ...] = ()
    baseline: int | None = None
    min_probability: float | None = None
    n: int = LIST_LENGTH
    given: Mapping[str, Any] = field(default_factory=dict, compare=False)

    @classmethod
    def of(cls, *, noisy: bool = False, **passed: Any) -> "Options":
        """Check the user's options. One that is None counts as not given."""
        passed |= {"deterministic": False} if noisy else {}
        given = {name: _checked(name, value) for name, value in passed.items() if value is not None}
        return cls(**given, given=given)

    def over(self, stored: "Options") -> "Options":
        """The options that were given, and the ``stored`` ones in place of the others."""
        return replace(stored, **self.given, given=self.given)


def _checked(name: str, value: Any) -> Any:
    if name in ("n", "baseline"):
        check_integer(name, value, least=1 if name == "n" else 0)
        return int(value)
    if name in ("threshold", "min_probability"):
        check_number(name, value, **({} if name == "threshold" else {"least": 0, "most": 1}))
        return float(value)
    if name != "deterministic":
        return names_of(name, [value] if name == "limits" and isinstance(value, str) else value)
    if not isinstance(value, bool):
        raise InputError("deterministic_objective must be True or False.")
    return value


def check_bans(bans: Collection[str] | None, known: Collection[str]) -> None:
    """Refuse a name that is no parameter."""
    for name in (name for name in bans or () if known and name not in known):
        raise InputError(f"There is no parameter {name!r} to ban. Parameters: {listing(known)}.")


def check_periodic(periodic: Collection[str], known: Distributions, *, whole: bool = True) -> None:
    """Refuse what cannot be periodic. Unless the space is ``whole``, a name may still come."""
    for name in periodic:
        if (distribution := known.get(name)) is None:
            if whole and known:
                raise InputError(
                    f"There is no parameter {name!r} to make periodic. "
                    f"Parameters: {listing(known)}."
                )
        elif isinstance(distribution, CategoricalDistribution):
            raise InputError(
                f"{name!r} is categorical, so it has no ends to join. A periodic parameter is a "
                "float or an integer."
            )
        elif getattr(distribution, "log", False):
            raise InputError(f"{name!r} is on a log scale, so it cannot be periodic.")
