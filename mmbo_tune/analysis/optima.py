"""The list of a study's local optima."""

from collections.abc import Sequence

from optuna import Study

from mmbo_tune.analysis.analysis import analyse_study
from mmbo_tune.analysis.rows import Optimum


def find_optima(
    study: Study,
    *,
    threshold: float | None = None,
    min_probability: float | None = None,
    limits: Sequence[str] | None = None,
    periodic: Sequence[str] | None = None,
) -> list[Optimum]:
    """The distinct local optima among a study's trials, best first. Nothing is evaluated.

    With noise, their order and the trial that stands for each follow ``predicted_value``.

    Args:
        study: Any study, whichever sampler ran it. Of several objectives, the first counts.
        threshold: Leave out optima worse than this. By default it is the one that the study was
            run with; without one, optima must stand clear of the objective's typical value.
        min_probability: Leave out trials that are less likely than this to mark an optimum.
            By default the best hill is always listed, and the others from 0.5.
        limits: Such as ``"size<=5e6"`` or ``"optimizer!=adam"``, on a parameter, a user attribute,
            an objective or ``duration``. The optima are then those of what keeps them.
        periodic: The parameters whose two ends are one point. By default, those that the study
            was run with.
    """
    return analyse_study(study, threshold, min_probability, limits=limits, periodic=periodic).optima
