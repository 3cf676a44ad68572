"""A search space: named parameters to and from points of a domain."""

import copy
from collections.abc import Collection, Mapping, Sequence
from types import MappingProxyType
from typing import Any, TypeAlias

import numpy as np
from optuna.distributions import BaseDistribution, FloatDistribution

from mmbo_tune.arrays import Array
from mmbo_tune.space.conditions import learn_domain, whole_states
from mmbo_tune.space.domain import Domain
from mmbo_tune.space.parameter import Interval, Parameter, parameter_of
from mmbo_tune.space.pool import Pool, Scatter, pool_of

Params: TypeAlias = dict[str, Any]
Distributions: TypeAlias = Mapping[str, BaseDistribution]


class Space:
    """The parameters that can vary, each an axis, and those with a single value.

    The bounds of a ``relative`` parameter follow other parameters, so its column is the position
    within a trial's own range. The ``edits`` are the trial numbers from which the objective asked
    for other parameters. The ``defaults`` are the user's own values, if the study has a baseline.
    """

    defaults: Mapping[str, Any] = MappingProxyType({})

    def __init__(
        self,
        distributions: Distributions,
        unordered: Collection[str] = (),
        relative: Collection[str] = (),
        edits: Sequence[int] = (),
        periodic: Collection[str] = (),
    ) -> None:
        self.distributions, self.relative, self.edits = dict(distributions), relative, edits
        self.parameters: dict[str, Parameter] = {}
        self.fixed: Params = {}
        for name, distribution in distributions.items():
            kinds = name in unordered, name in relative, name in periodic
            parameter = parameter_of(distribution, *kinds)
            if distribution.single() or parameter.axis.size == 1:
                single = parameter.low if isinstance(parameter, Interval) else parameter.choices[0]
                self.fixed[name] = single
            else:
                self.parameters[name] = parameter
        axes = [parameter.axis for parameter in self.parameters.values()]
        self.domain = Domain(axes, edits=len(edits))

    @property
    def columns(self) -> dict[str, slice]:
        """Each parameter's columns."""
        return dict(zip(self.parameters, self.domain.slices, strict=False))

    @property
    def unordered(self) -> tuple[str, ...]:
        """The names of the parameters whose values have no order."""
        return tuple(name for name, own in self.parameters.items() if not own.ordered)

    @property
    def periodic(self) -> tuple[str, ...]:
        """The names of the parameters whose two ends are one point."""
        return tuple(name for name, own in self.parameters.items() if own.axis.periodic)

    def mask_of(self, names: Collection[str] | None) -> Array | None:
        """Whether each parameter is among the names; None without any list of names."""
        return None if names is None else np.array([n in names for n in self.parameters], bool)

    def over(self, domain: Domain) -> "Space":
        """The same parameters, over another domain with the same axes."""
        space = copy.copy(self)
        space.domain = domain
        return space

    def holding(self, params: Params) -> "Space":
        """The space since the last edit, in which these parameters are not ours to choose."""
        held = self.encode([{n: v for n, v in params.items() if n not in self.relative}])[0]
        return self if np.isnan(held).all() else self.over(self.domain.holding(held))

    def with_defaults(self, params: Params, point: Array) -> "Space":
        """The space in which changes are counted from these values, which lie at this point."""
        space = self.over(self.domain.with_defaults(point))
        space.defaults = params
        return space

    def defaults_at(self, point: Array) -> Params:
        """The floats that a point leaves at their defaults, which decoding could round."""
        if self.domain.defaults is None:
            return {}
        kept = np.abs(self.domain.opened(point) - self.domain.defaults) <= 1e-10
        return {
            name: float(self.defaults[name])
            for name, part in self.columns.items()
            if isinstance(self.distributions[name], FloatDistribution) and kept[part.start]
        }

    def encode(self, configurations: Sequence[Params]) -> Array:
        """A row for each, since the last edit; NaN where a value is missing or has no place."""
        points = np.ones((len(configurations), self.domain.width))
        for name, part in self.columns.items():
            points[:, part] = np.nan
            if rows := [row for row, params in enumerate(configurations) if name in params]:
                values = [configurations[row][name] for row in rows]
                points[rows, part] = self.parameters[name].encode(values)
        return points

    def points_of(self, configurations: Sequence[Params]) -> Array:
        """The points of whole configurations, in which what is missing is inactive."""
        points = self.encode(configurations)
        return np.where(np.isnan(points), self.domain.rest, points)

    def proposal_at(self, point: Array) -> tuple[Params, Params]:
        """Values for the parameters whose bounds are known, and positions for the others."""
        opened = self.domain.opened(point)
        positions = {name: float(opened[self.columns[name]][0]) for name in self.relative}
        return {n: v for n, v in self.decode(point).items() if n not in positions}, positions

    def inside(self, params: Params) -> Params:
        """The same values, with each float kept a hair inside its bounds."""
        intervals = {n: p for n, p in self.parameters.items() if isinstance(p, Interval)}
        return {n: intervals[n].inside(v) if n in intervals else v for n, v in params.items()}

    def decode(self, point: Array) -> Params:
        """A value for every parameter. The objective takes those that it asks for."""
        point = self.domain.opened(point)
        values = {n: self.parameters[n].decode(point[part]) for n, part in self.columns.items()}
        return self.fixed | values


