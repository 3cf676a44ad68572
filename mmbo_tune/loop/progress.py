"""How far a run has come: a bar in a terminal, and plain lines in a log."""

import math
import sys
from collections import Counter
from collections.abc import Sequence
from datetime import timedelta
from typing import Self

from optuna.trial import FrozenTrial, TrialState
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from mmbo_tune.history.costs import Cost
from mmbo_tune.history.stored import read_constraints
from mmbo_tune.loop.schedule import Clock
from mmbo_tune.text.words import brief, printable


class Display:
    """Writes to standard error, unless it is ``silent``."""

    def __init__(self, metric: Cost, n_trials: int | None, clock: Clock, *, silent: bool) -> None:
        self._metric, self._n_trials, self._clock, self._silent = metric, n_trials, clock, silent
        console = Console(stderr=True)
        self._has_bar = sys.stderr.isatty() and console.is_interactive and not silent
        self._bar = Progress(
            BarColumn(bar_width=12),
            TextColumn("{task.description}", markup=False),
            console=console,
            redirect_stdout=sys.stdout.isatty(),
        )
        self._row = self._bar.add_task("", total=1.0)

    def __enter__(self) -> Self:
        if self._has_bar:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._has_bar:
            self._bar.stop()

    def say(self, line: str) -> None:
        """Write a line that stays."""
        if self._has_bar:
            self._bar.console.out(printable(line), highlight=False)
        elif not self._silent:
            print(printable(line), file=sys.stderr, flush=True)

    def show(self, trials: Sequence[FrozenTrial], news: str = "", *, stays: bool = False) -> None:
        """Show where the run stands. Beside a bar, the ``news`` is written only if it ``stays``."""
        counts = Counter(trial.state for trial in trials if trial.state.is_finished())
        done, clock = counts.total(), self._clock
        share = max(done / (self._n_trials or math.inf), clock.elapsed / clock.limit)
        parts = [f"{done}/{self._n_trials} done" if self._n_trials else f"{done} done"]
        parts += [f"{counts[TrialState.PRUNED]} pruned", f"{counts[TrialState.FAIL]} failed"]
        if share and done:
            parts.append(f"{timedelta(seconds=int(clock.elapsed * max(1 / share - 1, 0)))} left")
        allowed = (t for t in trials if max(read_constraints(t).values(), default=0) <= 0)
        if values := [t.values[0] for t in allowed if t.state == TrialState.COMPLETE]:
            parts.append(f"best {brief(min(values, key=lambda v: self._metric.sign * v))}")
        self._bar.update(self._row, description=", ".join(parts), completed=share)
        if news and not self._has_bar:
            self.say(f"{news} ({', '.join(parts)})")
        elif news and stays:
            self.say(news)
