"""What Tune does not tell a searcher, read from the variables of the calling ``tune.run``.

Those are no public interface. Each reader says what happens in a version of Ray that lacks them.
"""

import inspect
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from ray.tune import Callback
from ray.tune.experiment import Trial
from ray.tune.result import DONE, TIME_TOTAL_S, TRAINING_ITERATION
from ray.tune.schedulers import FIFOScheduler
from ray.tune.search import Repeater

#: Tune hides every value but plain numbers and text behind a pair that starts with one of these.
HIDDEN, SAMPLED = "__ref_ph", "__fn_ph"


def _variable(name: str) -> Any:
    """None outside ``tune.run``, or if it has no such variable."""
    frame = inspect.currentframe()
    while frame and (frame.f_globals.get("__name__"), frame.f_code.co_name) != (
        "ray.tune.tune",
        "run",
    ):
        frame = frame.f_back
    return frame.f_locals.get(name) if frame else None


def hidden_objects() -> dict[str, Any]:
    """What each placeholder stands for, by its hash. Without this, choices go by their number.

    Tune tells a searcher only with the first result, which is too late to name or order choices.
    """
    groups = (_variable("placeholder_resolvers") or {}).values()
    return {
        r.hash: r.resolve() for group in groups for r in group if getattr(r, "TOKEN", "") == HIDDEN
    }


def objective() -> tuple[str | None, str | None]:
    """The ``TuneConfig``'s metric and mode. Without this, an error asks the user for them.

    Tune passes them on only together with a ``param_space``.
    """
    return _variable("metric"), _variable("mode")


def scheduler() -> object:
    """The scheduler in use, or None."""
    return _variable("scheduler")


class Clock(NamedTuple):
    """The ``key`` of the results by which a scheduler measures progress, and its limit ``most``."""

    key: str = TRAINING_ITERATION
    most: float = math.inf


def clock() -> Clock | None:
    """The scheduler's clock; None if it stops no trial without telling the searcher why.

    Without this, a trial counts as pruned whenever a better one has gone on for more iterations.
    """
    own = getattr(scheduler(), "_base_scheduler", scheduler())
    if type(own) is FIFOScheduler or getattr(own, "tells_searcher", False):
        return None
    key = getattr(own, "_time_attr", TRAINING_ITERATION)
    most = getattr(own, "_max_t", getattr(own, "_max_t_attr", math.inf))
    # The median rule has the wall clock by default, which says nothing of where a training ends.
    return Clock() if (key, most) == (TIME_TOTAL_S, math.inf) else Clock(key, most)


def meets_stop_rule(trial_id: str, result: dict[str, Any]) -> bool:
    """Whether a result meets the ``stop`` of the ``RunConfig``. Without this, rivals decide."""
    trial = getattr(_variable("runner"), "get_trial", lambda _: None)(trial_id)
    return trial is not None and trial.should_stop(result | {DONE: False})


class _AfterStep(Callback):
    def __init__(self, action: Callable[[], None]) -> None:
        self._action = action

    def on_step_end(self, iteration: int, trials: list[Trial], **info: Any) -> None:
        self._action()


def raise_to_user(error: Exception) -> None:
    """Have Tune save its state and raise the error from ``fit``, once its present step is over.

    Without this the error is raised now. Tune then takes it for a failure of the trial.
    """
    runner = _variable("runner")
    callbacks = getattr(getattr(runner, "_callbacks", None), "_callbacks", None)
    if callbacks is None:
        raise error

    def end() -> None:
        runner.checkpoint(force=True, wait=True)
        raise error

    callbacks.append(_AfterStep(end))


def searchers_of(runner: object) -> list[Any]:
    """The search algorithm of Tune's controller, and each searcher that is wrapped in it."""
    chain = [getattr(runner, "search_alg", None)]
    while hasattr(chain[-1], "searcher"):
        chain.append(chain[-1].searcher)  # type: ignore[union-attr]
    return chain


def searcher() -> object:
    """The innermost searcher in use. Without this it is None, and our stopper says so."""
    return searchers_of(_variable("runner"))[-1]


def terminated() -> set[str]:
    """The ids of the trials that Tune has ended, even silently, as at a ``time_budget_s``.

    Without this such trials stay running in the study, and the next search there runs them first.
    A ``Repeater`` tells of a trial only when all its copies have ended, so none counts before that.
    """
    runner = _variable("runner")
    trials: list[Trial] = getattr(runner, "get_trials", list)()
    if any(isinstance(s, Repeater) for s in searchers_of(runner)) and not runner.is_finished():
        return set()
    return {trial.trial_id for trial in trials if trial.status == Trial.TERMINATED}
