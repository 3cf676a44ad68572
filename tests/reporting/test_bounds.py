"""What a report says at the edges of the space: limits on parameters, and the ends of ranges."""

import re

import numpy as np
import optuna
import pandas as pd
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

from mmbo_tune import read_table, report
from mmbo_tune.history.costs import Cost
from mmbo_tune.history.limits import Limit, TrialLimit, within_limits
from mmbo_tune.space.space import Space
from tests.objectives import run
from tests.reporting.studies import random_study

SPACE = {
    "rate": FloatDistribution(1e-4, 1, log=True),
    "depth": IntDistribution(1, 12),
    "trees": IntDistribution(1, 1000, log=True),
    "share": FloatDistribution(0, 1, step=0.1),
    "batch": CategoricalDistribution([256, 16, 64]),
    "kind": CategoricalDistribution(["a", "b", None]),
    "scaled": CategoricalDistribution([False, True]),
}


@pytest.mark.parametrize(
    "text",
    [
        "rate<=0.01",
        "rate>0.01",
        "rate<-1",
        "rate<=5",
        "rate!=0.1",
        "rate==0.1",
        "depth<=4",
        "depth<4",
        "depth!=7",
        "trees<3",
        "trees>=3",
        "trees!=2",
        "trees==2",
        "share<=0.3",
        "batch>16",
        "kind!=None",
        "kind==a",
        "scaled==True",
    ],
)
def test_a_limit_on_a_parameter_is_known_at_every_point(text):
    limit, space = Limit.parse(text), Space(SPACE)
    own = TrialLimit(limit, Cost(limit.column), on_parameter=True)
    (known,) = within_limits(space, [own]).domain.limits
    points = space.domain.sample(np.random.default_rng(0), 300)
    kept = [limit.excess(space.decode(point)[limit.column]) <= 0 for point in points]
    assert (known.mean(points) <= 0).tolist() == kept


@pytest.mark.parametrize("limit", ["w<=4", "x<=0.5"])
@pytest.mark.parametrize("as_table", [False, True])
def test_a_plane_has_one_optimum_under_a_limit(limit, as_table):
    def plane(trial):
        return trial.suggest_int("w", 1, 12) / 20 + trial.suggest_float("x", 0, 1) / 10

    source = study = random_study(plane, 40, direction="maximize")
    if as_table:
        source = read_table(pd.DataFrame([t.params | {"accuracy": t.value} for t in study.trials]))
    result = report(source, limits=[limit])
    left = (0.3 if limit == "w<=4" else 0.65) - result.choice.value
    assert len(result.optima) == 1 and result.headroom == pytest.approx(left, rel=0.3)


def test_a_value_is_printed_as_a_bound_only_if_it_is_that():
    study = run(lambda t: t.suggest_float("rows", 0.4, 1) - t.suggest_float("drop", 0, 0.5), 20)
    result = report(study)
    for name, end in ("drop", 0), ("rows", 1):
        printed = float(re.search(rf"{name}=([\d.e+-]*\d)", str(result))[1])
        assert printed == pytest.approx(result.choice.params[name], rel=1e-3)
        assert printed != end != result.choice.params[name] == pytest.approx(end, abs=1e-5)


@pytest.mark.parametrize("method", ["suggest_float", "suggest_int"])
def test_a_choice_outside_a_narrowed_range_is_named_with_the_way_to_one_inside(method):
    def up_to(high):
        return lambda t: (getattr(t, method)("x", 1, high) - 80) ** 2 + t.suggest_float("y", 0, 1)

    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(up_to(100), n_trials=15)
    assert "outside" not in str(report(study))
    study.optimize(up_to(40), n_trials=10)
    said = " ".join(report(study).verdict)
    assert "outside the ranges as they are now" in said and 'limits=["x<=40"]' in said
    limited = report(study, limits=["x<=40"])
    assert limited.choice.params["x"] <= 40 and "outside" not in str(limited)
