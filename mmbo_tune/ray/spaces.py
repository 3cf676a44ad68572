"""Tune's search spaces as Optuna distributions that hold exactly the values Tune would draw."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import FrozenTrial
from ray.tune.search import sample
from ray.tune.utils.util import unflatten_dict

from mmbo_tune.errors import InputError
from mmbo_tune.history.sources import OPAQUE
from mmbo_tune.ray import trees
from mmbo_tune.ray.trees import Path
from mmbo_tune.text.labels import distinct, is_plain, label_of, native
from mmbo_tune.text.words import listing

# A quantised log range with up to this many values is searched value by value.
MOST_LISTED = 128


def name_of(path: Path) -> str:
    """The flat name of a place in a configuration, as in ``a/b``."""
    return "/".join(map(str, path))


@dataclass
class TuneSpace:
    """Distributions by flat name, and the way back to Tune's values."""

    distributions: dict[str, BaseDistribution] = field(default_factory=dict)
    #: Choices that Optuna cannot store, such as lists and classes, by their label.
    objects: dict[str, dict[Any, Any]] = field(default_factory=dict)
    #: The steps of log ranges, which Optuna cannot express.
    steps: dict[str, float] = field(default_factory=dict)
    #: The whole space with its constants, and the name of each place in it that is searched.
    tree: Any = None
    names: dict[Path, str] = field(default_factory=dict)
    #: For each of those labels, the label of its real object, which Tune may have hidden.
    meanings: dict[str, dict[Any, str]] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "tree" not in state:  # format 1 had only nested dictionaries
            names = {tuple(name.split("/")): name for name in state["distributions"]}
            state |= {
                "tree": unflatten_dict(state["distributions"]),
                "names": names,
                "meanings": {},
            }
        vars(self).update(state)

    @classmethod
    def of(cls, spec: Mapping[Any, Any]) -> "TuneSpace":
        """Convert a ``param_space``."""
        space = cls(tree=trees.mapped(spec, lambda _, leaf: leaf))
        for path, leaf in trees.leaves(spec):
            name = name_of(path)
            if "grid_search" in path:
                name = name_of(path[: path.index("grid_search")])
                raise InputError(f"{name}: a searcher cannot take grid_search. Use tune.choice.")
            if not isinstance(leaf, BaseDistribution | sample.Domain):
                continue
            while name in space.distributions:  # as for {"a/b": …, "a": {"b": …}}
                name += "'"
            if isinstance(leaf, sample.Categorical):
                leaf = space._choice(name, leaf.categories)
            elif isinstance(leaf, sample.Domain):
                leaf = space._range(name, leaf)
            space.distributions[name], space.names[path] = leaf, name
        return space

    def _choice(self, name: str, choices: list[Any]) -> BaseDistribution:
        choices = list(map(native, choices))
        if all(map(is_plain, choices)):
            return CategoricalDistribution(choices)
        if any(isinstance(leaf, sample.Domain) for _, leaf in trees.leaves(choices)):
            raise InputError(
                f"{name}: a choice cannot hold search spaces. For a conditional space, give "
                "MultimodalSearch a define-by-run function as its space."
            )
        real = trees.revealed(choices)
        texts = [
            OPAQUE.format(index)
            if any(trees.is_placeholder(x) for _, x in trees.leaves(value))
            else label_of(value)
            for index, value in enumerate(real)
        ]
        labels = (
            real if all(map(is_plain, real)) and len(set(real)) == len(real) else distinct(texts)
        )
        self.objects[name] = dict(zip(labels, choices, strict=True))
        self.meanings[name] = dict(zip(labels, texts, strict=True))
        return CategoricalDistribution(labels)

    def keep_labels_of(self, trial: FrozenTrial) -> None:
        """Go on with the labels of format 1 where a stored trial has them: Optuna insists."""
        for name, objects in self.objects.items():
            names = (getattr(c, "__name__", None) or repr(c) for c in objects.values())
            old = distinct([name.split(" at 0x")[0] for name in names])
            if tuple(old) == getattr(trial.distributions.get(name), "choices", None):
                self.distributions[name] = trial.distributions[name]
                for table in (self.objects, self.meanings):
                    table[name] = dict(zip(old, table[name].values(), strict=True))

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

    def to_tune(self, params: Mapping[str, Any], *, constants: bool) -> dict[Any, Any]:
        """A configuration of the space's own shape.

        Tune merges dictionaries with its own, so their ``constants`` can be left out.
        """

        def value_at(path: Path, leaf: Any) -> Any:
            if (name := self.names.get(path)) is None:
                return leaf
            return self.objects[name][params[name]] if name in self.objects else params[name]

        def searched(tree: Any, path: Path) -> Any:
            if constants or not isinstance(tree, Mapping):
                return trees.mapped(tree, value_at, path)
            keys = {p[len(path)] for p in self.names if p[: len(path)] == path}
            return {key: searched(sub, (*path, key)) for key, sub in tree.items() if key in keys}

        return searched(self.tree, ())

    def from_tune(self, config: Mapping[Any, Any]) -> dict[str, Any]:
        """A nested or flat configuration, or a part of one, as Optuna's parameters."""
        for path, _ in trees.leaves(config) if config else ():
            inside = any(path[: len(own)] == own for own in self.names)
            if not (inside or path[0] in self.distributions or trees.at(self.tree, path)):
                known = listing(self.distributions)
                raise InputError(f"The space has no {name_of(path)!r}. Parameters: {known}.")
        return {
            name: self._label(name, value) if name in self.objects else native(value)
            for path, name in self.names.items()
            for value in trees.at(config, path) or trees.at(config, (name,))
        }

    def _label(self, name: str, value: Any) -> Any:
        own = [label for label, choice in self.objects[name].items() if choice is value]
        own += [k for k, text in self.meanings.get(name, {}).items() if text == label_of(value)]
        own += [
            k for k, choice in self.objects[name].items() if label_of(choice) == label_of(value)
        ]
        if not own:
            raise InputError(
                f"{value!r} is not among the choices of {name}: {listing(self.objects[name])}."
            )
        return own[0]

    def config_in(self, result: Mapping[str, Any]) -> dict[str, Any]:
        """What the trainable got, as JSON. In a result, Tune has joined the keys by slashes."""
        config: dict[Any, Any] = {}
        for flat, value in result.items():
            if str(flat).startswith("config/"):
                parts, tree, place = flat.split("/")[1:], self.tree, config
                while parts:
                    keys = {str(key): sub for key, sub in trees.branches(tree)}
                    joined = (n for n in range(len(parts), 0, -1) if "/".join(parts[:n]) in keys)
                    count = next(joined, 1)
                    key, parts = "/".join(parts[:count]), parts[count:]
                    tree, parent, place = keys.get(key), place, place.setdefault(key, {})
                parent[key] = value
        return trees.as_json(config)


def _multiple(count: int, step: float) -> float:
    return type(step)(count * Decimal(str(step)))
