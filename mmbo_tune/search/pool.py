"""Where pickles of format 1 look for these classes."""

from mmbo_tune.model.pool import Pool, Scatter

__all__ = ["Pool", "Scatter"]
