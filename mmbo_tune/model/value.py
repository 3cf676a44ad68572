"""The model of the objective's values: a process and a scale, fitted together."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mmbo_tune.arrays import Array, evenly_spaced, squared_distances, top
from mmbo_tune.gp.fit import FIT_POINTS, Fitter
from mmbo_tune.gp.posterior import GaussianProcess
from mmbo_tune.model.domain import Domain
from mmbo_tune.model.evidence import Evidence, Status
from mmbo_tune.model.scale import SHAPES, Scale, ScaleOf
from mmbo_tune.model.screening import screened
from mmbo_tune.model.tolerances import FEWEST_TRIALS, RADIUS

# The most trials in the model behind a suggestion, and behind a list, which is built only once.
SEARCH_POINTS, LIST_POINTS = 1024, 2048
# A value that the others predict this many standard deviations badly is examined. It is a fluke
# if a fit without it misses it by twice as many, and by this share of the span.
SUSPECT, FLUKE_SPAN = 3.5, 0.2
# A good value may be a narrow peak, unless two other trials are near, and the fall to them would
# be steeper than this many spans across the cube.
STEEPEST = 15.0
# A list that took fine hills for noise would lose them all, so it suspects even this variance.
SUSPECT_NOISE = 0.02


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


def fit_values_closely(domain: Domain, evidence: Evidence, exact: bool) -> ValueModel:
    """The same with a closer look at the noise: it may be uneven, and hold flukes."""

    def fit(fitter: Fitter, evidence: Evidence) -> ValueModel:
        return fit_values(fitter, domain, evidence, exact, LIST_POINTS)

    new_fitter = partial(Fitter, most_points=2 * FIT_POINTS, suspect_noise=SUSPECT_NOISE)
    fitter = new_fitter()
    model = fit(fitter, evidence)
    if exact or len(model.rows) < FEWEST_TRIALS:
        return model
    for _ in range(min(1 + len(model.rows) // 30, 4)):
        if (suspect := _suspect(model)) is None:
            break
        other = new_fitter()
        without = fit(other, model.evidence.marked(model.rows[[suspect]], Status.FLUKE))
        if not _refutes(without, model.gp.points[suspect], evidence.values[model.rows[suspect]]):
            break
        model, fitter = without, other
    uneven = new_fitter(uneven=True)
    rival = fit(uneven, model.evidence)
    # Akaike's criterion: each slope of the noise must earn its place.
    model = rival if fitter.loss - uneven.loss > 2 * domain.width else model
    # Only trials close together tell noise from detail that is too fine for the model. Without
    # them, taking half of each residual loses least whichever it is.
    alone = np.mean(_gaps(model.gp.points, model.gp.points)[:, 1] > RADIUS)
    return replace(model, detail=float(alone**2 / 2))


def _gaps(x: Array, points: Array) -> Array:
    """The distances from each x to its three nearest points."""
    return np.sqrt(np.partition(squared_distances(x, points), (0, 1, 2), axis=1)[:, :3])


def _suspect(model: ValueModel) -> int | None:
    """The modelled row whose value is least like what the others predict, if that is telling."""
    gp = model.gp
    surprise, sd = gp.surprises()
    witnessed = _gaps(gp.points, gp.points)[:, 2] < 2 * RADIUS
    scores = np.abs(surprise / sd) * ((surprise < 0) | witnessed)
    last_eligible = model.evidence.eligible.sum() < 2
    return int(scores.argmax()) if scores.max() > SUSPECT and not last_eligible else None


def _refutes(model: ValueModel, point: Array, value: float) -> bool:
    mean, sd = (part[0] for part in model.gp.predict(point[None]))
    reach = 2 * SUSPECT * np.sqrt(sd**2 + model.gp.noise)
    low, middle, high = model.scale.to_objective(mean + reach * np.array([-1, 0, 1]))
    peak = STEEPEST * _gaps(point[None], model.gp.points)[0, 1]
    miss = (value - middle) / model.scale.unit
    return not (low <= value <= high or -FLUKE_SPAN < miss < FLUKE_SPAN + peak)
