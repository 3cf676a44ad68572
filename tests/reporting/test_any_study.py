"""No study with a complete trial makes a report raise, or say what cannot be."""

import math

import numpy as np
import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

from mmbo_tune import MultimodalSampler, report

DISTRIBUTIONS = [
    FloatDistribution(0, 1),
    FloatDistribution(1e-8, 10, log=True),
    FloatDistribution(-1, 1, step=0.5),
    IntDistribution(1, 6),
    IntDistribution(2, 2000, log=True),
    CategoricalDistribution([False, True]),
    CategoricalDistribution(["a", "b", None]),
    CategoricalDistribution([16, 64, 256]),
]
#: Each turns a distance from the best setting, which is about 0 to 1, into a loss.
SCALES = [
    lambda d: 0.3 + d,
    lambda d: 10 ** (12 * d - 10),
    lambda d: 10 ** (200 * d - 100),
    lambda d: 1e-30 * (d - 0.5),
    lambda d: 1e15 + 1e3 * d,
    lambda d: round(3 * d),
    lambda d: 10 ** (8 * d - 10) - 1,
    lambda d: 100 * min(d, 0.3) - 99,
]
OUTLIERS = [0.0, 1e9, -1e9, 1e30, 1.7e308, -1.7e308, 5e-324, math.inf, math.nan]


def place(distribution, value):
    if isinstance(distribution, CategoricalDistribution):
        return distribution.choices.index(value) / len(distribution.choices)
    ends = [distribution.low, distribution.high, value]
    low, high, own = np.log(ends) if distribution.log else ends
    return (own - low) / (high - low)


def any_study(seed):
    """A random study, and random options for its report."""
    rng = np.random.default_rng(seed)

    def one_of(items):
        return items[rng.integers(len(items))]

    space = {f"p{i}": one_of(DISTRIBUTIONS) for i in range(rng.integers(1, 5))}
    centre, scale, sign = rng.random(len(space)), one_of(SCALES), one_of([1, -1])
    noise, outlier, cut = one_of([0, 1e-4, 0.03]), one_of(OUTLIERS), one_of([2, 0.8, 0.3])
    share, conditional = one_of([0, 0, 0.1, 0.5]), rng.random() < 0.3

    def objective(trial):
        x = []
        for name, distribution in space.items():
            asked = not (conditional and len(x) == 2 and x[0] < 0.4)
            x.append(place(distribution, trial._suggest(name, distribution)) if asked else 0.5)
        trial.set_user_attr("size", 1 + 100 * x[-1])
        if x[0] > cut or rng.random() < share:
            return sign * outlier
        return sign * scale(float(np.square(x - centre).mean() + noise * abs(rng.normal())))

    sampler = one_of([MultimodalSampler(seed=seed), optuna.samplers.RandomSampler(seed)])
    study = optuna.create_study(direction="minimize" if sign > 0 else "maximize", sampler=sampler)
    study.optimize(objective, n_trials=one_of([1, 2, 5, 14, 22]))
    for _ in range(one_of([0, 0, 3])):
        study.enqueue_trial(one_of(study.trials).params)
        study.optimize(objective, n_trials=1)
    done = [t for t in study.trials if t.value is not None and math.isfinite(t.value)]
    if not done:
        return study, {}
    value, size = one_of(done).params["p0"], one_of(done).user_attrs["size"]
    comparisons = ["==", "!="] + ["<=", ">"] * (type(value) in (int, float))
    limits = [f"p0{one_of(comparisons)}{value}", f"size<={size}"]
    return study, {
        "baseline": one_of([None, one_of(done), max(done, key=lambda t: sign * t.value)]),
        "limits": [limit for limit in limits if rng.random() < 0.3],
        "costs": one_of([[], ["size"]]),
    }


def check(seed, folder):
    study, options = any_study(seed)
    baseline = options.pop("baseline", None)
    result = report(study, baseline=baseline and baseline.number, **options)
    result.save(folder / "page.html")
    said = str(result) + result.to_markdown()
    assert " nan" not in said and result.facts()["verdict"] == result.verdict
    assert result.choice or options.get("limits") or not options
    for row in result.alternatives:
        assert row.interval[0] <= row.predicted_value <= row.interval[1]
        assert math.isfinite(row.predicted_value)
    assert result.headroom is None or result.headroom >= 0
    if baseline and result.choice:
        low, high = result.compare(baseline.number, result.choice.trial.number).interval
        assert low <= high
        low, high = result.predict(baseline.params).interval
        assert low <= high


@pytest.mark.parametrize("seed", range(12))
def test_any_study_gets_a_report(seed, tmp_path):
    check(seed, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12, 600))
def test_many_more_do(seed, tmp_path):
    check(seed, tmp_path)
