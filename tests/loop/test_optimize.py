"""``optimize``: the whole loop around a plain function."""

import math
import pickle
import threading
from collections import Counter
from functools import partial
from types import SimpleNamespace

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution, IntDistribution
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend
from scipy import optimize as scipy_optimize
from scipy import stats

import mmbo_tune
from mmbo_tune.errors import InputError
from mmbo_tune.loop import schedule
from mmbo_tune.loop.parameters import Parameters
from tests.controls import assert_rate

optimize = partial(mmbo_tune.optimize, progress=False, seed=0)
SPACE = {"rate": (1e-6, 1.0, "log"), "kind": ["a", "b"]}
DEFAULTS = {"rate": 0.1, "kind": "b"}


def loss(rate, kind):
    return 0.1 + 0.02 * (math.log10(rate) + 3) ** 2 + 0.03 * (kind == "b")


def noisy(rate, kind, seed):
    return loss(rate, kind) + np.random.default_rng(seed).normal(0, 0.003)


def epochs(rate, kind, seed):
    for epoch in range(1, 28):
        yield noisy(rate, kind, seed) + 0.3 / epoch


def states(result):
    return Counter(trial.state.name for trial in result.study.trials)


def reruns(result):
    return len(result.study.trials) - len({str(trial.params) for trial in result.study.trials})


