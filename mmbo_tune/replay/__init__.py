"""Results that already exist: reading them, listing their optima, replaying a sampler on them."""

from mmbo_tune.replay.replaying import Replay, compare_samplers, replay
from mmbo_tune.tables.existing import list_optima
from mmbo_tune.tables.reading import read_table
from mmbo_tune.tables.table import Table

__all__ = ["Replay", "Table", "compare_samplers", "list_optima", "read_table", "replay"]
