"""Rows that are no models to choose from: unfinished ones, and those that break a constraint."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from statistics import fmean, median, pstdev, stdev
from typing import Any, NamedTuple, TypeAlias

from mmbo_tune.space.parameter import is_number
from mmbo_tune.tables import exports
from mmbo_tune.tables.exports import Export
from mmbo_tune.tables.layout import Columns
from mmbo_tune.tables.roles import Typed
from mmbo_tune.tables.sheet import is_blank
from mmbo_tune.tables.values import decimal_mark, is_numeric
from mmbo_tune.text.numbers import parse_number
from mmbo_tune.text.words import key_of

STATES = ("state", "status", "trial_status")
STOPPED, UNFINISHED = "stopped at iteration", "as unfinished"

Reasons = Sequence[str | None]
Statistic: TypeAlias = Callable[[list[float]], float]

SUMMARY = re.compile(
    r"((grand|sub|overall)[ -]?)?(totals?|sum|averages?|avg|mean|median|std|stdev|min|max|overall"
    r"|summe|gesamt|mittelwert|moyenne|somme|promedio|合计|平均)\b[.:]?( .*)?"
)
# A model's numbers are seldom the sums or the means of the others'. They are often their extremes.
TOTALS: tuple[Statistic, ...] = (sum, fmean)
STATISTICS: tuple[Statistic, ...] = (*TOTALS, median, min, max, stdev, pstdev)
# A sum of numbers that were rounded for display is still within this share of the true one.
ROUNDING = 0.005
# With fewer rows above it than this, a row is their sum by chance.
FEWEST_SUMMED = 3
# More rows than this with such a word are a category.
MOST_SUMMARIES = 200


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
    if export.is_search_cv:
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


def summary_rows(raw: Columns) -> tuple[list[int], list[int]]:
    """The rows that sum up the others, and those that only look as if they did.

    A word such as "Total" can be a category too, as mean pooling is. So most of its row's numbers
    must be statistics of the other rows, or of the block above it. A sum under every column needs
    no word. A lone word among numbers stays ambiguous.
    """
    columns, size = list(raw.cells.values()), len(raw.numbers)
    marked: dict[int, Sequence[Any]] = {}
    for column in columns[:3]:
        texts = {cell for cell in column if isinstance(cell, str)}
        words = {text for text in texts if len(text) < 40 and SUMMARY.fullmatch(key_of(text))}
        if words:
            marked = {row: column for row in range(size) if str(column[row]) in words} | marked
    others = [row for row in range(size) if row not in marked]
    while others and not any(is_numeric(column[others[-1]]) for column in columns):
        others.pop()  # a remark below the table
    if len(others) < 2 or len(marked) > MOST_SUMMARIES:
        return [], []
    numbers, found, ambiguous = _Numbers(columns), [], []
    full = [c for c in columns if marked and not any(is_blank(c[row]) for row in others)]
    for row, own in marked.items():
        among_numbers = all(is_numeric(own[other]) for other in others)
        odd = among_numbers or any(is_blank(column[row]) for column in full)
        above = [other for other in others if other < row]
        start = max((r for r in marked if above and r < above[-1]), default=-1)
        blocks = others, [other for other in above if other > start], list(range(row))
        share = max(numbers.share(row, block, STATISTICS if odd else TOTALS) for block in blocks)
        lone = own.count(own[row]) == 1 and row > others[-1]
        if share > 0.5 or (odd and lone and (share == 0.5 or numbers.is_far(row, others))):
            found.append(row)
        elif among_numbers and lone:
            ambiguous.append(row)
    last = others.pop()
    if numbers.count(last) > 1 and len(others) >= FEWEST_SUMMED:
        found += [last] if numbers.share(last, others, [sum]) == 1 else []
    return sorted(found), ambiguous


class _Numbers:
    """The numbers in some raw columns, which are parsed only when a row is looked at."""

    def __init__(self, columns: list[Sequence[Any]]) -> None:
        self._columns = columns
        self._parsed: dict[int, dict[Any, float | None]] = defaultdict(dict)
        self._mark = decimal_mark(cell for column in columns for cell in column[-200:]) or "."

    def _of(self, index: int, rows: Sequence[int]) -> list[float]:
        parsed, texts = self._parsed[index], [str(self._columns[index][row]) for row in rows]
        for text in set(texts) - parsed.keys():
            number = parse_number(text, self._mark)
            parsed[text] = parse_number(text) if number is None else number
        return [float(number) for text in texts if (number := parsed[text]) is not None]

    def _filled(self, row: int) -> list[int]:
        return [index for index in range(len(self._columns)) if self._of(index, [row])]

    def count(self, row: int) -> int:
        """How many numbers a row has."""
        return len(self._filled(row))

    def share(self, row: int, others: list[int], statistics: Sequence[Statistic]) -> float:
        """The largest share of a row's numbers that are one statistic of the other rows'."""
        hits, filled = [0] * len(statistics), self._filled(row)
        for index in filled:
            (own,), above = self._of(index, [row]), self._of(index, others)
            digits = re.search(r"[.,](\d+)", str(self._columns[index][row]))
            shown = 0.5 * 10.0 ** -len(digits[1]) if digits else 0.0
            for which, statistic in enumerate(statistics if len(above) > 1 else ()):
                slack = abs(own) * (ROUNDING if statistic is sum else ROUNDING / 5)
                hits[which] += abs(own - statistic(above)) <= slack + shown
            if not any(hits) and statistics == [sum]:
                break  # spares parsing all of a large table
        return max(hits) / max(len(filled), 1)

    def is_far(self, row: int, others: list[int]) -> bool:
        """Whether all of a row's numbers lie as far beyond the others' as a stale sum would."""
        pairs = ((self._of(i, [row])[0], self._of(i, others)) for i in self._filled(row))
        return all(abs(own) > 2 * max(map(abs, above), default=0) for own, above in pairs)
