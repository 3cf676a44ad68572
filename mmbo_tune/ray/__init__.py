"""The search as a Ray Tune searcher."""

from mmbo_tune.errors import require_extra

require_extra("ray", "ray")

from mmbo_tune.ray.scheduler import MultimodalScheduler  # noqa: E402
from mmbo_tune.ray.searcher import MultimodalSearch  # noqa: E402
from mmbo_tune.ray.stopper import SettledStopper  # noqa: E402

__all__ = ["MultimodalScheduler", "MultimodalSearch", "SettledStopper"]
