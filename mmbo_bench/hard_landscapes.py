"""Harder kinds of random landscape. Each is the highest of some peaks, so its optima are known."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mmbo_bench.landscapes import (
    Landscape,
    Peak,
    Peaks,
    landscape,
    random_peak,
    spread_out,
)
from mmbo_tune.arrays import Array

Rng = np.random.Generator


def _scaled(peak: Peak, width: float, height: float) -> Peak:
    return replace(peak, shape=peak.shape / width, heavy_tailed=False, height=height)


def _built(peaks: list[Peak], dimensions: int, budget: int, bar: float | None = None) -> Landscape:
    return Landscape(
        "", Peaks(tuple(peaks), np.arange(dimensions)), [(0, 1)] * dimensions, budget, bar
    )


def widths(rng: Rng) -> Landscape:
    """Five peaks in two or three dimensions, the widest thirty times as wide as the narrowest."""
    size, sizes = int(rng.integers(2, 4)), np.geomspace(0.06, 1.8, 5)
    peaks = [random_peak(rng, centre) for centre in spread_out(rng, 5, size)]
    # The narrow peaks are the higher ones, or the wide would cover them.
    heights = np.sort(rng.uniform(0.5, 1.0, 5))[::-1]
    peaks = [_scaled(p, w, height=h) for p, w, h in zip(peaks, sizes, heights, strict=True)]
    return _built(peaks, size, 60 * size)


def crowded(rng: Rng) -> Landscape:
    """Two hundred low hills in two or three dimensions, and four high ones, which alone count."""
    size = int(rng.integers(2, 4))
    heights = np.r_[rng.uniform(0.8, 1.0, 4), rng.uniform(0.1, 0.45, 200)]
    centres = [*spread_out(rng, 4, size), *rng.random((200, size))]
    peaks = [random_peak(rng, centre) for centre in centres]
    width = {2: 0.2, 3: 0.4}[size]
    peaks = [_scaled(p, width, height=h) for p, h in zip(peaks, heights, strict=True)]
    return _built(peaks, size, 100 * size, 0.6)


def rippled(rng: Rng) -> Landscape:
    """A bowl of ripples, half of them creased, in two or three dimensions. The top five count."""
    size = int(rng.integers(2, 4))
    count = {2: 10, 3: 6}[size]
    cells: Array = np.indices([count] * size).reshape(size, -1).T
    centres = (cells + rng.uniform(0.4, 0.6, cells.shape)) / count
    heights = 1 / (1 + 3 * np.square(centres - rng.uniform(0.3, 0.7, size)).sum(axis=1))
    shape = 1.5 * count * np.eye(size)
    peaks = [
        Peak(centre, shape, height, 0.3 * (rng.random() < 0.5), heavy_tailed=False)
        for centre, height in zip(centres, heights, strict=True)
    ]
    return _built(peaks, size, 75 * size, float(np.sort(heights)[-6:-4].mean()))


def wide(rng: Rng) -> Landscape:
    """Three peaks in 11 to 20 dimensions, of which 3 to 8 matter."""
    size, active = int(rng.integers(11, 21)), int(rng.integers(3, 9))
    peaks = tuple(random_peak(rng, centre) for centre in spread_out(rng, 3, active))
    function = Peaks(peaks, np.sort(rng.permutation(size)[:active]))
    return Landscape("", function, [(0, 1)] * size, 4 * size + 24 * active)


HARD_KINDS: dict[str, Callable[[Rng], Landscape]] = {
    kind.__name__: kind for kind in (widths, crowded, rippled, wide)
}
KINDS = ("plain", *HARD_KINDS)


def landscape_of(kind: str, seed: int) -> Landscape:
    """The landscape of this kind and seed."""
    if kind == "plain":
        return landscape(seed)
    built = HARD_KINDS[kind](np.random.default_rng([seed, *kind.encode()]))
    return replace(built, name=f"landscape{seed}")
