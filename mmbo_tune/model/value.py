"""The model of the objective's values: a process and a scale, fitted together."""

from dataclasses import dataclass

import numpy as np

from mmbo_tune.arrays import Array, evenly_spaced, top
from mmbo_tune.gp.fit import Fitter
from mmbo_tune.gp.posterior import GaussianProcess
from mmbo_tune.model.domain import Domain
from mmbo_tune.model.evidence import Evidence
from mmbo_tune.model.scale import SHAPES, Scale, ScaleOf
from mmbo_tune.model.screening import screened

# The most trials in the model behind a suggestion, and behind a list, which is built only once.
SEARCH_POINTS, LIST_POINTS = 1024, 2048


@dataclass(frozen=True, eq=False)
class ValueModel:
    """A process over the ``rows`` of the screened ``evidence``, in the units of ``scale``.

    ``detail`` is the share of each residual that belongs to the objective, and not to its noise.
    """

    evidence: Evidence
    rows: Array
    scale: Scale
    gp: GaussianProcess
    detail: float


def subset(values: Array, most: int) -> Array:
    """All rows if they fit; else the best, the latest, and an even spread of the rest."""
    rows = np.arange(len(values))
    if len(rows) <= most:
        return rows
    kept = np.union1d(top(values, most // 4), rows[-most // 4 :])
    rest = np.setdiff1d(rows, kept)
    return np.union1d(kept, rest[evenly_spaced(len(rest), most - len(kept))])


def fit_values(
    fitter: Fitter,
    domain: Domain,
    evidence: Evidence,
    exact: bool,
    most: int = SEARCH_POINTS,
    scale_of: ScaleOf = Scale.of,
) -> ValueModel:
    """Model evidence that holds at least one complete trial."""
    evidence, typical, best = screened(domain, evidence, exact)
    valued = np.flatnonzero(~np.isnan(evidence.values))
    rows = valued[subset(evidence.values[valued], most)]
    values = evidence.values[rows]
    values = np.minimum(values, np.where(evidence.eligible[rows], best, np.inf))

    def warp(shape: Array) -> tuple[Array, Array]:
        scale = scale_of(values, typical, best, shape)
        heights = scale.to_model(values)
        return heights, scale.log_slope(heights)

    gp = fitter.warped(evidence.points[rows], warp, SHAPES, len(valued), domain.stretch)
    scale = scale_of(values, typical, best, fitter.shape)
    if not evidence.infeasible.any():
        # Trials along a ridge are the nearest to most of the space, which makes it look too good.
        median = max(np.median(gp.mean(domain.probes()[:100])), gp.values.min())
        scale = scale.widened(float(scale.to_objective(median)))
    return ValueModel(evidence, rows, scale, gp, detail=float(exact))
