"""What is trained, and how: everything that two results must share to be comparable."""

from dataclasses import asdict, dataclass

from mmbo_tune.errors import InputError

# Residual blocks in each stage, by number of layers.
STAGES = {
    29: (3, 3, 3),
    38: (4, 4, 4),
    50: (3, 4, 6, 3),
    68: (3, 4, 12, 3),
    86: (3, 4, 18, 3),
    101: (3, 4, 23, 3),
}
MIN_IMAGE_SIZE = 8  # the deep networks halve the resolution three times


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """Training settings. The optimiser's are the paper's; ``subset=None`` takes every image."""

    epochs: int = 80
    subset: int | None = None
    image_size: int = 32
    cardinality: int = 4
    batch_size: int = 128
    learning_rate: float = 0.1
    momentum: float = 0.9
    weight_decay: float = 5e-4
    seed: int = 0

    def __post_init__(self) -> None:
        least = {"epochs": 1, "subset": 2, "image_size": MIN_IMAGE_SIZE, "cardinality": 1}
        for name, minimum in (least | {"batch_size": 2, "seed": 0}).items():
            value = getattr(self, name)
            if value is not None and value < minimum:
                raise InputError(f"{name} must be at least {minimum}, not {value}.")

    def describe(self, data_fingerprint: str) -> str:
        """One line that is equal for two runs exactly when their results may be mixed."""
        settings = asdict(self) | {"data": data_fingerprint}
        return " ".join(f"{name}={value}" for name, value in settings.items())


def check_architecture(layers: int, width: int) -> None:
    """Refuse a depth that the paper does not define, or an empty width."""
    if layers not in STAGES:
        raise InputError(f"layers must be one of {', '.join(map(str, STAGES))}, not {layers}.")
    if width < 1:
        raise InputError(f"width must be at least 1, not {width}.")
