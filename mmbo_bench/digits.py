"""The demo's objective: a small neural network on scikit-learn's handwritten digits."""

import warnings
from collections.abc import Callable

from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier

from mmbo_tune.arrays import Array, one_blas_thread

METRIC = "validation loss"
COSTS = ("weights", "duration")
EPOCHS = 30
INTERRUPTED = "Training interrupted by user"
SPACE = {
    "depth": (1, 4),
    "width": [16, 32, 64, 128, 256],
    "activation": ["relu", "tanh", "logistic"],
    "learning_rate": (3e-4, 1e-1, "log"),
}
#: The setting that is nearest to scikit-learn's defaults.
DEFAULTS = {"depth": 1, "width": 128, "activation": "relu", "learning_rate": 1e-3}


def fit_quietly(network: MLPClassifier, x: Array, y: Array) -> None:
    """Train a network. Scikit-learn turns Ctrl-C into a warning, and this turns it back."""
    with warnings.catch_warnings(), one_blas_thread():
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.filterwarnings("error", INTERRUPTED, UserWarning)
        try:
            network.fit(x, y)
        except UserWarning as warning:
            if str(warning).startswith(INTERRUPTED):
                raise KeyboardInterrupt from None
            raise


def digits_training() -> Callable[..., dict[str, float]]:
    """The function that trains one network, and gives its loss, accuracy and size."""
    images, labels = load_digits(return_X_y=True)
    pixels = images.astype("float32") / 16
    x, x_held, y, y_held = train_test_split(pixels, labels, test_size=0.4, random_state=0)

    def train(
        depth: int, width: int, activation: str, learning_rate: float, seed: int
    ) -> dict[str, float]:
        network = MLPClassifier(
            (width,) * depth,
            activation=activation,
            learning_rate_init=learning_rate,
            max_iter=EPOCHS,
            random_state=seed,
        )
        fit_quietly(network, x, y)
        return {
            METRIC: log_loss(y_held, network.predict_proba(x_held)),
            "accuracy": round(network.score(x_held, y_held), 3),
            "weights": sum(part.size for part in network.coefs_ + network.intercepts_),
        }

    return train
