"""``StopWhenSettled`` as a Tune stopper."""

from typing import Any

from ray.tune import Stopper

from mmbo_tune.errors import InputError
from mmbo_tune.ray import driver
from mmbo_tune.ray.searcher import MultimodalSearch
from mmbo_tune.samplers.stopping import StopWhenSettled


class SettledStopper(Stopper):
    """Ends a Tune run once more trials would gain little, as ``StopWhenSettled`` does.

    It reads the study of the ``MultimodalSearch`` that Tune is running, and keeps no copy of it, so
    it goes on after ``Tuner.restore``.

    Args:
        tolerance: A gain that is not worth further trials, in the objective's units.
    """

    def __init__(self, tolerance: float) -> None:
        self._settled = StopWhenSettled(tolerance)

    def __call__(self, trial_id: str, result: dict[str, Any]) -> bool:
        return False

    def stop_all(self) -> bool:
        """Whether the study is settled."""
        if not isinstance(search := driver.searcher(), MultimodalSearch):
            raise InputError("SettledStopper needs a MultimodalSearch as the Tuner's search_alg.")
        return search.has_study and self._settled.is_settled(search.study)
