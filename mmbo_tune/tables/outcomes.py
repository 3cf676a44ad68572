"""Rows that are no models to choose from: unfinished ones, and those that break a constraint."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from mmbo_tune.space.parameter import is_number
from mmbo_tune.tables import exports
from mmbo_tune.tables.exports import Export
from mmbo_tune.tables.roles import Typed
from mmbo_tune.text.numerals import parse_number
from mmbo_tune.text.words import key_of

STATES = ("state", "status", "trial_status")
STOPPED, UNFINISHED = "stopped at iteration", "as unfinished"

Reasons = Sequence[str | None]


class Exclusion(NamedTuple):
    """``why`` a row is left out. If that is a guess, the ``question`` is asked of the best row."""

    why: str
    detail: str = ""
    question: str = ""

    @property
    def is_running(self) -> bool:
        """Whether the row may yet get its result."""
        return self.detail in exports.RUNNING


def exclusions(
    columns: Typed, scores: Sequence[float | None], export: Export, summaries: Sequence[bool]
) -> list[Exclusion | None]:
    """Why each row is left out, or None if it counts. Higher ``scores`` are better.

    The ``summaries`` are the rows that are labelled as totals, though their numbers disagree.
    """
    by_key = {key_of(name).replace(" ", "_"): column for name, column in columns.items()}
    states = _by_state(by_key, export) or [None] * len(scores)
    scores = [None if state else score for state, score in zip(states, scores, strict=True)]
    stages: Reasons = [None] * len(scores)
    if export.prefix == "param_":
        stages = _by_round(by_key, [score is not None for score in scores])
    elif (
        "training_iteration" in by_key
        and (export.prefix in exports.CONFIG_PREFIXES or "trial_id" in by_key)
        and True in by_key.get("done", [True])
    ):
        params = [column for name, column in columns.items() if export.owns(name)]
        stages = _by_iteration(by_key["training_iteration"], params, scores)
    total = Exclusion(
        "of totals or averages",
        question="it is labelled like a total, and its numbers are not the others' total. Remove "
        "it, or give it another label.",
    )
    broken = Exclusion("for breaking a stored constraint")
    return [
        state
        or (stage and Exclusion(UNFINISHED, stage))
        or (broken if breaks else total if sums else None)
        for state, stage, breaks, sums in zip(
            states, stages, _infeasible(columns, len(scores)), summaries, strict=True
        )
    ]


def _by_state(by_key: Typed, export: Export) -> list[Exclusion | None]:
    """What a column of states leaves out, if it has a word that states are known to be."""
    for name in STATES:
        words = [
            "" if state is None else re.sub(r"^trial(state|status)\.", "", str(state).casefold())
            for state in by_key.get(name, ())
        ]
        known = exports.RUNNING | exports.UNFINISHED
        if (exports.FINISHED | known).isdisjoint(words):
            continue
        exclusions: dict[str, Exclusion | None] = dict.fromkeys(["", *exports.FINISHED])
        for word in set(words) - exclusions.keys():
            question = (
                f"its {name} is {word!r}, which may not mean that it finished. Write 'finished' or "
                f"'failed' there, or remove the column."
            )
            # A tool's own states are all either final or not.
            exclusions[word] = Exclusion(
                UNFINISHED, word, "" if word in known or export.bookkeeping else question
            )
        return [exclusions[word] for word in words]
    return []


def _by_round(by_key: Typed, has_result: Sequence[bool]) -> Reasons:
    """A halving search has a row for each round of a candidate. Only the last round is final."""
    rounds = by_key.get("iter") or by_key.get("n_resources") or [None] * len(has_result)
    last = max(
        (r for r, has in zip(rounds, has_result, strict=True) if has and is_number(r)), default=0
    )
    return ["an earlier round" if is_number(r) and r < last else None for r in rounds]


def _by_iteration(
    steps: Sequence[Any], params: list[Sequence[Any]], scores: Sequence[float | None]
) -> Reasons:
    """Tune marks a trial that a scheduler stopped as done, and one that returned as not done.

    So where any is done, only the length tells. The full length is the longest, or a parameter.
    No scheduler stops the leader. So if that is short, and not at a rung, trials end by themselves.
    """
    rows = [row for row, step in enumerate(steps) if is_number(step) and scores[row] is not None]
    lengths = [steps[row] for row in rows]
    full: Sequence[Any] = [max(lengths, default=0)] * len(steps)
    for column in params:
        pairs = [(s, p) for s, p in zip(steps, column, strict=True) if is_number(s)]
        if (
            all(is_number(p) and s <= p for s, p in pairs)
            and len({s for s, p in pairs if s == p}) > 1
        ):
            full = column
    short = [steps[row] for row in rows if steps[row] < full[row]]
    leader = max(rows, key=lambda row: scores[row] or 0.0, default=None)
    if leader is not None and steps[leader] < full[leader] and not _are_rungs(short):
        return [None] * len(steps)
    return [
        f"{STOPPED} {step} of {end}" if is_number(step) and step < end else None
        for step, end in zip(steps, full, strict=True)
    ]


def _are_rungs(lengths: list[float]) -> bool:
    """Whether lengths recur, or are powers of a small factor apart, as a scheduler's rungs are."""
    levels = sorted(set(lengths))
    if 2 * len(levels) <= len(lengths):
        return True
    first = max(levels[0], 1) if len(levels) > 1 else 1
    powers = ([math.log(max(n, 1) / first, factor) for n in levels] for factor in (2, 3, 4))
    return any(all(abs(power - round(power)) < 1e-9 for power in own) for own in powers)


def _infeasible(columns: Typed, size: int) -> list[bool]:
    """Which rows break a stored constraint: Optuna's are above 0 then, and Ax has a flag."""
    broken = [False] * size
    for name, column in columns.items():
        if exports.matches(r"system_attrs_constraints(:.*)?|constraints/.+", key_of(name)):
            broken = [old or _is_positive(cell) for old, cell in zip(broken, column, strict=True)]
        elif exports.matches("is_feasible", key_of(name)):
            broken = [old or cell is False for old, cell in zip(broken, column, strict=True)]
    return broken


def _is_positive(cell: Any) -> bool:
    """Optuna 4 keeps all of a trial's constraints in one tuple."""
    if isinstance(cell, str):
        parts = re.split(r"[\s,;()\[\]]+", cell)
        return any(part == "inf" or (parse_number(part) or 0) > 0 for part in parts)
    return is_number(cell) and cell > 0
