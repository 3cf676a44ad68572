"""Where pickles of format 1 look for this class."""

from mmbo_tune.tables.table import Table

__all__ = ["Table"]
