"""A search space: named parameters to and from points of a domain."""

import copy
from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from optuna.distributions import BaseDistribution

from mmbo_tune.arrays import Array
from mmbo_tune.search.domain import Domain
from mmbo_tune.search.pool import Pool, pool_of
from mmbo_tune.study.parameter import Interval, Parameter, parameter_of

Params: TypeAlias = dict[str, Any]
Distributions: TypeAlias = Mapping[str, BaseDistribution]


class Space:
    """The parameters that can vary, each an axis, and those with a single value.

    Parameters that are ``held`` get their values from elsewhere, and are not modelled.
    """

    def __init__(
        self,
        distributions: Distributions,
        unordered: Collection[str] = (),
        held: Collection[str] = (),
    ) -> None:
        self.distributions = dict(distributions)
        self.parameters: dict[str, Parameter] = {}
        self.fixed: Params = {}
        for name, distribution in distributions.items():
            parameter = parameter_of(distribution, name in unordered)
            if distribution.single() or parameter.axis.size == 1:
                single = parameter.low if isinstance(parameter, Interval) else parameter.choices[0]
                self.fixed[name] = single
            elif name not in held:
                self.parameters[name] = parameter
        self.domain = Domain([parameter.axis for parameter in self.parameters.values()])

    def matches(self, params: Params) -> bool:
        """Whether a configuration has this space's names, and its single values."""
        return params.keys() == self.distributions.keys() and all(
            params[name] == value or value != value for name, value in self.fixed.items()
        )

    def encode(self, configurations: Sequence[Params]) -> Array:
        """One point a configuration; NaN where a value is missing or has no place."""
        columns = [
            parameter.encode([params.get(name, _MISSING) for params in configurations])
            for name, parameter in self.parameters.items()
        ]
        return np.hstack([np.empty((len(configurations), 0)), *columns])

    def decode(self, point: Array) -> Params:
        """The configuration at a point."""
        pairs = zip(self.parameters.items(), self.domain.slices, strict=True)
        return self.fixed | {name: p.decode(point[part]) for (name, p), part in pairs}


class ListedSpace(Space, dict[str, BaseDistribution]):
    """A space of which only the given distinct configurations exist.

    It is also the mapping of its distributions, so it can be a sampler's ``search_space``.
    """

    domain: Pool

    def __init__(
        self,
        distributions: Distributions,
        configurations: Sequence[Params],
        unordered: Collection[str] = (),
    ) -> None:
        dict.__init__(self, distributions)
        super().__init__(distributions, unordered)
        self.configurations = configurations
        self.domain = pool_of(self.domain.axes, self.encode(configurations))

    def row_of(self, params: Params) -> int:
        """The index of a configuration."""
        return int(self.domain.row_of(self.encode([params])[0]))

    def only(self, rows: Array) -> "ListedSpace":
        """The same axes, with these configurations alone."""
        result = copy.copy(self)
        result.configurations = [self.configurations[row] for row in rows]
        result.domain = type(self.domain)(self.domain.axes, self.domain.points[rows])
        return result

    def decode(self, point: Array) -> Params:
        row = int(self.domain.row_of(point))
        return dict(self.configurations[row]) if row >= 0 else super().decode(point)


_MISSING = object()
