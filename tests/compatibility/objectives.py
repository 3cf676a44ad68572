"""The objectives behind the stored fixtures, so that a test can carry on from them."""

import numpy as np
import optuna
from PIL import Image


def conditional(trial):
    """Each optimiser has one optimum: Adam at a rate of 0.2, and SGD at 0.8."""
    optimiser = trial.suggest_categorical("optimiser", ["adam", "sgd"])
    rate = trial.suggest_float("rate", 0, 1)
    trial.set_user_attr("size", round(100 * rate))
    if optimiser == "adam":
        return 4 * (rate - 0.2) ** 2
    return 0.05 + 4 * (rate - 0.8) ** 2 + (trial.suggest_float("momentum", 0, 1) - 0.6) ** 2


def costly(trial):
    """A loss and a time, with a size. One parameter's bound follows the other."""
    high = trial.suggest_float("high", 0.1, 1)
    low = trial.suggest_float("low", 0, high)
    trial.set_user_attr("size", 100 * high)
    return (high - 0.6) ** 2 + (low - 0.3) ** 2, 1 + low


def angled(trial):
    """A loss that is least where the two ends of the angle's range meet."""
    return float(np.cos(np.radians(trial.suggest_float("phi", -180, 180))))


def stepped(trial):
    """A loss that falls over nine steps, with a little noise."""
    x, kind = trial.suggest_float("x", 0, 1), trial.suggest_categorical("kind", ["a", "b"])
    final = (x - 0.3) ** 2 + 0.02 * (kind == "b") + 0.002 * np.sin(trial.number)
    for step in range(9):
        trial.report(final + 0.1 / (step + 1), step)
        if trial.should_prune():
            raise optuna.TrialPruned
    return final + 0.1 / 9


def too_high(trial):
    return [trial.params["high"] - 0.8]


def wells(x):
    """Minima near 0.25 and 0.75."""
    return float(np.cos(4 * np.pi * x) + 0.1 * x)


def write_images(folder):
    """Noisy images whose class is their strongest colour."""
    rng = np.random.default_rng(0)
    for part, count in (("train", 60), ("test", 10)):
        for label in range(3):
            (folder / part / str(label)).mkdir(parents=True)
            for index in range(count):
                pixels = rng.integers(0, 150, (8, 8, 3)) + 100 * np.eye(3, dtype=int)[label]
                Image.fromarray(pixels.astype(np.uint8)).save(
                    folder / part / str(label) / f"{index}.png"
                )
    return folder
