"""Results that already exist: reading them, listing their optima, replaying a sampler on them."""

from mmbo_tune.replay.existing import list_optima
from mmbo_tune.replay.reading import read_table
from mmbo_tune.replay.replaying import Replay, compare_samplers, replay
from mmbo_tune.replay.table import Table

__all__ = ["Replay", "Table", "compare_samplers", "list_optima", "read_table", "replay"]
