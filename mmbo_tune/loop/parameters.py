"""A search space as people write it in Python, and the way between its values and a study's."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from optuna import Trial
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from mmbo_tune.errors import InputError
from mmbo_tune.history.table import check_categories
from mmbo_tune.space.parameter import MANY_NUMBERS, ask_for, described, is_number
from mmbo_tune.space.space import Params
from mmbo_tune.text.labels import distinct, is_plain, label_for, labels_for, native
from mmbo_tune.text.words import listing

FORMS = '(low, high), (low, high, "log"), a list of choices, or a distribution of Optuna or SciPy'
# A distribution without bounds is searched between this quantile and its opposite.
TAIL = 0.001
#: The quantiles that stand for a distribution, where its range cannot.
QUANTILES = (np.arange(200) + 0.5) / 200


@dataclass(frozen=True)
class Parameters:
    """Distributions by name. Where choices are ``objects``, a distribution has their labels."""

    distributions: dict[str, BaseDistribution]
    objects: dict[str, dict[Any, Any]] = field(default_factory=dict)

    @classmethod
    def of(cls, space: Mapping[str, Any]) -> "Parameters":
        """Read a dict, whose entries have one of the ``FORMS``."""
        parameters = cls({})
        for name, entry in space.items():
            parameters.add(name, entry)
        if not parameters.varying:
            raise InputError("The space has no parameter with more than one value.")
        return parameters

    def add(self, name: str, entry: Any) -> None:
        """Take one more parameter."""
        if not isinstance(name, str):
            raise InputError(f"A parameter's name must be text, not {name!r}.")
        found = range_or_choices(name, entry)
        is_range = isinstance(found, BaseDistribution)
        self.distributions[name] = found if is_range else self._categorical(name, found)

    def _categorical(self, name: str, choices: Sequence[Any]) -> BaseDistribution:
        if not len(choices):
            raise InputError(f"{name} has no choices.")
        labels = list(map(label_for, choices))
        if sum(map(is_number, labels)) < MANY_NUMBERS:  # which would share one ordered axis
            check_categories(name, len(choices))
        # Optuna would take 1, 1.0 and True for one choice.
        if all(map(is_plain, choices := list(map(native, choices)))):
            choices = labels = list({repr(choice): choice for choice in choices}.values())
        if (labels := distinct(labels)) != choices or not all(map(is_plain, choices)):
            self.objects[name] = dict(zip(labels, choices, strict=True))
        return CategoricalDistribution(labels)

    @property
    def varying(self) -> list[str]:
        """The names of the parameters that have more than one value."""
        return [name for name, own in self.distributions.items() if not own.single()]

    def ask(self, trial: Trial) -> Params:
        """The real values for a trial."""
        return self.real({name: self.label(trial, name) for name in self.distributions})

    def label(self, trial: Trial, name: str) -> Any:
        """A trial's value for one parameter, as the study holds it."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Fixed parameter")  # defaults may be out of range
            return ask_for(trial, name, self.distributions[name])

    def real(self, params: Params) -> Params:
        """A trial's setting with the user's objects in place of their labels."""
        return {n: self.objects[n][v] if n in self.objects else v for n, v in params.items()}

    def choices_of(self, name: str) -> dict[Any, Any]:
        """A parameter's choices by their labels. A range has none."""
        labels = getattr(self.distributions[name], "choices", ())
        return self.objects.get(name) or {label: label for label in labels}

    def labelled(self, defaults: Mapping[str, Any]) -> Params:
        """The user's defaults as a study holds them. A number may lie outside its range."""
        if unknown := [name for name in defaults if name not in self.distributions]:
            raise InputError(
                f"There is a default for {listing(unknown)}, but no such parameter. "
                f"Parameters: {listing(self.distributions)}."
            )
        if missing := [name for name in self.varying if name not in defaults]:
            raise InputError(f"The baseline needs a default for {listing(missing)} too.")
        return {name: self._label(name, native(value)) for name, value in defaults.items()}

    def _label(self, name: str, value: Any) -> Any:
        own: Any = self.distributions[name]
        if isinstance(own, CategoricalDistribution):
            found = labels_for(value, self.choices_of(name))
            if found := found or ([value] if is_plain(value) and value in own.choices else []):
                return found[0]
            fault = "is not among its choices"
        elif not (is_number(value) and math.isfinite(value)):
            fault = "is no number"
        elif own.log and value <= 0:
            fault = "has no place on a log scale"
        elif isinstance(own, IntDistribution) and value % 1:
            fault = "is no whole number"
        else:
            return int(value) if isinstance(own, IntDistribution) else float(value)
        raise InputError(f"The default {value!r} of {name} {fault}. Its range: {described(own)}.")


def range_or_choices(name: str, entry: Any) -> Any:
    """An entry in one of the ``FORMS``, as a float or integer distribution, or else as choices."""
    if isinstance(entry, CategoricalDistribution):
        return entry.choices
    if isinstance(entry, BaseDistribution | list):
        return entry
    if isinstance(entry, range) and len(entry):
        low, high = sorted((entry[0], entry[-1]))
        return IntDistribution(low, high, step=abs(entry.step))
    if isinstance(entry, np.ndarray) and entry.ndim:
        return list(entry)
    if hasattr(entry, "ppf"):
        return _of_scipy(name, entry)
    if isinstance(entry, tuple):
        ends = [native(end) for end in entry[:2]]
        if not any(map(is_number, ends)):
            return entry
        log = len(entry) == 3 and isinstance(entry[2], str) and entry[2].lower() == "log"
        if len(entry) == 2 or log:
            return interval(name, *ends, log=log)
    raise InputError(f"The range of {name} must be {FORMS}, not {entry!r}.")


def interval(name: str, low: Any, high: Any, *, log: bool = False) -> BaseDistribution:
    """A range of whole numbers if both ends are integers, and otherwise of floats."""
    if not all(is_number(end) and math.isfinite(end) for end in (low, high)) or low > high:
        raise InputError(
            f"The range of {name} must rise from one finite number to another, and not from "
            f"{low!r} to {high!r}."
        )
    if log and low <= 0:
        raise InputError(f"The range of {name} is on a log scale, so it must start above 0.")
    if isinstance(low, int) and isinstance(high, int):
        return IntDistribution(low, high, log=log)
    return FloatDistribution(low, high, log=log)


def _of_scipy(name: str, distribution: Any) -> BaseDistribution | list[Any]:
    """Its support, less the far tails, on the scale whose middle is nearer to its median."""
    try:
        support, tails = distribution.support(), distribution.ppf([TAIL, 1 - TAIL])
    except TypeError as error:
        raise InputError(f"The distribution of {name} lacks its arguments: {error}") from None
    (low, high), median = np.where(np.isfinite(support), support, tails), distribution.ppf(0.5)
    if hasattr(distribution, "pmf") and np.isfinite(low + high):
        if getattr(getattr(distribution, "dist", None), "name", "") == "randint":
            return interval(name, int(low), int(high))
        # Its support may have gaps.
        values = np.unique(distribution.ppf(QUANTILES))
        return (values if (values % 1).any() else values.astype(int)).tolist()
    log = low > 0 and median < (math.sqrt(low * high) + (low + high) / 2) / 2
    return interval(name, float(low), float(high), log=bool(log))
