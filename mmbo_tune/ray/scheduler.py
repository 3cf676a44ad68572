"""``MultimodalPruner``'s decision as a Tune scheduler."""

from typing import Any

from ray.tune.schedulers import FIFOScheduler, TrialScheduler
from ray.tune.search import Repeater

from mmbo_tune.errors import InputError, logger
from mmbo_tune.ray.driver import searchers_of
from mmbo_tune.ray.searcher import MultimodalSearch
from mmbo_tune.samplers.pruner import MultimodalPruner


class MultimodalScheduler(FIFOScheduler):
    """Stops a trial once it is unlikely to become the best, a fallback or another hill.

    All its state is in the searcher's study, so it goes on after ``Tuner.restore``. Under a
    ``Repeater`` it stops nothing, because the mean needs every run to finish.

    Args:
        search: The searcher that is also the ``TuneConfig``'s ``search_alg``.
    """

    #: The searcher learns of each stop from this scheduler, so any other end is a finish.
    tells_searcher = True
    _repeats = False

    def __init__(self, search: MultimodalSearch) -> None:
        if not isinstance(search, MultimodalSearch):
            raise InputError(f"search must be a MultimodalSearch, not {type(search).__name__}.")
        super().__init__()
        self._search, self._pruner = search, MultimodalPruner()

    def on_trial_add(self, tune_controller: Any, trial: Any) -> None:
        """Take the searcher that Tune really runs, which may be a copy of the one given."""
        *wrappers, search = searchers_of(tune_controller)
        if any(isinstance(wrapper, Repeater) for wrapper in wrappers) and not self._repeats:
            self._repeats = True
            logger.warning(
                "Under a Repeater no trial is pruned, because every run enters its mean. To prune "
                "and to repeat, use MultimodalSearch(repeat_after=...) instead."
            )
        if not isinstance(search, MultimodalSearch):
            raise InputError("MultimodalScheduler needs its MultimodalSearch as search_alg too.")
        self._search = search

    def on_trial_result(self, tune_controller: Any, trial: Any, result: dict[str, Any]) -> str:
        """Stop or go on."""
        stop = not self._repeats and self._search.prune_with(self._pruner, trial.trial_id, result)
        return str(TrialScheduler.STOP if stop else TrialScheduler.CONTINUE)

    def debug_string(self) -> str:
        """A line for Tune's progress report."""
        return "Using mmbo-tune's MultimodalScheduler."
