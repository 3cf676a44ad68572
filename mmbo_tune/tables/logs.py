"""A log with a row for each epoch of each run, of which only a run's last row is a result."""

import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise

from mmbo_tune.tables import exports
from mmbo_tune.tables.layout import Columns
from mmbo_tune.tables.roles import is_outcome, is_seed
from mmbo_tune.tables.values import is_numeric
from mmbo_tune.text.numbers import parse_number
from mmbo_tune.text.words import counted, key_of

STEP = r"_?((global|train(ing)?)[ _./])?(epoch|step|iter(ation)?|round)"
RUN = r"(trial|run|job|exp(eriment)?)([ _]?(id|name|no|nr|number|#))?\.?|id|name"
#: A schedule changes this in the course of a run, and its first value is the setting.
SCHEDULED = r"(.*[ _./])?(lr|learning[ _]rate)"
# Without a column that names the runs, steps other than 1, 2, 3 are a log from this many on.
FEWEST_STEPS = 5


def last_steps(raw: Columns, metric: str, params: Sequence[str]) -> Columns:
    """A row for each run, if a column that is not among the ``params`` counts each run's steps."""
    for name in raw.cells:
        if name == metric or name in params or not re.fullmatch(STEP, key_of(name)):
            continue
        steps = [parse_number(str(cell)) for cell in raw.cells[name]]
        rows = [r for r, cell in enumerate(raw.cells[metric]) if is_numeric(cell)]
        known = {row: step for row in rows if (step := steps[row]) is not None}
        if len(known) == len(rows) >= 2 * len(set(known.values())) > 2:
            for runs in _groupings(raw, metric, name, known):
                if any(len({known[row] for row in run}) < len(run) for run in runs):
                    continue
                runs = [sorted(run, key=known.__getitem__) for run in runs]
                return _ends(raw, metric, name, runs) if len(runs) <= len(rows) / 2 else raw
    return raw


def _groupings(
    raw: Columns, metric: str, step: str, steps: dict[int, float]
) -> Iterator[list[list[int]]]:
    """Ways to tell the runs apart: by name, by where the steps start anew, or by settings."""

    def by(keys: Sequence[Hashable]) -> list[list[int]]:
        runs: dict[Hashable, list[int]] = {}
        for row, key in zip(steps, keys, strict=True):
            runs.setdefault(key, []).append(row)
        return list(runs.values())

    def by_columns(names: list[str]) -> list[list[int]]:
        return by([tuple(str(raw.cells[name][row]) for name in names) for row in steps])

    others = [name for name in raw.cells if name not in (metric, step)]
    ids = [name for name in others if exports.matches(RUN, key_of(name))]
    if ids:
        yield by_columns([*ids, *filter(is_seed, others)])
    levels = sorted(set(steps.values()))
    gaps = {round(later - level, 9) for level, later in pairwise(levels)}
    counts = gaps == {1} and levels[0] <= 1 and len(levels) > 2
    if counts or (len(gaps) == 1 and len(levels) >= FEWEST_STEPS):
        anew = [step >= later for step, later in pairwise(steps.values())]
        if 2 * sum(anew) < len(steps):  # the runs come one after another
            yield by(list(accumulate(anew, initial=0)))
        settings = [name for name in others if is_seed(name) or not is_outcome(name)]
        yield by_columns([n for n in settings if len(by_columns([n])) <= len(steps) / 2])


def _ends(raw: Columns, metric: str, step: str, runs: list[list[int]]) -> Columns:
    """Each run's last row. What changes within a run is a result, unless it is a schedule."""
    cells, results = {}, [*raw.results]
    for name, column in raw.cells.items():
        scheduled = re.fullmatch(SCHEDULED, key_of(name))
        cells[name] = [column[run[0] if scheduled else run[-1]] for run in runs]
        moves = any(column[run[0]] != column[run[-1]] for run in runs)
        if moves and not scheduled and name != metric:
            results.append(name)
    raw.notes.append(
        f"Read a row for each {step!r} as {counted(len(runs), 'run')}, each with its last "
        f"{metric!r}. If {step!r} is a parameter, name it in --params."
    )
    numbers = [raw.numbers[run[-1]] for run in runs]
    return replace(raw, cells=dict(cells), numbers=numbers, results=results)