class ListedSpace(Space, dict[str, BaseDistribution]):
    """A space of which only the given distinct configurations exist.

    It is also the mapping of its distributions, so it can be a sampler's ``search_space``.
    Unless it is told whether it ``is_grid``, the configurations decide that.
    """

    domain: Pool

    def __init__(
        self,
        distributions: Distributions,
        configurations: Sequence[Params],
        unordered: Collection[str] = (),
        periodic: Collection[str] = (),
        is_grid: bool | None = None,
    ) -> None:
        dict.__init__(self, distributions)
        super().__init__(distributions, unordered, periodic=periodic)
        self.configurations = configurations
        points = self.encode(configurations)
        lattice = learn_domain(self.domain, points, whole_states(self.domain, points))
        kind = pool_of if is_grid is None else Pool if is_grid else Scatter
        self.domain = kind(lattice, self.points_of(configurations))

    @property
    def is_grid(self) -> bool:
        """Whether the configurations were planned on a lattice, and not scattered by a search."""
        return not isinstance(self.domain, Scatter)

    def __reduce__(self) -> tuple[Any, ...]:
        plain = self.distributions, self.configurations, self.unordered, self.periodic, self.is_grid
        return ListedSpace, plain

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Rebuild the space from the inner objects that earlier releases pickled."""
        own = state["parameters"].items()
        unordered = [name for name, parameter in own if not parameter.ordered]
        periodic = [name for name, parameter in own if vars(parameter.axis).get("periodic")]
        is_grid = type(state["domain"]).__name__ == "Pool"
        listed = state["distributions"], state["configurations"]
        ListedSpace.__init__(self, *listed, unordered, periodic, is_grid)

    def __copy__(self) -> "ListedSpace":
        twin = ListedSpace.__new__(ListedSpace)
        twin.update(self)
        vars(twin).update(vars(self))
        return twin

    def unlisted(self, *, with_holes: bool) -> Space:
        """A plain space over these configurations alone or, without holes, all between them too."""
        space = Space(self.distributions, self.unordered, periodic=self.periodic)
        return space.over(
            self.domain if with_holes else Domain(self.domain.axes, self.domain.rules)
        )

    def row_of(self, params: Params) -> int:
        """The index of a configuration. Values for inactive parameters are ignored."""
        return int(self.domain.row_of(self.domain.ruled(self.points_of([params]))[0]))

    def only(self, rows: Array) -> "ListedSpace":
        """The same axes, with these configurations alone."""
        result = copy.copy(self)
        result.configurations = [self.configurations[row] for row in rows]
        result.domain = type(self.domain)(self.domain, self.domain.points[rows])
        return result

    def inside(self, params: Params) -> Params:
        """A listed configuration exists only as it is."""
        return params

    def decode(self, point: Array) -> Params:
        row = int(self.domain.row_of(point))
        return super().decode(point) | (self.configurations[row] if row >= 0 else {})
