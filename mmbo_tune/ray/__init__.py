"""The search as a Ray Tune searcher."""

from mmbo_tune.errors import require_extra

require_extra("ray", "ray")

from mmbo_tune.ray.scheduler import MultimodalScheduler
from mmbo_tune.ray.searcher import MultimodalSearch
from mmbo_tune.ray.stopper import SettledStopper

__all__ = ["MultimodalScheduler", "MultimodalSearch", "SettledStopper"]
