"""Run the README's example and each command once, with whatever is installed. See .ci/lowest."""

import json
import os
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace

import optuna
from ray import tune
from scipy.stats import loguniform
from sklearn.linear_model import Ridge

import mmbo_tune
from mmbo_tune.ray import MultimodalScheduler, MultimodalSearch
from mmbo_tune.sklearn import MultimodalSearchCV

ROOT = Path(__file__).parents[1]
assert ROOT not in Path(mmbo_tune.__file__).parents, "this must run on an installed copy"
optuna.logging.set_verbosity(optuna.logging.WARNING)
Path("temporary files").mkdir()
os.environ["TMPDIR"] = str(Path("temporary files").resolve())


def command(program, *arguments):
    executable = Path(sys.executable).with_name(program)
    result = subprocess.run([executable, *arguments], capture_output=True, text=True)
    assert result.returncode == 0, f"{program} {arguments}: {result.stderr}"
    return result.stdout


blocks = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
for code in [block for block in blocks if "\ndef " in block][:2]:
    exec(code, {})
Path("sweep.yaml").write_text("metric: {name: y}\nparameters: {x: {min: 1, max: 3}}")
assert "echo y=1" in command("mmbo-tune", "run", "--sweep=sweep.yaml", "--", "echo", "y={x}")

sampler = mmbo_tune.MultimodalSampler(seed=0, constraints_func=lambda t: [t.params["x"] - 6])
study = optuna.create_study(storage="sqlite:///my study.db", sampler=sampler, direction="maximize")
study.optimize(lambda t: t.suggest_int("x", 0, 9) - t.suggest_int("y", 0, 1), n_trials=20)
study.trials_dataframe().to_csv("my results.csv")
for name in ("optima", "alternatives"):
    listed = json.loads(command("mmbo-tune", name, "my study.db", "--json", "--plot", "a.png"))
    assert listed[name][0]["params"] == {"x": 6, "y": 0}
command("mmbo-tune", "report", "my study.db", "--output", "my report.html")
assert "addEventListener" in Path("my report.html").read_text("utf-8")
table = ["my results.csv", "--maximize"]
assert "best" in command(
    "mmbo-tune", "alternatives", *table, "--cost", "duration", "--plot", "a.png"
)
assert "true optim" in command("mmbo-tune", "replay", *table, "--output", "a.csv")
assert "Row 1 is" in command("mmbo-tune", "demo", "--trials", "4")
few = ["--problems", "paper1d", "--methods", "multimodal", "--seeds", "1"]
assert "recall" in command("mmbo-tune", "benchmark", *few)
assert "both" in command("mmbo-tune", "paper", "ablation")
assert "Alternatives" in command("cifar-experiment", "replay")
assert "speed-up" in command("cifar-experiment", "simulate", "--workers", "1", "--trials", "3")
for program in ("mmbo-tune", "cifar-experiment"):
    assert "Commands" in command(program, "--help")
assert "--metric" in command("mmbo-tune", "optima", "--help")

data = [[row] for row in range(30)], list(range(30))
fitted = MultimodalSearchCV(Ridge(), {"alpha": loguniform(0.1, 1e4)}, n_iter=4).fit(*data)
assert fitted.report_.choice.params["alpha"] <= 1 and fitted.score(*data) > 0.99

# The searcher and the scheduler, driven by hand: this starts no Ray.
search = MultimodalSearch({"x": tune.uniform(0, 1)}, metric="loss", mode="min", seed=0)
scheduler = MultimodalScheduler(search)
for name in map(str, range(12)):
    x = search.suggest(name)["x"]
    for step in range(1, 10):
        result = {"loss": x + 1 / step, "training_iteration": step}
        if scheduler.on_trial_result(None, SimpleNamespace(trial_id=name), result) == "STOP":
            break
    search.on_trial_complete(name, result)
assert {trial.state.name for trial in search.study.trials} == {"COMPLETE", "PRUNED"}

lowest = dict(line.split("==") for line in Path("lowest.txt").read_text().split())
for name in ("jinja2", "ray", "optuna"):
    assert version(name) in (lowest[name], f"{lowest[name]}.0"), f"{name} is {version(name)}"
print("Every command ran on the lowest versions.")
