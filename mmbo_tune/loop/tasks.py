"""One trial as a worker sees it: a task goes in, readings come out, and it ends in some way.

This module knows nothing of Optuna, so the same code runs in a thread and on a Ray worker.
"""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

from mmbo_tune.errors import InputError

#: The metric, the costs and whatever else a trial has told so far, by name.
Reading: TypeAlias = Mapping[str, Any]
Kind: TypeAlias = Literal["complete", "pruned", "failed", "cancelled", "refused"]
#: The first steps of a curve are all kept, and then half of this many for each doubling.
DENSE_STEPS = 128


class Quantity(NamedTuple):
    """A ``number`` that was printed with a unit of this ``size``, such as 0.001 for ms."""

    number: float
    size: float


class PrunedError(Exception):
    """The trial is not worth its remaining steps."""


class CancelledError(Exception):
    """The run was interrupted, or its time is up."""


class TrialError(Exception):
    """Why a trial has no result, in words that follow "it"."""


@dataclass
class Task:
    """A setting to evaluate, and the way back to the study.

    Attributes:
        worker: The number of the worker, which no other running task has.
        send: Takes the metric's new values by step, and says whether to prune the trial.
        check: Raises ``CancelledError`` once the task should be given up.
        reading: The latest value under each name.
        steps: The number of readings that had the metric. Some of them are still ``unsent``.
    """

    number: int
    params: dict[str, Any]
    seed: int
    metric: str
    worker: int = 0
    send: Callable[[dict[int, Any]], bool] = lambda _: False
    check: Callable[[], None] = lambda: None
    reading: dict[str, Any] = field(default_factory=dict)
    steps: int = 0
    unsent: dict[int, Any] = field(default_factory=dict)

    def add(self, reading: Reading) -> None:
        """Take a reading. One that has the metric is a step of the learning curve."""
        self.reading.update(reading)
        if self.metric in reading:
            self.steps += 1
            if self.steps % (1 << (self.steps // DENSE_STEPS).bit_length()) == 0:
                self.unsent[self.steps] = reading[self.metric]

    def is_hopeless(self) -> bool:
        """Send the steps that are new, and say whether the pruner would stop the trial there."""
        self.check()
        steps, self.unsent = self.unsent, {}
        return bool(steps) and self.send(steps)

    def ending(self, kind: Kind, seconds: float, error: Exception | None = None) -> "Ending":
        """The ending at this point. A curve always has its last step."""
        last = {self.steps: self.reading[self.metric]} if self.steps else {}
        return Ending(kind, dict(self.reading), self.unsent | last, seconds, error)


@dataclass(frozen=True)
class Ending:
    """How a task ended, with the ``steps`` of its curve that were not yet sent.

    A "refused" task has an ``error`` that any other would have too, so it ends the whole run.
    """

    kind: Kind
    reading: Reading = field(default_factory=dict)
    steps: Mapping[int, Any] = field(default_factory=dict)
    seconds: float = 0.0
    error: BaseException | None = None


#: Evaluates a task, and leaves its results in the task's ``reading``.
Evaluate: TypeAlias = Callable[[Task], None]


def attempt(evaluate: Evaluate, task: Task) -> Ending:
    """Evaluate a task. An error fails this trial alone, unless it is about the run's options."""
    start, error = time.monotonic(), None
    kind: Kind = "complete"
    try:
        evaluate(task)
    except PrunedError:
        kind = "pruned"
    except CancelledError:
        kind = "cancelled"
    except Exception as fault:
        kind, error = "refused" if isinstance(fault, InputError) else "failed", fault
    return task.ending(kind, time.monotonic() - start, error)
