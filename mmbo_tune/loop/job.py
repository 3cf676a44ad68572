"""What a whole tuning is asked to do."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from optuna.storages import BaseStorage
from optuna.trial import FrozenTrial, TrialState

from mmbo_tune.errors import InputError, check_integer, check_number
from mmbo_tune.history.costs import DURATION
from mmbo_tune.history.options import Options, check_bans, check_periodic
from mmbo_tune.loop.parameters import Parameters
from mmbo_tune.samplers.multimodal import MultimodalSampler
from mmbo_tune.tables.exports import Direction
from mmbo_tune.text.words import listing

#: A run has this many trials, unless it is given a number of trials or of hours.
DEFAULT_TRIALS = 60
# Runs whose seeds differ give their trials seeds that are this far apart.
SEED_STRIDE = 100_003
SAMPLER_OPTIONS = set(inspect.signature(MultimodalSampler).parameters) - {"search_space"}


@dataclass(frozen=True)
class Job:
    """What to tune, and within which limits. ``optimize`` describes most of the fields.

    Attributes:
        identity: What else must stay the same for a stored run to go on, by its name in words.
        elsewhere: The options that start another run, in words.
        logs: The folder in which each trial has a log, if there is one.
        has_checkpoints: Whether a trial that runs again may go on where it was interrupted.
        required: The names, beside the metric and the costs, that trials must give a number for.
        folds: If not 0, a trial's steps are this many fixed folds. ``n_trials`` then counts whole
            cross-validations, of which a pruned trial uses only a share, and nothing is rerun.
        sampling, reporting: Options of the sampler, and of the report.
    """

    parameters: Parameters
    metric: str
    direction: Direction
    defaults: Mapping[str, Any] | None = None
    n_trials: int | None = None
    hours: float | None = None
    workers: int = 1
    storage: str | Path | BaseStorage | None = None
    study_name: str = "mmbo-tune"
    progress: bool = True
    identity: Mapping[str, object] = field(default_factory=dict)
    elsewhere: str = "another storage or study_name"
    logs: Path | None = None
    has_checkpoints: bool = False
    required: Sequence[str] = ()
    folds: int = 0
    sampling: Mapping[str, Any] = field(default_factory=dict)
    reporting: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_integer("workers", self.workers, least=1)
        if self.n_trials is not None:
            check_integer("n_trials", self.n_trials, least=1)
        if self.hours is not None:
            check_number("hours", self.hours, above=0)
        if self.direction not in ("minimize", "maximize"):
            raise InputError(f'direction must be "minimize" or "maximize", not {self.direction!r}.')
        if unknown := sorted(self.sampling.keys() - SAMPLER_OPTIONS):
            raise InputError(
                f"There is no option {listing(unknown)}. Those of the search are: "
                f"{', '.join(sorted(SAMPLER_OPTIONS))}."
            )
        self.sampler(None)
        named = Options.of(bans=self.sampling.get("bans"), periodic=self.sampling.get("periodic"))
        check_bans(named.bans, self.parameters.distributions)
        check_periodic(named.periodic, self.parameters.distributions)

    @property
    def most_trials(self) -> int | None:
        """None if only the time ends the run."""
        return self.n_trials or (None if self.hours else DEFAULT_TRIALS)

    def count(self, trials: Sequence[FrozenTrial]) -> float:
        """How much of ``n_trials`` these trials have used, if those that are running all finish."""
        cut = [t for t in trials if self.folds and t.state in (TrialState.PRUNED, TrialState.FAIL)]
        unused = sum(self.folds - (trial.last_step or 1) for trial in cut)
        return len(trials) - unused / (self.folds or 1)

    def seed_of(self, number: int) -> int:
        """The seed for a trial's own training."""
        return (number + SEED_STRIDE * int(self.sampling.get("seed") or 0)) % 2**31

    def sampler(self, seconds: float | None) -> MultimodalSampler:
        """The sampler. Unless the user gave a budget, all trials together have these seconds."""
        budget = self.sampling.get("budget") or ({DURATION: seconds} if seconds else {})
        options = {**self.sampling, "budget": budget}
        return MultimodalSampler(search_space=self.parameters.distributions, **options)

    def log_of(self, number: int) -> Path:
        """A trial's log."""
        assert self.logs is not None
        return self.logs / f"{number}.log"
