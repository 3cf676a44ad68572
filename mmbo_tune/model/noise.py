"""A closer look at the noise, which a model that is built only once can afford."""

from dataclasses import replace
from functools import partial

import numpy as np

from mmbo_tune.arrays import Array, squared_distances
from mmbo_tune.domain.domain import Domain
from mmbo_tune.gp.fit import Fitter
from mmbo_tune.gp.posterior import GaussianProcess
from mmbo_tune.model.observations import Observations, Status
from mmbo_tune.model.tolerances import FEWEST_TRIALS, RADIUS
from mmbo_tune.model.value import LIST_POINTS, ValueModel, fit_values

# A list's kernel is fitted to at most so many trials. Fewer take fine ripples for noise, and more
# would take most of a report's time.
LIST_FIT_POINTS = 320
# A value that the others predict this many standard deviations badly is examined. It is an outlier
# if a fit without it misses it by twice as many, and by this share of the span.
SUSPECT, OUTLIER_SPAN = 3.5, 0.2
# Each outlier costs a fit, and more than so many are rather a heavy tail.
MOST_OUTLIERS = 4
# A good value may be a narrow peak, unless two other trials are near, and the fall to them would
# be steeper than this many spans across the cube.
STEEPEST = 15.0
# A list that took fine hills for noise would lose them all, so it suspects even this variance.
SUSPECT_NOISE = 0.02
# Residuals whose neighbours agree by more than this standard score are a hill's, and not noise.
AGREEMENT = 1.5
# Values that fit within this variance are exact. Uneven noise could only write off their harder
# part, such as one branch, to fit the rest more closely still.
NO_NOISE = 1e-6
# Among scattered trials a fit readily takes luck for fine hills, and the best is the luckiest. So a
# list's fit may lose this much log evidence for each factor of e by which it raises the noise.
CAUTION = 2.0
# The share of a residual that is kept as detail, where no trials are close enough to tell.
DETAIL = 0.15


def fit_values_closely(domain: Domain, observations: Observations, exact: bool) -> ValueModel:
    """The model of the values, in which the noise may be heteroscedastic and hold outliers."""

    def fit(fitter: Fitter, observations: Observations) -> ValueModel:
        return fit_values(fitter, domain, observations, exact, most=LIST_POINTS)

    new_fitter = partial(Fitter, most_points=LIST_FIT_POINTS, suspect_noise=SUSPECT_NOISE)
    fitter = new_fitter()
    model = fit(fitter, observations)
    if exact:
        return model
    if len(model.rows) < FEWEST_TRIALS:
        # So few trials cannot show noise unless they repeat, and keep the order of their values.
        return replace(model, detail=0.0 if observations.repeats.freedom else 1.0)
    for _ in range(min(len(model.rows) // FEWEST_TRIALS, MOST_OUTLIERS)):
        if (suspect := _suspect(model)) is None:
            break
        other, row = new_fitter(), model.rows[suspect]
        point, value = observations.points[row], observations.values[row]
        without = fit(other, rest := model.observations.marked(row, Status.OUTLIER))
        if not _refutes(without, point, value):
            break
        # Forecasts hide the noise, so the complete trials must refute it by themselves too.
        if (pruned := rest.status == Status.PRUNED).any():
            measured = fit(new_fitter(), rest.marked(pruned, Status.PRUNED))
            if len(measured.rows) < FEWEST_TRIALS or not _refutes(measured, point, value):
                break
        model, fitter = without, other
    # Only trials close together, and repeats, tell noise from detail too fine for the model.
    alone = float(np.mean(_gaps(model.gp.points, model.gp.points)[:, 1] > RADIUS))
    noisy, slopes = model.gp.noise > NO_NOISE, 2 * domain.width
    if noisy and slopes < len(model.rows):
        uneven = new_fitter(heteroscedastic=True)
        rival = fit(uneven, model.observations)
        # Akaike's criterion: each slope of the noise must earn its place.
        if fitter.loss - uneven.loss > slopes and _agreement(rival.gp) < AGREEMENT:
            model, fitter = rival, uneven
    if noisy:
        model = fit(fitter.with_caution(CAUTION * alone), model.observations)
    return replace(model, detail=DETAIL * alone**2 / (1 + observations.repeats.freedom))


def _agreement(gp: GaussianProcess) -> float:
    """How alike the residuals of nearest neighbours are, as a standard score.

    A narrow peak can pass for a noisy region, but its trials all err to the same side.
    """
    squares = squared_distances(gp.points, gp.points)
    np.fill_diagonal(squares, np.inf)
    pairs = np.column_stack([np.arange(len(squares)), squares.argmin(axis=1)])
    residuals = (gp.values - gp.smoothed()) / np.sqrt(gp.noises)
    products = residuals[np.unique(np.sort(pairs), axis=0)].prod(axis=1)
    return float(products.sum() / (np.linalg.norm(products) or 1.0))


def _gaps(x: Array, points: Array) -> Array:
    """The distances from each x to its three nearest points."""
    return np.sqrt(np.partition(squared_distances(x, points), (0, 1, 2), axis=1)[:, :3])


def _suspect(model: ValueModel) -> int | None:
    """The index of the value that the others predict worst, or None unless it is a suspect."""
    gp = model.gp
    surprise, sd = gp.loo_residuals()
    surrounded = _gaps(gp.points, gp.points)[:, 2] < 2 * RADIUS
    scores = np.abs(surprise / sd) * ((surprise < 0) | surrounded)
    last_eligible = model.observations.eligible.sum() < 2
    return int(scores.argmax()) if scores.max() > SUSPECT and not last_eligible else None


def _refutes(model: ValueModel, point: Array, value: float) -> bool:
    """Whether a model that was fitted without a value shows it to be an outlier."""
    mean, sd = (part[0] for part in model.gp.predict(point[None]))
    reach = 2 * SUSPECT * np.sqrt(sd**2 + model.gp.noise)
    low, middle, high = model.warping.to_objective(mean + reach * np.array([-1, 0, 1]))
    peak = STEEPEST * _gaps(point[None], model.gp.points)[0, 1]
    miss = (value - middle) / model.warping.unit
    return not (low <= value <= high or -OUTLIER_SPAN < miss < OUTLIER_SPAN + peak)
