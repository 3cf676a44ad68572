"""What a finished study would have saved and lost by stopping early, and its headroom halfway."""

from collections.abc import Sequence

import numpy as np
import optuna

from mmbo_tune.model.tolerances import GOOD
from mmbo_tune.reporting.views import report
from mmbo_tune.samplers.stopping import StopWhenSettled

#: Plain patience stops after so many trials without a gain of more than the tolerance.
PATIENCES = (10, 20)


def stopping_figures(study: optuna.Study, truths: Sequence[float], span: float) -> dict[str, float]:
    """Figures in trials and in spans, for a study that maximises. The tolerance is ``GOOD``.

    ``truths`` has each trial's true quality. A claim is right if the later gain was within it.
    """
    trials, best = study.get_trials(deepcopy=False), np.fmax.accumulate(truths) / span
    so_far, settling = optuna.create_study(direction="maximize"), StopWhenSettled(GOOD * span)
    stops, figures = {}, {}
    for count, trial in enumerate(trials, start=1):
        so_far.add_trial(trial)
        if "settled" not in stops and settling.is_settled(so_far):
            stops["settled"] = count
        if count == len(trials) // 2 and (result := report(so_far)).headroom is not None:
            figures["halfway: headroom"] = min(result.headroom / span, 1.0)
            figures["halfway: later gain"] = min(best[-1] - best[count - 1], 1.0)
            figures["halfway: nothing to gain"] = float(result.facts()["advice"] == "neither")
            if figures["halfway: nothing to gain"]:
                figures["halfway: nothing to gain, rightly"] = float(
                    best[-1] - best[count - 1] <= GOOD
                )
    seen = np.fmax.accumulate([np.nan if t.value is None else t.value / span for t in trials])
    for patience in PATIENCES:
        idle = np.flatnonzero(seen[patience:] - seen[:-patience] <= GOOD)
        stops[f"patience {patience}"] = int(np.r_[idle + patience + 1, len(trials)][0])
    for rule, count in ({"settled": len(trials)} | stops).items():
        figures[f"{rule}: trials saved"] = len(trials) - count
        figures[f"{rule}: regret paid"] = min(best[-1] - best[count - 1], 1.0)
        if count < len(trials):
            figures[f"{rule}: stopped rightly"] = float(best[-1] - best[count - 1] <= GOOD)
    return figures
