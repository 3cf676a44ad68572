"""``optimize``: a whole tuning of a plain function, in one call."""

import inspect
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from optuna.storages import BaseStorage

from mmbo_tune.errors import InputError
from mmbo_tune.loop.job import Job
from mmbo_tune.loop.parameters import Parameters
from mmbo_tune.loop.tasks import PrunedError, Reading, Task, TrialError
from mmbo_tune.loop.tuning import opened
from mmbo_tune.loop.workers import run_here
from mmbo_tune.reporting.report import Report
from mmbo_tune.tables.exports import PLAIN, Direction, direction_of
from mmbo_tune.text.labels import native
from mmbo_tune.text.words import key_of, listing

SEED = "seed"


def optimize(
    function: Callable[..., Any],
    space: Mapping[str, Any] | Sequence[Sequence[float]],
    *,
    direction: Direction | None = None,
    defaults: Mapping[str, Any] | Sequence[float] | None = None,
    n_trials: int | None = None,
    hours: float | None = None,
    workers: int = 1,
    storage: str | Path | BaseStorage | None = None,
    study_name: str = "mmbo-tune",
    metric: str | None = None,
    progress: bool = True,
    **options: Any,
) -> Report:
    """Tune a function: run its defaults, search, run the contenders again, and return the report.

    A trial that raises an error, or gives no finite number, fails alone. If the first five all do,
    so does this call.

    Args:
        function: Returns a number, or a dict with the ``metric`` and the costs. A generator yields
            that after each epoch, and is closed when it is pruned. If it has an argument named
            ``seed``, that gets another number in each trial.
        space: A dict by name, and the function then gets keywords. An entry is ``(low, high)``,
            ``(low, high, "log")``, a list of choices, or a distribution of Optuna or SciPy. Two
            integers make a range of whole numbers. Or a list of bounds as in SciPy: the function
            then gets one array of floats, whose entries the report calls ``x0``, ``x1`` and so on.
        direction: ``"minimize"`` or ``"maximize"``. By default a ``metric`` with a name such as
            accuracy is maximised, and anything else is minimised.
        defaults: The setting that you would use without tuning. It runs first, as the baseline.
            A parameter that it leaves out has the default in the function's signature.
        n_trials: The most trials, with the baseline and the reruns. Without ``hours``, it is 60.
        hours: The most time on the clock, with that of earlier calls on the same storage. A
            function cannot be stopped except where it yields, so the last trial may run over.
        workers: The number of threads that call the function side by side.
        storage: The name of an SQLite file, or an Optuna storage or its URL. The same call then
            goes on where the last one ended. Give each function its own storage or ``study_name``.
        study_name: The study's name in the storage.
        metric: The objective's name, and its key if the function gives a dict.
        progress: Whether to show progress on standard error.
        options: Those of ``MultimodalSampler``, such as ``seed``, ``costs`` and ``threshold``.
    """
    if not callable(function):
        raise InputError(f"function must be a function, not {function!r}.")
    if not isinstance(metric, str | None):
        raise InputError(f"metric must be a name, not {metric!r}.")
    parameters = Parameters.of(space if isinstance(space, Mapping) else _named_bounds(space))
    call = _Call.of(function, parameters, not isinstance(space, Mapping), options.get("costs"))
    job = Job(
        parameters,
        metric or "value",
        direction or direction_of(key_of(metric or ""), PLAIN) or "minimize",
        None if defaults is None else call.whole(defaults, parameters),
        n_trials,
        hours,
        workers,
        storage,
        study_name,
        progress,
        sampling=options,
    )
    with opened(job) as loop:
        try:
            if not loop.is_finished:
                run_here(loop, call)
        except BaseException as error:
            if storage is None:
                vars(error)["study"] = loop.stored
                error.add_note("The finished trials are in this exception's attribute study.")
            raise
        return loop.report()


