"""Sweep files of Weights & Biases."""

import json
import math
from pathlib import Path

import pytest
import yaml
from optuna.distributions import FloatDistribution, IntDistribution

from mmbo_tune.errors import InputError
from mmbo_tune.loop.sweep import read_sweep
from tests.loop.programs import TRAIN, starts, trials

pytestmark = pytest.mark.usefixtures("project")
PLAIN = "program: p.py\nparameters: {x: {min: 1, max: 2}}\n"


def read(text):
    Path("sweep.yaml").write_text(text)
    return read_sweep(Path("sweep.yaml"))


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ("min: 1, max: 8", IntDistribution(1, 8)),
        ("min: 1e-6, max: 1", FloatDistribution(1e-6, 1)),
        ("distribution: uniform, min: 1, max: 8", FloatDistribution(1, 8)),
        ("distribution: int_uniform, min: 1e1, max: 1e2", IntDistribution(10, 100)),
        ("distribution: log_uniform_values, min: 1, max: 8", FloatDistribution(1, 8, log=True)),
        ("distribution: log_uniform, min: -2, max: 0", FloatDistribution(math.e**-2, 1, log=True)),
        ("distribution: inv_log_uniform, min: -1, max: 0", FloatDistribution(1, math.e, log=True)),
        ("distribution: inv_log_uniform_values, min: 1, max: 8", FloatDistribution(1, 8, log=True)),
        ("distribution: q_uniform, min: 1, max: 35, q: 8", IntDistribution(8, 32, step=8)),
        ("distribution: q_uniform, min: 0, max: .7, q: .1", FloatDistribution(0, 0.7, step=0.1)),
        ("distribution: q_log_uniform_values, min: 8, max: 32, q: 8", [8, 16, 24, 32]),
        ("distribution: q_log_uniform, min: 0, max: 3", IntDistribution(1, 20, log=True)),
        ("distribution: q_normal, mu: 10, sigma: 1", IntDistribution(7, 13)),
        ("values: [1e-5, '1e-4', no, [1, 2]]", [1e-5, "1e-4", False, [1, 2]]),
    ],
)
def test_distributions(entry, expected):
    found = read(f"program: p.py\nparameters: {{x: {{{entry}}}}}").space["x"]
    assert type(found) is type(expected)
    if isinstance(expected, list):
        assert repr(found) == repr(expected)
    else:
        assert vars(found) == pytest.approx(vars(expected))


@pytest.mark.parametrize(
    ("macro", "words"),
    [
        ("args", ["--a=True", "--b=False", "--c={'d': 1, 'e': 'f'}"]),
        ("args_no_hyphens", ["a=True", "b=False", "c={'d': 1, 'e': 'f'}"]),
        ("args_no_boolean_flags", ["--a", "--c={'d': 1, 'e': 'f'}"]),
        ("args_no_equals", ["--a", "True", "--b", "False", "--c", "{'d': 1, 'e': 'f'}"]),
        ("args_append_hydra", ["+a=True", "+b=False", "+c={'d': 1, 'e': 'f'}"]),
        ("args_override_hydra", ["++a=True", "++b=False", "++c={'d': 1, 'e': 'f'}"]),
        ("args_json", ['{"a": true, "b": false, "c": {"d": 1, "e": "f"}}']),
    ],
)
def test_macros(macro, words, monkeypatch):
    monkeypatch.setenv("DATA", "my data")
    command = read(
        f"command: [go, 3, '--in=${{envvar:DATA}}', '${{{macro}}}']\n"
        "parameters: {a: {values: [true, false]}, b: {value: false}, "
        "c: {parameters: {d: {min: 1, max: 2}, e: {value: f}}}}"
    ).command
    params = {"c.d": 1, "a": True}
    assert command.arguments(params, 0, Path()) == ["go", "3", "--in=my data", *words]


def test_the_setting_is_also_in_the_files_that_the_agent_would_write():
    command = read(PLAIN + "command: ['${args_json_file}']").command
    variables = command.prepare({"x": 1e-6}, folder := Path("own"))
    assert json.loads(Path(*command.arguments({"x": 1e-6}, 0, folder)).read_text()) == {"x": 1e-6}
    written = Path(variables["WANDB_SWEEP_PARAM_PATH"]).read_text()
    assert yaml.safe_load(written) == {"x": {"value": 1e-6}}


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: [", "cannot be read as YAML"),
        ("a: !!python/object/apply:os.getcwd []", "cannot be read as YAML"),
        ("[" * 5000, "cannot be read as YAML"),
        (BOMB, "more values than the limit"),
        ("parameters: &p {x: {parameters: *p}}", "more values than the limit"),
        ("#" * 2_000_000, "larger than the limit"),
        ("branch: main", "no sweep file"),
        (PLAIN + "metric: {name: a, goal: maximum}", "minimize or maximize"),
        (PLAIN + "command: ['${interpereter}']", "unknown macro"),
        (PLAIN + "command: ['${envvar:NO_SUCH_THING}']", "needs the environment variable"),
        (PLAIN + "command: python p.py", "must be a list"),
        ("parameters: {x: 3}", "needs a value"),
        ("parameters: {x: {values: 3}}", "must be a list"),
        ("parameters: {x: {distribution: uniform, values: [1]}}", "keys distribution, values"),
        ("parameters: {x: {distribution: gamma, min: 1, max: 2}}", "distribution gamma"),
        ("parameters: {x: {distribution: log_uniform, min: 1, max: 1000}}", "finite"),
        ("parameters: {x: {distribution: q_uniform, min: 1, max: 3, q: 8}}", "No multiple"),
    ],
    ids=lambda text: text[-30:],
)
def test_what_cannot_be_honoured_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (PLAIN + "method: grid", "grid, gives way"),
        (PLAIN + "early_terminate: {type: hyperband}", "our own pruning"),
        (PLAIN + "metric: {name: a, target: 1}", "target"),
        (PLAIN + "runcap: 3", "not used: runcap"),
        (PLAIN + "command: [go]", "must read wandb.config"),
        ("parameters: {x: {values: [1, 2], probabilities: [.9, .1]}}", "probabilities of x"),
        ("parameters: {x: {min: 1, max: 9, q: 2}}", "q of x is not used"),
        ("parameters: {x: {distribution: log_uniform, min: .001, max: .1}}", "1.001 to 1.105"),
    ],
)
def test_what_is_done_otherwise_is_said(text, note):
    assert note in " ".join(read(text).notes)


@pytest.mark.parametrize("command", [[], TRAIN])
def test_a_sweep_is_run_and_the_options_overrule_it(cli, command):
    read(
        "program: train.py\nrun_cap: 6\nmetric: {name: loss, goal: maximize}\nparameters:\n"
        "  rate: {distribution: log_uniform_values, min: 1e-6, max: 1}\n"
        "  depth: {min: 20, max: 30}\n  name: {value: fixed}\n"
    )
    result = cli("run", "--sweep=sweep.yaml", "--range=depth=1:4", "--output=out", *command)
    assert "higher is better" in result.stdout and "--name=fixed" in result.stdout
    assert len(trials()) == 6 and {start["name"] for start in starts()} == {"fixed"}
