"""Array types and the few helpers that every numeric module needs."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

Array: TypeAlias = NDArray[Any]

_blas_lock = threading.Lock()
_blas_users: list[None] = []
_blas_limit = ExitStack()
_controller = cache(ThreadpoolController)


def expanded(a: Array, b: Array) -> tuple[Array, Array]:
    """Two matrices whose product is ‖a‖² − 2 a·b + ‖b‖², for all rows of ``a`` and of ``b``."""
    left, right = np.empty((len(a), a.shape[1] + 2)), np.empty((b.shape[1] + 2, len(b)))
    left[:, 0], left[:, 1], left[:, 2:] = np.einsum("ij,ij->i", a, a), 1.0, a
    right[0], right[1], right[2:] = 1.0, np.einsum("ij,ij->i", b, b), -2.0 * b.T
    return left, right


def squared_distances(a: Array, b: Array) -> Array:
    """All squared distances between the rows of ``a`` (m, d) and ``b`` (n, d), shape (m, n)."""
    result = np.matmul(*expanded(a, b))
    return np.abs(result, out=result)


def top(scores: Array, count: int) -> Array:
    """Indices of the ``count`` highest scores, highest first; ties keep their order."""
    return np.argsort(-scores, kind="stable")[:count]


def records(values: Array) -> Array:
    """Which rows are lower, in each column, than all the rows before them."""
    lowest = np.fmin.accumulate(np.vstack([np.full_like(values[:1], np.inf), values[:-1]]), axis=0)
    return values < lowest


def undominated(costs: Array, kinds: Array | None = None, most: float = np.inf) -> list[int]:
    """The first rows, ``most`` of them, that no earlier row matches in every column of ``costs``.

    Only rows of the same kind are compared. NaN counts as infinite.
    """
    costs, kept, left = np.where(np.isnan(costs), np.inf, costs), list[int](), np.arange(len(costs))
    while len(left) and len(kept) < most:
        kept.append(first := left[0])
        apart = False if kinds is None else kinds[left] != kinds[first]
        left = left[apart | (costs[left] < costs[first]).any(axis=1)]
    return kept


def evenly_spaced(size: int, count: int) -> Array:
    """At most ``count`` indices, spread evenly over ``range(size)``."""
    return np.linspace(0, size - 1, min(size, count)).round().astype(int)


def batches(size: int, cost: int, most: int = 1_000_000) -> Iterator[slice]:
    """Slices of ``range(size)`` that hold ``most`` numbers each, at ``cost`` numbers a row."""
    step = max(1, most // max(cost, 1))
    return (slice(start, start + step) for start in range(0, max(size, 1), step))


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread: on matrices of our size, more only contend.

    The limit is process-wide, so the last thread to leave restores the user's setting.
    """
    with _blas_lock:
        if not _blas_users:
            _blas_limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _blas_users.append(None)
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users.pop()
            if not _blas_users:
                _blas_limit.close()
