import numpy as np
import pytest
from PIL import Image


@pytest.fixture(scope="session")
def images(tmp_path_factory):
    """A folder of noisy images whose class is their strongest colour."""
    folder, rng = tmp_path_factory.mktemp("images"), np.random.default_rng(0)
    for part, count in (("train", 60), ("test", 10)):
        for label in range(3):
            (folder / part / str(label)).mkdir(parents=True)
            for index in range(count):
                pixels = rng.integers(0, 150, (8, 8, 3)) + 100 * np.eye(3, dtype=int)[label]
                Image.fromarray(pixels.astype(np.uint8)).save(
                    folder / part / str(label) / f"{index}.png"
                )
    return folder
