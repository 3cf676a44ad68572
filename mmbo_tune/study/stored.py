"""What the samplers keep in a study. Optuna has no public setter, so its private calls are here.

Format 1, in system attributes:

    study  mmbo_tune:settings     {"version", "threshold", "deterministic", "unordered"}
    trial  mmbo_tune:proposal:N   part N of the JSON text {"version", "params"}
"""

import json
from dataclasses import dataclass

from optuna import Study
from optuna.trial import FrozenTrial

from mmbo_tune.errors import InputError
from mmbo_tune.study.space import Params

VERSION = 1
SETTINGS, PROPOSAL = "mmbo_tune:settings", "mmbo_tune:proposal"
# Some databases hold 2,048 characters an attribute, and storing can double a text by escaping it.
PART_LENGTH = 1000


@dataclass(frozen=True)
class Settings:
    """The options of a sampler that also bear on the list of optima."""

    threshold: float | None = None
    deterministic: bool = False
    unordered: tuple[str, ...] = ()


def all_trials(study: Study) -> list[FrozenTrial]:
    """Every trial, freshly read, also where a pruner hands the sampler only one bracket."""
    return study._storage.get_all_trials(study._study_id, deepcopy=False)


def read_settings(study: Study) -> Settings:
    """The settings that the study was last run with; the defaults if we never ran it."""
    stored = study._storage.get_study_system_attrs(study._study_id).get(SETTINGS)
    if stored is None:
        return Settings()
    if stored["version"] > VERSION:
        raise InputError(
            f"This study is in format {stored['version']}, which needs a newer mmbo-tune."
        )
    return Settings(stored["threshold"], stored["deterministic"], tuple(stored["unordered"]))


def write_settings(study: Study, settings: Settings) -> None:
    """Record the settings, if they have changed."""
    if read_settings(study) != settings:
        stored = {"version": VERSION, **vars(settings), "unordered": list(settings.unordered)}
        study._storage.set_study_system_attr(study._study_id, SETTINGS, stored)


def write_proposal(study: Study, trial: FrozenTrial, params: Params) -> None:
    """Show other workers the whole proposal; its parameters reach storage only one by one."""
    text = json.dumps({"version": VERSION, "params": params}, default=repr)
    for part, start in enumerate(range(0, len(text), PART_LENGTH)):
        piece = text[start : start + PART_LENGTH]
        study._storage.set_trial_system_attr(trial._trial_id, f"{PROPOSAL}:{part}", piece)


def read_proposal(trial: FrozenTrial) -> Params:
    """What was proposed for a trial; nothing if there is no proposal, or it is half written."""
    parts: list[str] = []
    while piece := trial.system_attrs.get(f"{PROPOSAL}:{len(parts)}"):
        parts.append(piece)
    try:
        # A longer proposal that this one replaced may have left parts behind it.
        return dict(json.JSONDecoder().raw_decode("".join(parts))[0]["params"]) if parts else {}
    except (ValueError, KeyError):
        return {}


def own_proposal(study: Study, trial: FrozenTrial) -> Params:
    """The proposal for a running trial, whose copy in hand may predate it."""
    return read_proposal(study._storage.get_trial(trial._trial_id))