def _named_bounds(bounds: Any) -> dict[str, tuple[float, ...]]:
    """A list of pairs, or SciPy's ``Bounds``, as a dict."""
    pairs = np.c_[bounds.lb, bounds.ub] if hasattr(bounds, "lb") else bounds
    with suppress(TypeError, ValueError):
        if (array := np.array(pairs, dtype=float)).shape[1:] == (2,):
            return {f"x{index}": tuple(pair) for index, pair in enumerate(array.tolist())}
    raise InputError(f"space must be a dict, or a list of pairs of bounds, not {bounds!r}.")


@dataclass(frozen=True)
class _Call:
    """Evaluates a task with the user's ``function``, which may take one array, and a seed."""

    function: Callable[..., Any]
    takes_array: bool
    arguments: Mapping[str, inspect.Parameter]
    costs: Sequence[str]

    @classmethod
    def of(cls, function: Any, parameters: Parameters, takes_array: bool, costs: Any) -> "_Call":
        """Refuse a function that cannot take the space's parameters."""
        try:
            signature = inspect.signature(function)
        except ValueError:  # some built-in functions have none
            return cls(function, takes_array, {}, costs or ())
        call = cls(function, takes_array, signature.parameters, costs or ())
        given, keywords = call._arguments(dict.fromkeys(parameters.distributions, 0.0), 0)
        try:
            signature.bind(*given, **keywords)
        except TypeError as error:
            how = "one array" if takes_array else f"the keywords {listing(keywords)}"
            raise InputError(f"The function must take {how}: {error}.") from None
        return call

    def whole(self, defaults: Any, parameters: Parameters) -> Mapping[str, Any]:
        """The defaults by name, with those of the signature where some are left out."""
        names = list(parameters.distributions)
        if isinstance(defaults, Mapping):
            own = {name: self.arguments[name].default for name in names if name in self.arguments}
            return {n: v for n, v in own.items() if v is not inspect.Parameter.empty} | {**defaults}
        if not self.takes_array or np.shape(defaults) != (len(names),):
            wanted = f"a list of {len(names)} numbers" if self.takes_array else "a dict"
            raise InputError(f"defaults must be {wanted}, not {defaults!r}.")
        return dict(zip(names, defaults, strict=True))

    def _arguments(self, params: Mapping[str, Any], seed: int) -> tuple[list[Any], dict[str, Any]]:
        seeded = {SEED: seed} if SEED in self.arguments else {}
        if self.takes_array:
            return [np.array(list(params.values()))], seeded
        return [], seeded | {**params}

    def __call__(self, task: Task) -> None:
        given, keywords = self._arguments(task.params, task.seed)
        if SEED in keywords and SEED not in task.params:
            task.reading[SEED] = task.seed
        result = self.function(*given, **keywords)
        if isinstance(result, Generator):
            with closing(result):
                result = self._follow(result, task)
        if result is not None or not task.steps:
            task.reading.update(self._reading(result, task))
        if task.metric not in task.reading:
            raise TrialError(f"gave no {task.metric!r}, but only: {listing(task.reading)}.")

    def _follow(self, epochs: Generator[Any, None, Any], task: Task) -> Any:
        """Take each step of a generator, and give what it returns in the end."""
        while True:
            try:
                task.add(self._reading(next(epochs), task))
            except StopIteration as end:
                return end.value
            if task.is_hopeless():
                raise PrunedError

    def _reading(self, result: Any, task: Task) -> Reading:
        """What the function gave, by name, with the metric as a float."""
        if not isinstance(result, Mapping):
            result = {task.metric: result}
        reading = {str(name): native(value) for name, value in result.items()}
        if task.metric == "value" and "value" not in reading:
            if len(others := [name for name in reading if name not in self.costs]) != 1:
                raise InputError(f"Say with metric= which of these to tune: {listing(reading)}.")
            reading["value"] = reading.pop(others[0])
        if task.metric in reading:
            try:
                value = reading[task.metric]
                reading[task.metric] = float(value.item() if hasattr(value, "item") else value)
            except (TypeError, ValueError, RuntimeError):
                raise TrialError(f"gave {value!r:.80}, which is no number.") from None
        return reading
