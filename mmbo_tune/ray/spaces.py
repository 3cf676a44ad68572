"""Tune's search spaces as Optuna distributions that hold exactly the values Tune would draw."""

import copy
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from ray.tune.search import sample

from mmbo_tune.errors import InputError

# A quantised log range with up to this many values is searched value by value.
MOST_LISTED = 128


@dataclass
class TuneSpace:
    """Distributions by flat name, as in ``a/b``, and the way back to Tune's values."""

    distributions: dict[str, BaseDistribution] = field(default_factory=dict)
    #: Choices that Optuna cannot store, such as lists and classes, by their label.
    objects: dict[str, dict[str, Any]] = field(default_factory=dict)
    #: The steps of log ranges, which Optuna cannot express.
    steps: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, spec: Mapping[str, Any]) -> "TuneSpace":
        """Convert a ``param_space``. Constants are left to Tune."""
        space = cls()
        for name, leaf in leaves(spec):
            if isinstance(leaf, BaseDistribution):
                space.distributions[name] = leaf
            elif isinstance(leaf, sample.Categorical):
                space.distributions[name] = space._choice(name, leaf.categories)
            elif isinstance(leaf, sample.Domain):
                space.distributions[name] = space._range(name, leaf)
            elif name.split("/")[-1] == "grid_search":
                raise InputError(f"{name}: a searcher cannot take grid_search. Use tune.choice.")
        return space

    def _choice(self, name: str, choices: list[Any]) -> BaseDistribution:
        choices = [
            choice.item() if getattr(choice, "ndim", 1) == 0 else choice for choice in choices
        ]
        if all(choice is None or isinstance(choice, int | float | str) for choice in choices):
            return CategoricalDistribution(choices)
        if any(isinstance(leaf, sample.Domain) for _, leaf in leaves(dict(enumerate(choices)))):
            raise InputError(
                f"{name}: a choice cannot hold search spaces. For a conditional space, give "
                "MultimodalSearch a define-by-run function as its space."
            )
        labels = [getattr(c, "__name__", None) or repr(c).split(" at 0x")[0] for c in choices]
        if len(set(labels)) < len(labels):
            labels = [f"{index}: {label}" for index, label in enumerate(labels)]
        self.objects[name] = dict(zip(labels, choices, strict=True))
        return CategoricalDistribution(labels)

    def _range(self, name: str, domain: Any) -> BaseDistribution:
        sampler, step = domain.get_sampler(), None
        if isinstance(sampler, sample.Quantized):
            sampler, step = sampler.sampler, sampler.q
        if not isinstance(sampler, sample.Uniform | sample.LogUniform):
            raise InputError(
                f"{name}: only uniform and log-uniform ranges and choices can be searched, "
                "not normal distributions or sample_from."
            )
        log, whole = isinstance(sampler, sample.LogUniform), isinstance(domain, sample.Integer)
        if whole and step in (None, 1):
            return IntDistribution(domain.lower, domain.upper - 1, log=log)
        if step is None:
            return FloatDistribution(domain.lower, domain.upper, log=log)
        first, last = math.ceil(domain.lower / step - 1e-9), math.floor(domain.upper / step + 1e-9)
        if last < first:
            raise InputError(f"{name}: no multiple of {step} lies between its bounds.")
        step = step if whole else float(step)
        kind: Any = IntDistribution if whole else FloatDistribution
        if not log:
            return kind(_multiple(first, step), _multiple(last, step), step=step)
        if last - first < MOST_LISTED:
            return CategoricalDistribution([_multiple(k, step) for k in range(first, last + 1)])
        self.steps[name] = step
        return kind(_multiple(first, step), _multiple(last, step), log=True)

    def with_steps(self) -> dict[str, BaseDistribution]:
        """The distributions for our sampler, which takes a step on a log scale too."""
        result: dict[str, Any] = copy.deepcopy(self.distributions)
        for name, step in self.steps.items():
            result[name].step = step
        return result

    def to_tune(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """Optuna's parameters with each label replaced by its object."""
        return {n: self.objects[n][v] if n in self.objects else v for n, v in params.items()}

    def from_tune(self, config: Mapping[str, Any]) -> dict[str, Any]:
        """A nested or flat configuration as Optuna's parameters."""
        params = {}
        for name in self.distributions:
            found = [config[name]] if name in config else _at(config, name.split("/"))
            labels = self.objects.get(name)
            for value in found:
                matches = (
                    [value] if labels is None else [k for k, v in labels.items() if v == value]
                )
                if not matches:
                    raise InputError(f"{value!r} is not among the choices of {name}.")
                params[name] = matches[0]
        return params


def _multiple(count: int, step: float) -> float:
    return type(step)(count * Decimal(str(step)))


def _at(tree: Any, path: list[str]) -> list[Any]:
    """The value at a path, in a list that is empty if there is none."""
    if not path:
        return [tree]
    return _at(tree[path[0]], path[1:]) if isinstance(tree, Mapping) and path[0] in tree else []


def leaves(tree: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The leaves of nested dictionaries, by flat name."""
    for key, value in tree.items():
        if isinstance(value, Mapping):
            yield from leaves(value, f"{prefix}{key}/")
        elif isinstance(value, list | tuple) and any(isinstance(v, sample.Domain) for v in value):
            raise InputError(f"{prefix}{key}: put search spaces in a dictionary, not a list.")
        else:
            yield f"{prefix}{key}", value