def himmelblau(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


@pytest.mark.slow
def test_with_bounds_it_finds_the_minima_that_shgo_does():
    true = scipy_optimize.shgo(himmelblau, bounds := [(-6, 6)] * 2, sampling_method="sobol").xl

    def passes(startup, seed):
        optima = optimize(himmelblau, bounds, seed=seed, n_startup_trials=startup).optima
        found = np.array([list(optimum.params.values()) for optimum in optima])
        return all(np.linalg.norm(found - x, axis=1).min() < 0.25 for x in true)

    assert len(np.unique(true.round(2), axis=0)) == 4
    assert_rate(passes, range(4), 4, None, control=60)


@pytest.mark.slow
def test_the_last_trials_of_an_exact_function_refine_its_optima(monkeypatch):
    def passes(step, seed):
        monkeypatch.setattr(schedule, "_higher_top", step)
        optima = optimize(himmelblau, [(-6, 6)] * 2, seed=seed).optima
        return len(optima) == 4 and max(optimum.value for optimum in optima) < 0.75

    assert_rate(passes, range(8), 7, schedule._higher_top, control=lambda *_: None)


@pytest.mark.parametrize("bounds", [np.array([[0, 1]] * 11), scipy_optimize.Bounds([0] * 11, 1)])
def test_the_array_keeps_its_order(bounds, tmp_path):
    seen, start = [], np.linspace(0, 1, 11)
    options = {"defaults": start, "n_trials": 3, "storage": tmp_path / "s.db"}
    for _ in range(2):
        result = optimize(lambda x: seen.append(x) or x.sum(), bounds, **options)
        assert list(result.baseline.params.values()) == seen[0].tolist() == start.tolist()


def test_a_generator_is_pruned_closed_and_confirmed():
    opened, closed, seeds = [], [], []

    def train(rate, kind, seed):
        opened.append(seed)
        try:
            for value in epochs(rate, kind, seed):
                seeds.append(seed)
                yield {"loss": value, "size": 1 + (kind == "a")}
        finally:
            closed.append(seed)

    result = optimize(train, SPACE, defaults=DEFAULTS, n_trials=30, costs=["size"])
    assert opened == closed and len(set(opened)) == 30 == len(result.study.trials)
    assert states(result)["PRUNED"] and len(seeds) < 0.85 * 30 * 27
    assert result.baseline.params == DEFAULTS and result.baseline.runs > 1
    assert result.choice.costs == {"size": 2} and "confirm(" not in str(result)
    assert [trial.user_attrs["seed"] for trial in result.study.trials] == opened


@pytest.mark.long
def test_an_exact_function_gives_its_reruns_back_to_the_search():
    counts = [
        reruns(result := optimize(function, SPACE, n_trials=40, **options))
        for function, options in (
            (loss, {"deterministic_objective": True}),
            (loss, {}),
            (noisy, {}),
        )
    ]
    assert counts[:2] == [0, 2] and 2 < counts[2] <= 8 and len(result.study.trials) == 40


def test_a_small_space_ends_early():
    result = optimize(lambda a, b: a + len(b), {"a": (1, 3), "b": ["x", "yy"]})
    assert result.choice.params == {"a": 1, "b": "x"} and len(result.study.trials) <= 6 + 6


def test_what_a_generator_returns_is_its_result():
    def train(x):
        yield from (5.0, {"lr": 1, "value": 4.0})
        return x

    for trial in optimize(train, {"x": (0.0, 1.0)}, n_trials=2).study.trials:
        assert trial.value == trial.params["x"] and len(trial.intermediate_values) == 2


def test_a_long_curve_is_thinned_and_keeps_its_end():
    result = optimize(lambda x: (x + 1 / n for n in range(1, 50_002)), {"x": (0, 9)}, n_trials=1)
    curve = result.study.trials[0].intermediate_values
    assert len(curve) < 800 and list(curve)[:100] == list(range(1, 101)) and max(curve) == 50_001


@pytest.mark.parametrize(
    ("metric", "direction", "best"),
    [("val_accuracy", None, 3), ("val_loss", None, 1), ("y", None, 1), ("y", "maximize", 3)],
)
def test_the_direction_follows_a_plain_name(metric, direction, best):
    result = optimize(lambda x: {metric: x}, {"x": (1, 3)}, metric=metric, direction=direction)
    assert result.choice.params == {"x": best}


def test_objects_go_to_the_function_and_come_back_in_the_choice(tmp_path):
    space = {"act": [np.tanh, abs], "layers": [[8], [8, 8]], "share": [1, 1.0, None]}

    def score(act, layers, share):
        return act(-1.0) + len(layers) + (type(share) is not int)

    defaults = {"act": abs, "layers": [8, 8], "share": 1.0}
    for _ in range(2):
        result = optimize(score, space, defaults=defaults, storage=tmp_path / "s.db")
        assert score(**result.choice.params) == np.tanh(-1) + 1
        assert result.baseline.params["act"] is abs and "act=tanh" in str(result)


@pytest.mark.parametrize(
    ("entry", "distribution"),
    [
        ((1, 10), IntDistribution(1, 10)),
        ((0, 1.0), FloatDistribution(0, 1)),
        ((np.int64(1), np.int64(64), "log"), IntDistribution(1, 64, log=True)),
        (range(8, 65, 8), IntDistribution(8, 64, step=8)),
        (stats.randint(1, 1000), IntDistribution(1, 999)),
        (stats.uniform(1, 1000), FloatDistribution(1, 1001)),
        (stats.loguniform(1e-3, 1), FloatDistribution(1e-3, 1, log=True)),
        (stats.norm(), FloatDistribution(*stats.norm.ppf([0.001, 0.999]))),
    ],
)
def test_ranges(entry, distribution):
    assert Parameters.of({"x": entry}).distributions == {"x": distribution}


def test_the_signature_completes_the_defaults():
    space = {"a": (0.0, 1.0), "b": (1, 5)}
    result = optimize(lambda a, b=9: a + b, space, defaults={"a": 0.5}, n_trials=6)
    assert result.baseline.params == {"a": 0.5, "b": 9}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"space": {"rate": (16, 32, 64)}}, "must be .low, high."),
        ({"space": {"rate": (1, 0)}}, "must rise"),
        ({"space": {"rate": (0, 1, "log")}}, "above 0"),
        ({"space": {"rate": [1]}}, "more than one value"),
        ({"space": {"rat": (0, 1)}}, "must take the keywords rat"),
        ({"space": [(0, 1, 2)]}, "pairs of bounds"),
        ({"space": [(0, None)]}, "finite"),
        ({"defaults": {"rate": 0.1}}, "default for kind"),
        ({"defaults": DEFAULTS | {"rate": 0}}, "log scale"),
        ({"defaults": DEFAULTS | {"kind": "c"}}, "not among its choices"),
        ({"defaults": DEFAULTS | {"depth": 1}}, "no such parameter"),
        ({"direction": "max"}, "direction must be"),
        ({"n_trails": 3}, "no option n_trails"),
        ({"hours": 0}, "hours must be above"),
        ({"bans": ["depth"]}, "no parameter 'depth'"),
        ({"costs": ["size"]}, "'size' is in no complete trial"),
        ({"function": lambda rate, kind: {"a": 1, "b": 2}}, "metric= which of these to tune: a, b"),
        ({"function": lambda rate, kind: None}, "None, which is no number"),
        ({"function": lambda rate, kind: math.nan}, "ended with value nan"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(InputError, match=message):
        optimize(**{"function": loss, "space": SPACE} | options)


def test_an_error_fails_its_trial_alone(capsys):
    def fragile(rate, kind):
        return loss(rate, kind) / (rate < 0.01)

    result = optimize(fragile, SPACE, defaults=DEFAULTS, n_trials=12, progress=True)
    out, err = capsys.readouterr()
    assert states(result).total() == 12 and result.choice.params["rate"] < 0.01
    assert "failed: it raised ZeroDivisionError" in err and "12/12 done" in err
    assert not out and len(err.splitlines()) == 12 and "\x1b" not in err and "\r" not in err


@pytest.mark.parametrize("workers", [1, 3])
def test_a_broken_function_stops_the_call_and_leaves_no_trace_once_mended(workers, tmp_path):
    calls, options = [], {"storage": tmp_path / "s.db", "defaults": DEFAULTS, "n_trials": 8}
    with pytest.raises(InputError, match=r"first \d trials all failed") as caught:
        optimize(lambda **_: calls.append(1) or {}["typo"], SPACE, workers=workers, **options)
    assert 5 <= len(calls) < 5 + workers and isinstance(caught.value.__cause__, KeyError)
    assert states(optimize(loss, SPACE, **options)) == {"COMPLETE": 8}


@pytest.fixture(params=["file", "url", "journal", "memory"])
def storage(request, tmp_path):
    return {
        "file": tmp_path / "my study.db",
        "url": f"sqlite:///{tmp_path}/s.db",
        "journal": JournalStorage(JournalFileBackend(str(tmp_path / "s.log"))),
        "memory": optuna.storages.InMemoryStorage(),
    }[request.param]


def test_the_same_call_goes_on(storage):
    calls = []

    def train(rate, kind, seed):
        calls.append((rate, kind, seed))
        for epoch, value in enumerate(epochs(rate, kind, seed)):
            if epoch == 0 and len(calls) in (1, 5):
                raise KeyboardInterrupt
            yield value

    call = partial(optimize, train, SPACE, defaults=DEFAULTS, storage=storage, n_trials=8)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            call()
    result = call()
    assert calls[0] == calls[1] and calls[4] == calls[5] and len(calls) == 10
    assert result.baseline.trial.number == 0 and states(result).keys() <= {"COMPLETE", "PRUNED"}
    assert str(call()) == str(result) and len(calls) == 10
    assert len(call(n_trials=11).study.trials) == 11 and len(calls) == 13


def test_the_storage_has_all_that_memory_would(storage):
    def facts(result):
        return [
            (t.state, t.params, t.values, t.intermediate_values, t.user_attrs["seed"])
            for t in result.study.trials
        ]

    call = partial(optimize, epochs, SPACE, defaults=DEFAULTS, n_trials=10)
    assert facts(call(storage=storage)) == facts(call())


def test_without_a_storage_an_interruption_carries_the_study():
    values = iter([1.0, 2.0])

    def train(x):
        if (value := next(values, None)) is None:
            raise KeyboardInterrupt
        return value

    with pytest.raises(KeyboardInterrupt) as caught:
        optimize(train, {"x": (0.0, 1.0)})
    assert mmbo_tune.report(caught.value.study).choice.value == 1.0


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"direction": "maximize"}, "direction"),
        ({"metric": "loss"}, "metric"),
        ({"defaults": DEFAULTS}, "defaults"),
        ({"space": SPACE | {"kind": ["a", "c"]}}, "parameters"),
    ],
)
def test_another_problem_is_refused_and_a_wider_range_is_not(change, named, tmp_path):
    call = partial(optimize, loss, space=SPACE, storage=tmp_path / "s.db", n_trials=3)
    call()
    with pytest.raises(InputError, match=f"differs from this one in its {named},"):
        call(**change)
    assert len(call(space=SPACE | {"rate": (1e-9, 1.0, "log")}, n_trials=4).study.trials) == 4
    assert len(call(**change, study_name="other").study.trials) == 3


