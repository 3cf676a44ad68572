"""Results that already exist: reading them, listing their optima, replaying a sampler on them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress, islice
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, IntDistribution
from optuna.samplers import BaseSampler, TPESampler
from optuna.trial import TrialState

from mmbo_tune.analysis.analysis import Analysis, analyse
from mmbo_tune.analysis.rows import Optimum
from mmbo_tune.arrays import Array
from mmbo_tune.errors import InputError, check_integer, require_extra
from mmbo_tune.history.door import read_history
from mmbo_tune.history.opening import is_storage, open_source
from mmbo_tune.history.options import Options
from mmbo_tune.history.reading import read_table
from mmbo_tune.history.sources import source_of
from mmbo_tune.history.table import Table
from mmbo_tune.reporting.report import report_on
from mmbo_tune.samplers.base_sampler import ModelSampler
from mmbo_tune.samplers.joint_posterior import JointPosteriorSampler
from mmbo_tune.samplers.multimodal import MultimodalSampler
from mmbo_tune.samplers.peers import gp_sampler, quiet_optuna
from mmbo_tune.space.parameter import Choice
from mmbo_tune.text.words import listing

__all__ = ["Replay", "Table", "compare_samplers", "list_optima", "read_table", "replay"]

SAMPLERS = ("multimodal", "paper", "tpe", "gp", "random")
# By default a replay pays for a third of the table, and no more than this.
DEFAULT_TRIALS = 100
# A window this narrow ranks cells by the density of a zero gradient, whatever the units.
NARROW = 1e-9


@dataclass(frozen=True, eq=False)
class Replay:
    """What a sampler found in a table on a budget.

    Attributes:
        table: The table.
        sampler: The sampler's name.
        seed: Its seed.
        threshold: Optima worse than this are not counted.
        rows: The indices of the table's configurations that were evaluated, in order.
        true_optima: The optima of the whole table.
        analysis: The model of the evaluated rows.
    """

    table: Table
    sampler: str
    seed: int
    threshold: float
    rows: Array
    true_optima: list[Optimum]
    analysis: Analysis

    @property
    def optima(self) -> list[Optimum]:
        """The optima that the evaluated rows alone show, best first."""
        return self.analysis.optima

    @property
    def true_optima_evaluated(self) -> Array:
        """How many of the true optima had been evaluated after each trial."""
        tops = [self.table.row_of(optimum.trial.number) for optimum in self.true_optima]
        return np.isin(self.rows, np.array(tops)).cumsum()

    @property
    def best_values(self) -> Array:
        """The best value after each trial."""
        sign = self.table.sign
        return sign * np.maximum.accumulate(sign * self.table.values[self.rows])


def list_optima(
    source: Any,
    *,
    threshold: float | None = None,
    noisy: bool = False,
    limits: Sequence[str] = (),
    min_probability: float | None = None,
    study_name: str | None = None,
    **reading: Any,
) -> list[Optimum]:
    """The local optima of a table or a stored study, best first.

    A row's other columns are in ``optimum.trial.user_attrs``.

    Args:
        source: A ``Table``, anything that ``read_table`` takes, or an Optuna storage URL, SQLite
            file or journal file.
        threshold: Leave out optima worse than this. By default a grid's are all listed.
        noisy: Ask which optima survive the noise. Otherwise a grid with one run of each cell
            counts at face value.
        limits: Bounds on columns, such as ``"num_param<=5e6"``.
        min_probability: Leave out optima that are less likely than this. By default the best is
            always listed, and the others from 0.5.
        study_name: The study to read, if the storage has several.
        reading: Options of ``read_table``.
    """
    opened, periodic = open_source(source, study_name, **reading), reading.get("periodic")
    bars = {"threshold": threshold, "min_probability": min_probability, "costs": ()}
    return report_on(opened, noisy=noisy, limits=limits, periodic=periodic, **bars).optima


def table_within(source: Any, limits: Sequence[str], **reading: Any) -> Table:
    """The table that a source is or holds, less the configurations that break a limit."""
    if is_storage(source):
        raise InputError("An Optuna storage cannot be replayed; only its optima can be listed.")
    opened = open_source(source, None, **reading)
    table, history = opened.table, read_history(opened, Options.of(limits=limits))
    assert table is not None
    kept = history.observations.eligible
    configurations, index = np.unique(table.configuration_of[kept], return_inverse=True)
    rows, space = list(compress(table.rows, kept)), table.space.only(configurations)
    notes = tuple(history.left_out)
    return replace(table, space=space, rows=rows, configuration_of=index, notes=notes)


def analyse_rows(table: Table, rows: Array, options: Options) -> Analysis:
    """What the runs of these configurations alone show, taken in this order."""
    order = np.full(len(table.values), -1)
    order[rows] = np.arange(len(rows))
    turns = order[table.configuration_of]
    trials = [table.rows[run] for run in turns.argsort(kind="stable").tolist() if turns[run] >= 0]
    return analyse(replace(source_of(table), trials=trials), options)


def replay(
    source: Any, *, sampler: str | BaseSampler = "multimodal", seed: int = 0, **options: Any
) -> Replay:
    """Replay one sampler once. The options are those of ``compare_samplers``."""
    return compare_samplers(source, samplers=[sampler], seeds=[seed], **options)[0]


def compare_samplers(
    source: Any,
    *,
    samplers: Sequence[str | BaseSampler] = SAMPLERS,
    seeds: Sequence[int] = range(5),
    trials: int | None = None,
    threshold: float | None = None,
    noisy: bool = False,
    limits: Sequence[str] = (),
    min_probability: float | None = None,
    on_trial: Callable[[], None] = lambda: None,
    **reading: Any,
) -> list[Replay]:
    """Replay each sampler with each seed. Holes and repeats cost no budget.

    Args:
        source: A ``Table``, or anything that ``read_table`` takes.
        samplers: Optuna samplers, or any of "multimodal", "paper", "tpe", "gp" and "random".
        seeds: The seeds of the named samplers.
        trials: The budget; by default a third of the table, and at most 100.
        threshold: Optima worse than this are of no interest. By default the sampler is told
            nothing, and optima count from the table's median.
        noisy, limits, min_probability, reading: As for ``list_optima``.
        on_trial: Called after each evaluation.
    """
    options = Options.of(threshold=threshold, min_probability=min_probability, noisy=noisy)
    for seed in seeds:
        check_integer("seed", seed, least=0)
    check_samplers(samplers)
    table = table_within(source, limits, **reading)
    budget = budget_of(table, trials)
    bar = float(np.median(table.values)) if threshold is None else threshold
    options = Options.of(**{**options.given, "threshold": bar})
    truth = analyse(table, options).optima
    replays = []
    for sampler in samplers:
        for seed in seeds:
            rows = []
            with quiet_optuna():
                for row in islice(_rows(table, sampler, seed, threshold, bar, noisy), budget):
                    rows.append(row)
                    on_trial()
            analysis = analyse_rows(table, np.array(rows), options)
            replays.append(Replay(table, str(sampler), seed, bar, np.array(rows), truth, analysis))
    return replays


def check_samplers(samplers: Sequence[str | BaseSampler]) -> None:
    """Refuse a sampler that does not exist or cannot run here."""
    for sampler in samplers or [""]:
        if not isinstance(sampler, BaseSampler) and sampler not in SAMPLERS:
            raise InputError(f"There is no sampler {sampler!r}. Samplers: {listing(SAMPLERS)}.")
    if "gp" in samplers:
        require_extra("compare", "torch")


def budget_of(table: Table, trials: int | None) -> int:
    """The number of rows that a replay evaluates."""
    size = len(table.values)
    if trials is None:
        trials = min(max(size // 3, 12), DEFAULT_TRIALS)
    check_integer("trials", trials, least=1)
    return min(trials, size)


def _rows(
    table: Table, sampler: str | BaseSampler, seed: int, told: float | None, bar: float, noisy: bool
) -> Iterator[int]:
    if sampler == "random":
        return iter(np.random.default_rng(seed).permutation(len(table.values)).tolist())
    if isinstance(sampler, str):
        makers: dict[str, Callable[..., BaseSampler]] = {
            "multimodal": partial(
                MultimodalSampler, threshold=told, deterministic_objective=not noisy
            ),
            "paper": partial(JointPosteriorSampler, threshold=bar, epsilon=NARROW, min_distance=0),
            "tpe": TPESampler,
            "gp": gp_sampler,
        }
        sampler = makers[sampler](seed=seed)
    if isinstance(sampler, ModelSampler):
        return _our_rows(table, sampler)
    return _peer_rows(table, sampler)


def _our_rows(table: Table, sampler: ModelSampler) -> Iterator[int]:
    """Our samplers are given the list of rows, and propose nothing else."""
    sampler, space = sampler.with_search_space(table.space), table.space
    study = optuna.create_study(direction=table.direction, sampler=sampler)
    while True:
        trial = study.ask(space.distributions)
        row = space.row_of(trial.params)
        study.tell(trial, table.values[row])
        yield row


def _peer_rows(table: Table, sampler: BaseSampler) -> Iterator[int]:
    """Other samplers see ordered values as ranks; a proposal moves to the nearest free row."""
    space = table.space
    ranked = {n: p for n, p in space.parameters.items() if isinstance(p, Choice) and p.ordered}
    distributions: dict[str, BaseDistribution] = space.distributions | {
        name: IntDistribution(0, len(choice.choices) - 1) for name, choice in ranked.items()
    }
    study = optuna.create_study(direction=table.direction, sampler=sampler)
    taken = np.zeros(len(table.values))
    while True:
        trial = study.ask(distributions)
        wanted = trial.params | {name: p.choices[trial.params[name]] for name, p in ranked.items()}
        point = space.domain.ruled(space.points_of([wanted]))
        row = int((np.square(space.domain.points - point).sum(axis=1) + taken).argmin())
        taken[row] = np.inf
        study.tell(trial, state=TrialState.FAIL)
        own = space.configurations[row]
        params = own | {n: int(p.levels([own[n]])[0]) for n, p in ranked.items() if n in own}
        asked, value = {name: distributions[name] for name in params}, float(table.values[row])
        study.add_trial(optuna.create_trial(params=params, distributions=asked, value=value))
        yield row
