"""Write a fixture of every stored format, with whichever release is imported.

    python -m tests.compatibility.write FOLDER [--cifar]

The CIFAR formats start a local Ray, so give it the environment that tests/conftest.py describes.
"""

import json
import lzma
import pickle
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import optuna
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend
from ray import tune

from cifar_experiment.choice import Choice
from mmbo_tune import JointPosteriorSampler, MultimodalPruner, MultimodalSampler
from mmbo_tune.kernels import SquaredExponential
from mmbo_tune.ray import MultimodalScheduler, MultimodalSearch, SettledStopper
from mmbo_tune.replay import read_table
from tests.compatibility import interface
from tests.compatibility.objectives import (
    angled,
    conditional,
    costly,
    stepped,
    too_high,
    wells,
    write_images,
)

CIFAR = ["--layers", "29", "--widths", "1:3", "--epochs", "2", "--image-size", "8"]
TABLE = "depth,width,accuracy,size\n" + "".join(
    f"{depth},{width},{accuracy + width / 1000:.3f},{depth * width}\n"
    for depth, accuracy in enumerate([0.7, 0.8, 0.75, 0.9, 0.85], start=1)
    for width in (8, 16)
)


def command(program, *arguments):
    start = [sys.executable, "-c", f"from {program}.cli import main; main()"]
    return subprocess.check_output([*start, *map(str, arguments)], text=True)


def write_studies(folder):
    journal = JournalStorage(JournalFileBackend(str(folder / "study.log")))
    for storage in (f"sqlite:///{folder}/study.db", journal):
        sampler = MultimodalSampler(seed=0, threshold=0.5)
        study = optuna.create_study(storage=storage, study_name="stored", sampler=sampler)
        study.optimize(conditional, n_trials=24)
        study.ask().suggest_categorical("optimiser", ["adam", "sgd"])
    trials = [[t.state.name, t.params, t.value, t.user_attrs] for t in study.trials]
    (folder / "trials.json").write_text(json.dumps(trials))


def write_samplers(folder):
    space = {"x": optuna.distributions.FloatDistribution(0, 1)}
    paper = {"threshold": 0, "epsilon": 0.1, "min_distance": 0.01, "seed": 3}
    samplers = {
        "multimodal": MultimodalSampler(seed=3, threshold=0, search_space=space),
        "paper": JointPosteriorSampler(kernel=SquaredExponential(length_scale=0.15), **paper),
    }
    for name, sampler in samplers.items():
        study = optuna.create_study(sampler=sampler)
        study.optimize(lambda trial: wells(trial.suggest_float("x", 0, 1)), n_trials=8)
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(sampler))
    listed = MultimodalSampler(seed=3, search_space=read_table(folder / "table.csv").space)
    (folder / "listed.pickle").write_bytes(pickle.dumps(listed))


def write_costly(folder):
    """What came with version 2: costs, constraints, and a bound that follows another."""
    sampler = MultimodalSampler(seed=0, costs=["size"], constraints_func=too_high)
    study = optuna.create_study(
        storage=f"sqlite:///{folder}/costly.db",
        study_name="stored",
        sampler=sampler,
        directions=["minimize", "minimize"],
    )
    study.optimize(costly, n_trials=16)
    study.ask().suggest_float("high", 0.1, 1)
    (folder / "costly.pickle").write_bytes(pickle.dumps(sampler))
    search = MultimodalSearch(
        seed=0, costs=["size"], points_to_evaluate=[{"x": 0.5}], evaluated_rewards=[1.05]
    )
    search.save(folder / "unstarted.pickle")
    options = ["--cost", "size", "--output", folder / "alternatives.csv"]
    command("mmbo_tune", "alternatives", folder / "table.csv", *options)


def write_pruned(folder):
    """What came with version 3: bans, repeats, the pruner and the scheduler."""
    options = {"seed": 0, "bans": ["kind"], "repeat_after": 20}
    sampler, pruner = MultimodalSampler(**options), MultimodalPruner()
    study = optuna.create_study(
        storage=f"sqlite:///{folder}/pruned.db", study_name="stored", sampler=sampler, pruner=pruner
    )
    study.optimize(stepped, n_trials=16)
    (folder / "pruned.pickle").write_bytes(pickle.dumps((sampler, pruner)))
    scheduler = MultimodalScheduler(search := MultimodalSearch(**options))
    (folder / "scheduler.pickle").write_bytes(pickle.dumps((search, scheduler)))


def write_budgeted(folder):
    """What came with version 4 of the sampler: a budget, and the settings of earlier studies."""
    earlier = optuna.create_study()
    earlier.enqueue_trial({"x": 0.123, "kind": "b"})
    earlier.optimize(stepped, n_trials=1)
    sampler = MultimodalSampler(seed=0, budget={"epochs": 90}, earlier=[earlier])
    (folder / "budgeted.pickle").write_bytes(pickle.dumps(sampler))


