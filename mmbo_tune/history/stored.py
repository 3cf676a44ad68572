"""What the samplers keep in a study.

Format 4, in system attributes:

    study  mmbo_tune:settings     {"version", "threshold", "deterministic", "unordered", "costs",
                                   "bans", "periodic"}
    trial  mmbo_tune:proposal:N   part N of the JSON text {"version", "params", "positions"}

"positions" places each parameter whose bounds follow others within its range, from 0 to 1. Format 1
has neither them nor "costs", and proposes only the parameters of one branch. Format 2 has no
"bans", and format 3 no "periodic".

A pruner's last verdict on a trial has a format of its own, which is at version 2:

    trial  mmbo_tune:verdict      {"version", "stop", "diverged", "counts_down", "reports",
                                   "shuffled"}

Version 1 has no "shuffled".
"""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field

from optuna import Study
from optuna.trial import FrozenTrial

from mmbo_tune.errors import InputError, check_version
from mmbo_tune.history.options import Options
from mmbo_tune.history.storage import set_study_attr, set_trial_attr, study_attrs
from mmbo_tune.space.space import Params

VERSION, VERDICT_VERSION = 4, 2
SETTINGS, PROPOSAL, VERDICT = "mmbo_tune:settings", "mmbo_tune:proposal", "mmbo_tune:verdict"
#: The trial system attribute that marks a trial as Tune's. Its value is {"version", "trial_id"}.
TUNE_TRIAL = "mmbo_tune:ray"
#: The study's system attribute that marks it as made by ``optimize`` or ``run``.
RUN = "mmbo_tune:run"
OBJECTS = "mmbo_tune_objects"  # an attribute of the Python object
KEPT_OPTIONS = ("threshold", "deterministic", "unordered", "costs", "bans", "periodic")
CONSTRAINTS = "constraints"  # Optuna's own key
# Some databases hold 2,048 characters an attribute, and storing can double a text by escaping it.
PART_LENGTH = 1000


def read_options(study: Study) -> Options:
    """The options that the study was last run with; the defaults if we never ran it."""
    stored = dict(study_attrs(study).get(SETTINGS) or {})
    check_version("This study", stored.pop("version", VERSION), VERSION)
    return Options.of(**stored)


def write_options(study: Study, options: Options) -> None:
    """Record those of the options that a study keeps, if they have changed."""
    kept = {name: getattr(options, name) for name in KEPT_OPTIONS}
    if read_options(study) != Options(**kept):
        set_study_attr(study, SETTINGS, {"version": VERSION, **kept})


def write_proposal(study: Study, trial: FrozenTrial, params: Params, positions: Params) -> None:
    """Show other workers the whole proposal; its parameters reach storage only one by one."""
    text = json.dumps({"version": VERSION, "params": params, "positions": positions}, default=repr)
    for part, start in enumerate(range(0, len(text), PART_LENGTH)):
        piece = text[start : start + PART_LENGTH]
        set_trial_attr(study, trial, f"{PROPOSAL}:{part}", piece)


def _proposal(trial: FrozenTrial) -> dict[str, Params]:
    """Nothing if there is no proposal, or it is half written."""
    parts: list[str] = []
    while piece := trial.system_attrs.get(f"{PROPOSAL}:{len(parts)}"):
        parts.append(piece)
    try:
        # A longer proposal that this one replaced may have left parts behind it.
        return dict(json.JSONDecoder().raw_decode("".join(parts))[0]) if parts else {}
    except ValueError:
        return {}


def read_proposal(trial: FrozenTrial) -> Params:
    """The values that were proposed for a trial."""
    return _proposal(trial).get("params", {})


def read_positions(trial: FrozenTrial) -> Params:
    """The positions that were proposed for a trial, within bounds that were not yet known."""
    return _proposal(trial).get("positions", {})


@dataclass(frozen=True)
class Verdict:
    """What a pruner told a trial, first after this number of ``reports``.

    A database forgets the order of the reports, so this also says whether the steps count down,
    and whether they are ``shuffled``, as folds may be.
    """

    stop: bool = False
    diverged: bool = False
    counts_down: bool = False
    reports: int = field(default=0, compare=False)
    shuffled: bool = False


def read_verdict(trial: FrozenTrial) -> Verdict | None:
    """The last verdict on a trial, or None if none was recorded."""
    if (stored := trial.system_attrs.get(VERDICT)) is None:
        return None
    check_version(f"The verdict on trial {trial.number}", stored["version"], VERDICT_VERSION)
    return Verdict(**{name: value for name, value in stored.items() if name != "version"})


def write_verdict(study: Study, trial: FrozenTrial, verdict: Verdict) -> None:
    """Record a verdict on a running trial."""
    set_trial_attr(study, trial, VERDICT, {"version": VERDICT_VERSION, **asdict(verdict)})


def read_constraints(trial: FrozenTrial) -> dict[str, float]:
    """A trial's constraints, from ``set_constraint`` or any sampler's ``constraints_func``."""
    attrs = trial.system_attrs
    if CONSTRAINTS not in "".join(attrs):  # most trials have none, and this is quickest
        return {}
    named = {key: value for key, value in attrs.items() if key.startswith(f"{CONSTRAINTS}:")}
    if CONSTRAINTS in attrs and attrs[CONSTRAINTS] is None:
        return named | {"unknown": math.inf}  # the function raised, so nothing vouches for it
    return named | {str(i): value for i, value in enumerate(attrs.get(CONSTRAINTS, ()))}


def record_constraints(
    study: Study, trial: FrozenTrial, function: Callable[[FrozenTrial], Sequence[float]]
) -> None:
    """Keep the results of a ``constraints_func`` where Optuna's own samplers do."""
    values = None
    try:
        results = tuple(map(float, function(trial)))
        if any(map(math.isnan, results)):
            raise InputError(f"constraints_func gave NaN for trial {trial.number}: {results}.")
        values = results
    finally:
        if not set_trial_attr(study, trial, CONSTRAINTS, values):
            raise InputError("This Optuna cannot keep constraints_func. Use trial.set_constraint.")


def keep_objects(study: Study, settings: dict[int, Params]) -> None:
    """Let a study in hand carry the user's own settings, by the numbers of its trials.

    No storage can hold an estimator or a function, so the trials have labels for those.
    """
    vars(study)[OBJECTS] = settings


def objects_of(study: Study) -> dict[int, Params]:
    """The settings that ``keep_objects`` was given for this study."""
    return dict(vars(study).get(OBJECTS, {}))