def test_a_study_of_the_users_own_is_left_alone():
    own = optuna.create_study(storage=(kept := optuna.storages.InMemoryStorage()), study_name="s")
    own.ask()
    with pytest.raises(InputError, match="was not made by this call"):
        optimize(loss, SPACE, storage=kept, study_name="s")
    assert len(own.trials) == 1


def test_the_run_of_a_newer_release_is_refused():
    optimize(loss, SPACE, storage=(kept := optuna.storages.InMemoryStorage()), n_trials=1)
    kept.set_study_system_attr(0, "mmbo_tune:run", {"version": 2})
    with pytest.raises(InputError, match="newer mmbo-tune"):
        optimize(loss, SPACE, storage=kept)


def test_a_file_takes_one_run_at_a_time(tmp_path):
    call = partial(optimize, space=SPACE, storage=tmp_path / "s.db")
    with pytest.raises(InputError, match="Another run is using"):
        call(lambda rate, kind: call(loss))


def test_workers_run_side_by_side():
    barrier = threading.Barrier(4, timeout=60)
    result = optimize(lambda **p: barrier.wait() * 0 + loss(**p), SPACE, workers=4, n_trials=8)
    assert states(result) == {"COMPLETE": 8}


@pytest.mark.parametrize("n_trials", [None, 1000])
@pytest.mark.long
def test_hours_include_the_reruns_and_earlier_calls(n_trials, monkeypatch, tmp_path):
    clock = SimpleNamespace(now=0.0)
    fake = SimpleNamespace(monotonic=lambda: clock.now)
    monkeypatch.setattr(schedule, "time", fake)
    monkeypatch.setattr("mmbo_tune.loop.tasks.time", fake)

    def train(rate, kind, seed):
        clock.now += 100
        return noisy(rate, kind, seed)

    call = partial(optimize, train, SPACE, storage=tmp_path / "s.db", n_trials=n_trials)
    result = call(hours=1)
    assert 3300 <= (spent := clock.now) <= 3600 and 2 <= reruns(result) <= 9
    assert result.choice.runs > 1 and "budget" not in str(result)
    call(hours=1)
    assert clock.now == spent
    call(hours=1.25)
    assert 4200 <= clock.now <= 4500


def test_a_result_can_be_pickled_and_a_table_has_no_study(tmp_path):
    result = optimize(loss, SPACE, n_trials=5)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    table = mmbo_tune.read_table(result.study.trials_dataframe(), direction="minimize")
    assert mmbo_tune.report(table).study is None