def write_periodic(folder):
    """What came with the fifth release: angles, a stored budget, times, a stopper and a choice."""
    options = {"periodic": ["phi"], "budget": {"duration": 1e4}, "costs": []}
    sampler = MultimodalSampler(seed=0, **options)
    study = optuna.create_study(
        storage=f"sqlite:///{folder}/periodic.db", study_name="stored", sampler=sampler
    )
    study.optimize(angled, n_trials=10)
    (folder / "periodic.pickle").write_bytes(pickle.dumps(sampler))
    (folder / "stopper.pickle").write_bytes(pickle.dumps(SettledStopper(0.25)))
    rows = (f"{90 * (i % 4)},{1.1**i:.3f},{i % 5}" for i in range(24))
    (folder / "scattered.csv").write_text("\n".join(["phi,rate,loss", *rows]) + "\n")
    space = read_table(folder / "scattered.csv", periodic=["phi"]).space
    sampler = MultimodalSampler(seed=0, search_space=space)
    (folder / "scattered.pickle").write_bytes(pickle.dumps(sampler))
    Choice(layers=29, width=3, cardinality=8).save(folder)


def write_searcher(folder):
    search = MultimodalSearch(seed=0, threshold=0)
    space = {"net": {"x": tune.uniform(0, 1), "sizes": tune.choice([[4], [8, 4]])}}
    search.set_search_properties("loss", "min", space)
    for name in "abcdefgh":
        loss = wells(search.suggest(name)["net"]["x"])
        search.on_trial_complete(name, {"loss": loss, "training_iteration": 1})
    search.suggest("running")
    search.save(folder / "searcher.pickle")


def write_conditional(folder):
    """A sampler whose table has a conditional parameter."""
    rows = [
        f"sgd,{depth},{momentum},0.8{depth}" for depth in (1, 2) for momentum in (0.1, 0.5, 0.9)
    ]
    lines = ["kind,depth,momentum,accuracy", "adam,1,,0.7", "adam,2,,0.9", *rows]
    (folder / "conditional.csv").write_text("\n".join(lines) + "\n")
    sampler = MultimodalSampler(seed=0, search_space=read_table(folder / "conditional.csv").space)
    (folder / "conditional.pickle").write_bytes(pickle.dumps(sampler))


def write_undecided(folder):
    """A searcher whose referee still waits: one trial was stopped at the step of a better one."""
    search = MultimodalSearch(seed=0)
    search.set_search_properties("loss", "min", {"x": tune.uniform(0, 1)})
    for name, loss in ("better", 1.0), ("stopped", 2.0):
        search.suggest(name)
        search.on_trial_result(name, {"loss": loss, "training_iteration": 1})
    search.on_trial_complete("stopped", {"loss": 2.0, "training_iteration": 1, "done": False})
    search.save(folder / "undecided.pickle")


def write_cifar(folder, scratch):
    data = ["--data", write_images(scratch / "images"), *CIFAR]
    command("cifar_experiment", "grid", "--output", folder / "grid.csv", *data, "--widths", "1:2")
    command("cifar_experiment", "tune", "--output", scratch / "search", "--trials", 1, *data)
    shutil.copy(scratch / "search" / "study.db", folder / "cifar.db")
    shutil.copy(min(scratch.glob("search/run-*/*/checkpoint_*/*.pt")), folder / "checkpoint.pt")
    with closing(sqlite3.connect(folder / "cifar.db")) as database:
        # The checkpoint's path is this machine's; the tests put their own in its place.
        database.execute(
            "UPDATE trial_user_attributes SET value_json = '\"\"' WHERE key = 'checkpoint'"
        )
        database.commit()
        database.execute("VACUUM")


def write_interface(folder):
    table = folder / "table.csv"
    command("mmbo_tune", "optima", table, "--output", folder / "optima.csv")
    content = {
        "exports": {name: interface.exports_of(name) for name in interface.MODULES},
        "flags": {name: interface.flags_of(name) for name in interface.PROGRAMS},
        "json": {
            name: interface.key_paths(json.loads(command("mmbo_tune", *arguments)))
            for name, arguments in interface.json_commands(table).items()
        },
    }
    (folder / "interface.json").write_text(json.dumps(content))


def main(target, cifar):
    target.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name, "fixtures")
        folder.mkdir()
        (folder / "table.csv").write_text(TABLE)
        for write in (write_studies, write_samplers, write_costly, write_pruned, write_searcher):
            write(folder)
        for write in (write_budgeted, write_periodic, write_conditional, write_undecided):
            write(folder)
        write_interface(folder)
        if cifar:
            write_cifar(folder, Path(name))
        for path in folder.iterdir():
            if path.suffix in (".csv", ".json"):
                shutil.copy(path, target)
            else:
                (target / f"{path.name}.xz").write_bytes(lzma.compress(path.read_bytes()))


if __name__ == "__main__":
    main(Path(sys.argv[1]), "--cifar" in sys.argv)
