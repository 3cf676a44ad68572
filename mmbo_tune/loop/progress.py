"""How far a run has come: a bar in a terminal, and plain lines in a log."""

import math
import sys
from collections import Counter
from collections.abc import Sequence
from datetime import timedelta
from typing import Self

from optuna.trial import FrozenTrial, TrialState
from rich.columns import Columns
from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from mmbo_tune.history.stored import read_constraints
from mmbo_tune.loop.job import Job
from mmbo_tune.loop.schedule import Clock
from mmbo_tune.text.words import brief, printable

# More seconds than this are not worth showing.
LONGEST = 1e9


class Display:
    """Writes to standard error, if the job asks for progress."""

    def __init__(self, job: Job, clock: Clock) -> None:
        self._job, self._clock = job, clock
        console = Console(stderr=True)
        self._has_bar = sys.stderr.isatty() and console.is_interactive and job.progress
        self._counts, self._best, self._share, self._ends_at = "", "", 0.0, math.inf
        self._bar = Live(
            console=console, redirect_stdout=sys.stdout.isatty(), get_renderable=self._picture
        )

    def _status(self) -> str:
        """The time left counts down between two trials too."""
        left = max(min(self._ends_at, self._clock.limit) - self._clock.elapsed, 0)
        time = f"{timedelta(seconds=int(left))} left" if left < LONGEST else ""
        return ", ".join(filter(None, [self._counts, time, self._best]))

    def _picture(self) -> Columns:
        share = max(self._share, self._clock.elapsed / self._clock.limit)
        return Columns([ProgressBar(1.0, share, width=12), Text(self._status())])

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
        elif self._job.progress:
            print(printable(line), file=sys.stderr, flush=True)

    def show(self, trials: Sequence[FrozenTrial], news: str = "", *, stays: bool = False) -> None:
        """Show where the run stands. Beside a bar, the ``news`` is written only if it ``stays``."""
        if not self._job.progress:
            return
        job, ended = self._job, [trial for trial in trials if trial.state.is_finished()]
        counts, most = Counter(trial.state for trial in ended), job.most_trials
        self._share = job.count(ended) / most if most else 0.0
        self._ends_at = self._clock.elapsed / self._share if self._share else math.inf
        self._counts = (
            f"{len(ended)}/{most} done" if most and not job.folds else f"{len(ended)} done"
        )
        self._counts += f", {counts[TrialState.PRUNED]} pruned, {counts[TrialState.FAIL]} failed"
        allowed = (t for t in trials if max(read_constraints(t).values(), default=0) <= 0)
        if values := [t.values[0] for t in allowed if t.state == TrialState.COMPLETE]:
            self._best = (
                f"best {brief(max(values) if job.direction == 'maximize' else min(values))}"
            )
        if news and not self._has_bar:
            self.say(f"{news} ({self._status()})")
        elif news and stays:
            self.say(news)
