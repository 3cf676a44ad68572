"""Standard test functions, each written to be maximised. ``x`` has shape (m, d)."""

import numpy as np

from mmbo_tune.arrays import Array


def paper1d(x: Array) -> Array:
    """The paper's synthetic function on [0, 1]."""
    t = x[:, 0]
    waves = 8 * np.cos(4 * t**0.7 - 0.4) + 10 * np.cos(20 * (t**2.2 - 0.8))
    return waves - 20 * (t - 0.6) ** 2 + 25 * t + t**2


def griewank(x: Array) -> Array:
    """Griewank's function."""
    waves = np.cos(x / np.sqrt(np.arange(1, x.shape[1] + 1)))
    return 1 + np.square(x).sum(axis=1) / 4000 - waves.prod(axis=1)


def shubert(x: Array) -> Array:
    """Shubert's function."""
    i = np.arange(1, 6)
    return (i * np.cos((i + 1) * x[:, :, None] + i)).sum(axis=2).prod(axis=1)


def himmelblau(x: Array) -> Array:
    """200 less Himmelblau's function."""
    a, b = x.T
    return 200 - (a**2 + b - 11) ** 2 - (a + b**2 - 7) ** 2


def camel(x: Array) -> Array:
    """The six-hump camel, negated."""
    a, b = x.T
    return -((4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2)


def branin(x: Array) -> Array:
    """Branin's function, negated."""
    a, b = x.T
    valley = b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6
    return -(valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10)


def rastrigin(x: Array) -> Array:
    """The modified Rastrigin function with 3 × 4 peaks, negated."""
    return -(10 + 9 * np.cos(2 * np.pi * np.array([3, 4]) * x)).sum(axis=1)


def styblinski_tang(x: Array) -> Array:
    """The Styblinski–Tang function, negated."""
    return -0.5 * (x**4 - 16 * x**2 + 5 * x).sum(axis=1)


_HARTMANN_HEIGHTS = np.array([1.0, 1.2, 3.0, 3.2])
_HARTMANN_SHARPNESS = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
_HARTMANN_CENTRES = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)


def hartmann6(x: Array) -> Array:
    """Hartmann's six-dimensional function, negated."""
    exponents = (_HARTMANN_SHARPNESS * (x[:, None] - _HARTMANN_CENTRES) ** 2).sum(axis=2)
    return np.exp(-exponents) @ _HARTMANN_HEIGHTS


def shubert_minima(x: Array) -> Array:
    """Shubert's function negated: 18 global maxima of 186.73 on [−10, 10]², among 760."""
    return -shubert(x)


def rastrigin_bowl(x: Array) -> Array:
    """Rastrigin's own function negated: ripples in a bowl, with a maximum of 0 at the origin."""
    return -(10 + x**2 - 10 * np.cos(2 * np.pi * x)).sum(axis=1)
