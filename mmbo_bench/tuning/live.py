"""A small network that is really trained, over ranges that are far too wide."""

import numpy as np
from optuna import Trial

from mmbo_bench.tuning.task import QUALITY, Task, Training
from mmbo_tune.errors import require_extra

LIVE = "live/digits"
#: Guessing among ten digits has a loss of 2.3. A network above this loss has hardly trained.
UNTRAINED = 1.0
RANGES = {
    "learning_rate_init": (1e-9, 100.0),
    "epsilon": (1e-10, 1e4),
    "alpha": (1e-8, 1e4),
    "beta_1": (1e-4, 1.0),
    "beta_2": (1e-6, 1.0),
}


class LiveSweep(Task):
    """Four epochs of Adam on scikit-learn's digits. Each beta stands for 1 less it."""

    is_loss = True

    def __init__(self) -> None:
        require_extra("demo", "sklearn")
        from sklearn.datasets import load_digits
        from sklearn.model_selection import train_test_split

        images, labels = load_digits(return_X_y=True)
        self._data = train_test_split(images / 16, labels, test_size=1 / 3, random_state=0)

    def train(self, trial: Trial, rng: np.random.Generator) -> Training:
        """The validation loss."""
        from sklearn.metrics import log_loss
        from sklearn.neural_network import MLPClassifier

        from mmbo_bench.digits import fit_quietly

        options = {n: trial.suggest_float(n, *ends, log=True) for n, ends in RANGES.items()}
        options |= {name: 1 - options[name] for name in ("beta_1", "beta_2")}
        seed, (x, x_test, y, y_test) = int(rng.integers(1 << 31)), self._data
        network = MLPClassifier([32], batch_size=32, max_iter=4, random_state=seed, **options)
        fit_quietly(network, x, y)
        loss = float(log_loss(y_test, network.predict_proba(x_test)))
        return Training(loss, {QUALITY: -loss})
