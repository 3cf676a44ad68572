"""The parameters whose range the user has joined into a circle."""

from collections.abc import Collection

from optuna.distributions import CategoricalDistribution

from mmbo_tune.errors import InputError
from mmbo_tune.space.space import Distributions
from mmbo_tune.text.words import listing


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
