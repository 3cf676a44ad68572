"""Where pickles of format 1 look for these classes."""

from mmbo_tune.model.axes import Continuous, Ordered, Unordered
from mmbo_tune.model.domain import Domain, Lookup

__all__ = ["Continuous", "Domain", "Lookup", "Ordered", "Unordered"]
