"""Whether a trial that Tune stopped had finished, or was pruned. Tune does not say.

It was pruned if a trial that was no worse at the same step went on: a limit on steps, or a target,
stops all alike. While such a rival still stands at that step, the verdict waits for it. Hyperband
also ends small brackets early, so a trial that was paused waits for rivals at earlier steps too.
Steps are on the scheduler's clock. In seconds no two trials share one, so later ones count too.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Standing(NamedTuple):
    """A trial's latest result. A higher ``score`` is better."""

    step: float
    score: float
    result: dict[str, Any]


Report = Standing  # its name in searchers that earlier releases saved


@dataclass
class Referee:
    """The standings of the trials without a verdict, and the best score that passed a step."""

    running: dict[str, Standing] = field(default_factory=dict)
    stopped: dict[str, Standing] = field(default_factory=dict)
    passed: dict[float, float] = field(default_factory=dict)
    paused: set[str] = field(default_factory=set)

    def hear(self, trial_id: str, standing: Standing) -> None:
        """Take a trial's next result."""
        if (last := self.running.get(trial_id)) and last.step < standing.step:
            self.let_pass(trial_id)
        self.running[trial_id] = standing

    def let_pass(self, trial_id: str) -> None:
        """The trial was allowed to go on from its latest step."""
        if (last := self.running.pop(trial_id, None)) and math.isfinite(last.score):
            self.passed[last.step] = max(last.score, self.passed.get(last.step, -math.inf))

    def stop(self, trial_id: str, *, paused: bool) -> None:
        """Tune stopped the trial at its latest step."""
        self.paused |= {trial_id} if paused else set()
        self.stopped[trial_id] = self.running.pop(trial_id)

    def verdicts(self) -> Iterator[tuple[str, Standing, bool]]:
        """Each stopped trial that can now be judged, once, and whether it was pruned."""
        for trial_id, (step, score, _) in list(self.stopped.items()):
            first = 0 if trial_id in self.paused else step
            last = step if step in self.passed else math.inf
            pruned = any(step <= at <= last and best >= score for at, best in self.passed.items())
            rivals = (r.score for r in self.running.values() if first <= r.step <= last)
            if pruned or not any(rival >= score for rival in rivals):
                yield trial_id, self.stopped.pop(trial_id), pruned
