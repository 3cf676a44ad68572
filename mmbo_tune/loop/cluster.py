"""Evaluating a loop's tasks on a Ray cluster, with Tune.

Each Tune trial runs one task. Its results are ``Message``s, which bring the steps and the log back
to the driver, so the nodes need no shared storage for those.
"""

import os
import tempfile
import time
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import ray
from ray import tune

from mmbo_tune.errors import InputError
from mmbo_tune.loop.command import Program
from mmbo_tune.loop.tasks import Ending, Task, TrialError, attempt
from mmbo_tune.loop.tuning import Loop
from mmbo_tune.ray import MultimodalScheduler, MultimodalSearch

#: A trial that has lost its worker this often is taken to be the cause.
MOST_LOSSES = 3
# Output without a step is sent after this many seconds.
LOG_DELAY = 2.0


@dataclass(frozen=True)
class Message:
    """New ``log`` and ``steps``, and the ``ending`` that the task has if it goes no further."""

    log: bytes
    steps: dict[int, Any]
    ending: Ending


def default_workers(gpus: float) -> int:
    """As many trials as the cluster's GPUs take or, without GPUs, one for each node."""
    nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
    if not gpus:
        return max(sum(node.get("CPU", 0) >= 1 for node in nodes), 1)
    if not (count := sum(min(n.get("GPU", 0) // gpus, n.get("CPU", 0)) for n in nodes)):
        raise InputError(
            f"No node of the cluster has {gpus:g} GPU. If it starts such nodes on demand, say how "
            "many trials to run at once with --workers."
        )
    return int(count)


def _train(config: dict[str, Any], program: Program) -> None:
    """The trainable. Where Tune stops it, ``tune.report`` raises ``SystemExit``."""
    log, start = bytearray(), time.monotonic()
    sent = start

    def report(steps: dict[int, Any], ending: Ending | None = None) -> bool:
        nonlocal sent
        sent = time.monotonic()
        ending = ending or task.ending("pruned", sent - start)
        message = Message(bytes(log), steps, ending)
        log.clear()
        tune.report({"steps": task.steps, "message": message})
        return False

    def check() -> None:
        if log and time.monotonic() > sent + LOG_DELAY:
            report({})

    task: Task = replace(config["task"], send=report, check=check)
    report({}, attempt(partial(program.run, write=log.extend), task))


@dataclass
class _Relay:
    """Passes what Tune's trials send on to the ``loop``. A ``fault`` ends the run."""

    loop: Loop
    numbers: dict[str, int] = field(default_factory=dict)
    losses: Counter[int] = field(default_factory=Counter)
    fault: Exception | None = None
    _is_stalled: bool = False

    def next_task(self, trial_id: str) -> Task | None:
        """Tune asks all the time, but a loop that has no task has none until one has ended."""
        if self._is_stalled or len(self.numbers) >= self.loop.job.workers:
            return None
        if task := self.loop.next_task():
            self.numbers[trial_id] = task.number
        self._is_stalled = task is None
        return task

    def _end(self, trial_id: str, ending: Ending) -> None:
        self._is_stalled = False
        self.loop.end(self.numbers.pop(trial_id), ending)

    def hear(self, trial_id: str, message: Message) -> bool:
        """Take a message, and say whether its trial is over."""
        number, ending = self.numbers[trial_id], message.ending
        with self.loop.job.log_of(number).open("ab") as log:
            log.write(message.log)
        is_over = ending.kind != "pruned" or (
            message.steps and self.loop.send(number, message.steps)
        )
        if is_over:
            self._end(trial_id, ending)
        return bool(is_over)

    def lose(self, trial_id: str) -> None:
        """A trial has ended without a word."""
        self.losses[number := self.numbers[trial_id]] += 1
        if self.losses[number] < MOST_LOSSES:
            self.loop.display.say(f"Trial {number} lost its worker, and will run again.")
            self._end(trial_id, Ending("cancelled"))
        else:
            error = TrialError(f"lost its worker {MOST_LOSSES} times.")
            self._end(trial_id, Ending("failed", error=error))


class _Searcher(MultimodalSearch):
    """The searcher whose trials are a loop's, with the baseline and the reruns."""

    def __init__(self, relay: _Relay) -> None:
        super().__init__(metric="steps", mode="max")
        self._relay = relay

    def set_search_properties(self, *_: Any, **__: Any) -> bool:
        return True

    def suggest(self, trial_id: str) -> Any:
        if task := self._relay.next_task(trial_id):
            return {"task": task}
        return None if self._relay.numbers else self.FINISHED

    def prune_with(self, pruner: Any, trial_id: str, result: dict[str, Any]) -> bool:
        try:
            return self._relay.hear(trial_id, result["message"])
        except Exception as fault:  # Tune would blame the trial
            self._relay.fault = fault
            return True

    def on_trial_result(self, trial_id: str, result: dict[str, Any]) -> None:
        """The scheduler has passed it on already."""

    def on_trial_complete(self, trial_id: str, result: Any = None, error: bool = False) -> None:
        if trial_id in self._relay.numbers and not self._relay.fault:
            self._relay.lose(trial_id)

    def save(self, checkpoint_path: str) -> None:
        """The study has all that a later run needs."""


class _Stopper(tune.Stopper):
    """Ends the run at a fault, and when the time is up."""

    def __init__(self, relay: _Relay) -> None:
        self._relay = relay

    def __reduce__(self) -> tuple[Any, ...]:
        return tune.stopper.NoopStopper, ()  # Tune saves a copy, which nothing restores

    def __call__(self, trial_id: str, result: dict[str, Any]) -> bool:
        return False

    def stop_all(self) -> bool:
        return bool(self._relay.fault) or self._relay.loop.clock.left <= 0


def run_on_ray(loop: Loop, program: Program, gpus: float) -> None:
    """Evaluate tasks until the loop has no more. Ray must have been joined."""
    os.environ["TUNE_DISABLE_SIGINT_HANDLER"] = "1"  # it would wait for a second Ctrl-C
    searcher = _Searcher(relay := _Relay(loop))
    with loop.running(), tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        tune.run(
            tune.with_parameters(_train, program=program),
            resources_per_trial={"cpu": 1, "gpu": gpus},
            search_alg=searcher,
            scheduler=MultimodalScheduler(searcher),
            stop=_Stopper(relay),
            num_samples=-1,
            reuse_actors=True,
            raise_on_failed_trial=False,
            storage_path=scratch,
            verbose=0,
        )
        if relay.fault:
            raise relay.fault
