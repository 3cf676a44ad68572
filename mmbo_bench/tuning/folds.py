"""Boosted trees that are really cross-validated, on simulated data, of which there is more."""

import numpy as np
from optuna import Trial

from mmbo_bench.tuning.task import QUALITY, Task, Training
from mmbo_tune.errors import require_extra
from mmbo_tune.history.folds import SCORE

FOLDS = "folds/friedman"
# A study has the first number of rows, and the second number stand for new data.
ROWS, NEW_ROWS = 200, 4000


class CrossValidated(Task):
    """R² on five fixed folds of Friedman's first function. Each study has a sample of its own."""

    is_loss = False

    def __init__(self) -> None:
        require_extra("demo", "sklearn")

    def train(self, trial: Trial, rng: np.random.Generator) -> Training:
        """The mean over the folds. Its truth is the score of the same five models on new data."""
        from sklearn.datasets import make_friedman1
        from sklearn.ensemble import GradientBoostingRegressor
        from sklearn.model_selection import cross_validate

        x, y = make_friedman1(ROWS + NEW_ROWS, noise=2.0, random_state=int(trial.study.study_name))
        model = GradientBoostingRegressor(
            n_estimators=trial.suggest_int("trees", 5, 60, log=True),
            learning_rate=trial.suggest_float("rate", 0.02, 1, log=True),
            max_depth=trial.suggest_int("depth", 1, 5),
            min_samples_leaf=trial.suggest_int("leaf", 1, 40, log=True),
            subsample=trial.suggest_float("rows", 0.3, 1),
            random_state=0,
        )
        folds = cross_validate(model, x[:ROWS], y[:ROWS], return_estimator=True)
        for index, score in enumerate(folds[SCORE].tolist()):
            trial.set_user_attr(f"split{index}_{SCORE}", score)
        truth = np.mean([fitted.score(x[ROWS:], y[ROWS:]) for fitted in folds["estimator"]])
        return Training(float(folds[SCORE].mean()), {QUALITY: float(truth)})
