"""Where a stored study and a table of the same trials are read differently."""

from mmbo_tune.history.options import Options
from mmbo_tune.history.table import Table


def of_table(table: Table, threshold: float | None, noisy: bool) -> str:
    """How a table is read."""
    if not table.is_grid:
        return (
            "These rows are no grid, so they are analysed like a stored study, with the noise "
            "fitted. Each parameter's bounds are taken from the rows."
        )
    differences = []
    if not noisy:
        differences.append("values count at face value (--noisy fits their noise)")
    if threshold is None:
        differences.append("poor optima are listed too (--threshold leaves them out)")
    differences.append("cells without a row do not exist")
    return f"In a grid, unlike a stored study, {'; '.join(differences)}."


def of_study(settings: Options, threshold: float | None, noisy: bool) -> str:
    """What a study knows and an export of its trials would not."""
    stored = []
    if threshold is None and settings.threshold is not None:
        stored.append(f"its threshold is {settings.threshold} (--threshold sets another)")
    if settings.deterministic and not noisy:
        stored.append("its values count at face value (--noisy fits their noise)")
    stored.append("its bounds, failures and constraints count")
    return f"Unlike in an export, {'; '.join(stored)}."
