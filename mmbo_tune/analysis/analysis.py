"""The one analysis of a source, from which both lists and the report are read."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean

import numpy as np

from mmbo_tune.analysis.peaks import find_peaks
from mmbo_tune.analysis.rows import (
    Alternative,
    Optimum,
    alternative_at,
    fields_of,
    ranking,
    shared_copy,
)
from mmbo_tune.analysis.surroundings import on_boundary, ranges_of
from mmbo_tune.arrays import Array, one_blas_thread
from mmbo_tune.history.door import read_history
from mmbo_tune.history.history import History
from mmbo_tune.history.options import Options
from mmbo_tune.history.sources import source_of
from mmbo_tune.history.thinning import thinned
from mmbo_tune.model.inference import Inference
from mmbo_tune.model.posterior import Posterior, summary
from mmbo_tune.model.surrogate import Surrogate

#: By default, hills other than the best are listed from this probability on.
LIKELY = 0.5
# A noisy grid has thousands of optima, and only this many of the best get their ranges.
MOST_RANGED = 50


@dataclass(frozen=True, eq=False)
class Analysis:
    """A history under the user's options. ``posterior`` is None if there is nothing to fit."""

    history: History
    options: Options
    posterior: Posterior | None

    @property
    def sign(self) -> float:
        """What the values were multiplied by, so that higher is better."""
        return self.history.sign

    @property
    def model(self) -> Surrogate | None:
        """The posterior's most probable member."""
        return self.posterior.mode if self.posterior else None

    @cached_property
    def candidates(self) -> dict[int, Optimum]:
        """The optimum of each hill by its row in the history, best first, however unlikely."""
        if not self.history.observations.eligible.any():
            return {}
        with one_blas_thread():
            return (self.posterior and _hills(self, self.posterior)) or _best_trial(self)

    @cached_property
    def rows(self) -> Array:
        """The rows of the candidates that are listed."""
        least = self.options.min_probability
        chances = np.array([optimum.probability for optimum in self.candidates.values()])
        listed = chances >= (LIKELY if least is None else least)
        listed[:1] |= least is None
        return np.array(list(self.candidates), dtype=int)[listed]

    @cached_property
    def optima(self) -> list[Optimum]:
        """The optima that are listed, best first."""
        return [self.candidates[row] for row in self.rows.tolist()]

    @property
    def points(self) -> Array:
        """The optima's points."""
        return self.history.observations.points[self.rows]

    def rows_of(self, entries: Sequence[Alternative]) -> Array:
        """The history's rows of some of its listed trials."""
        return np.array([self.history.row_of[entry.trial.number] for entry in entries], dtype=int)

    @property
    def baseline_row(self) -> int | None:
        """The baseline's row in the history; None unless it has a result and lies in the space."""
        base = self.history.baseline
        return self.history.row_of.get(base.trial.number) if base and base.results else None

    @cached_property
    def baseline(self) -> Alternative | None:
        """The baseline with its estimate, if it has a result."""
        history, base = self.history, self.history.baseline
        if not (base and base.results):
            return None
        if self.baseline_row is not None:
            return alternative_at(history, self.posterior, self.baseline_row, "baseline")
        low, high = summary(self.sign * self.baseline_draws)[1:].tolist()
        return Alternative(
            trial=shared_copy(base.trial),
            params=dict(base.trial.params),
            value=fmean(base.results),
            predicted_value=fmean(base.results),
            costs={cost.name: cost.sign * cost.of(base.trial) for cost in history.costs},
            reason="baseline",
            runs=len(base.results),
            interval=(low, high),
        )

    @cached_property
    def baseline_draws(self) -> Array:
        """Draws of the true mean of a baseline that lies outside the space, from its own runs."""
        base = self.history.baseline
        assert base is not None
        value, posterior = self.sign * fmean(base.results), self.posterior
        if posterior is None:
            return np.array([value])
        draws = posterior.draws_beside(value, len(base.results))
        if base.folds is None or posterior.fold_errors is None:
            return draws
        draws = posterior.fold_errors.narrowed(draws[:, None], np.array([value]), base.folds[None])
        return posterior.on_new_data(draws, base.folds[None])[:, 0]


def analyse(given: object, options: Options, inference: Inference | None = None) -> Analysis:
    """The analysis of a study, a ``Table`` or a ``Source``, by a full ``inference`` or another."""
    source = source_of(given, options.periodic)
    options = options.over(source.stored)
    history = read_history(source, options)
    if not (options.deterministic and source.space and source.space.is_grid):
        history = thinned(history)  # only face values need no model of each setting
    space, observations = history.space, history.observations
    if not (observations.eligible.any() and space.parameters):
        return Analysis(history, options, None)
    # On fixed folds, reruns agree although the score has luck.
    exact = options.deterministic or (observations.shown_exact and history.folds is None)
    threshold = None if options.threshold is None else history.sign * options.threshold
    with one_blas_thread():
        posterior = (inference or Inference())(
            space.domain, observations, exact, threshold, space.mask_of(options.bans), history.folds
        )
    return Analysis(history, options, posterior)


def _hills(analysis: Analysis, posterior: Posterior) -> dict[int, Optimum]:
    """A grid was planned as a whole, so without a threshold its poor optima are listed too."""
    history, table = analysis.history, analysis.history.source.table
    lists_all = table and table.is_grid and posterior.wanted is None
    found, probabilities = find_peaks(posterior, -np.inf if lists_all else posterior.threshold)
    rows = posterior.mode.observations.repeats.first[found].tolist()
    at_bounds = on_boundary(history.space, history.observations.points[rows])
    optima = {}
    for index, own in enumerate(fields_of(history, posterior, rows)):
        row, ranges = rows[index], {name: (v, v) for name, v in own["params"].items()}
        optima[row] = Optimum(
            probability=float(probabilities[index]),
            on_boundary=at_bounds[index],
            ranges=ranges_of(history, posterior, row) if index < MOST_RANGED else ranges,
            **own,
        )
    return optima


def _best_trial(analysis: Analysis) -> dict[int, Optimum]:
    """The best trial by its row, where no hill is: nothing varies, or only an outlier will do."""
    history, posterior, threshold = analysis.history, analysis.posterior, analysis.options.threshold
    row = int(ranking(history, posterior if threshold is None else None)[0])
    optimum = Optimum(
        probability=0.0 if history.space.parameters else 1.0,
        on_boundary=(),
        ranges={name: (v, v) for name, v in history.trials[row].params.items()},
        **next(fields_of(history, posterior, [row])),
    )
    reaches = threshold is None or history.sign * (optimum.value - threshold) >= 0
    return {row: optimum} if reaches else {}
