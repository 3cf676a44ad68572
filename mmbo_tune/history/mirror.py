"""A stored study that is read from memory, for the only process that writes to it.

A trial reads its study some twenty times, and each call on a database takes milliseconds.
"""

from functools import partialmethod
from typing import Any

from optuna.storages import BaseStorage, InMemoryStorage


class Mirror(InMemoryStorage):
    """A copy of the study of this ``name``. Each change is made in the ``storage`` first.

    Only a new trial waits for ``publish``, which stores it with all its parameters at once.
    """

    def __init__(self, storage: BaseStorage, name: str) -> None:
        super().__init__()
        self._stored, self._stored_id = storage, storage.get_study_id_from_name(name)
        self._own = self.create_new_study(storage.get_study_directions(self._stored_id), name)
        for key, value in storage.get_study_system_attrs(self._stored_id).items():
            super().set_study_system_attr(self._own, key, value)
        #: The storage's id of each trial. Here a trial's id is its number.
        self._ids: list[int] = []
        for trial in storage.get_all_trials(self._stored_id):
            super().create_new_trial(self._own, trial)
            found = storage.get_trial_id_from_study_id_trial_number(self._stored_id, trial.number)
            self._ids.append(found)

    def set_study_system_attr(self, study_id: int, key: str, value: Any) -> None:
        with self._lock:
            self._stored.set_study_system_attr(self._stored_id, key, value)
            super().set_study_system_attr(study_id, key, value)

    def publish(self) -> None:
        """Store the trials that are new."""
        with self._lock:
            for trial in self.get_all_trials(self._own, deepcopy=False)[len(self._ids) :]:
                self._ids.append(self._stored.create_new_trial(self._stored_id, trial))

    def _in_both(self, method: str, trial_id: int, *arguments: Any, **options: Any) -> Any:
        with self._lock:
            if trial_id < len(self._ids):
                getattr(self._stored, method)(self._ids[trial_id], *arguments, **options)
            return getattr(super(), method)(trial_id, *arguments, **options)

    set_trial_param: Any = partialmethod(_in_both, "set_trial_param")
    set_trial_state_values: Any = partialmethod(_in_both, "set_trial_state_values")
    set_trial_intermediate_value: Any = partialmethod(_in_both, "set_trial_intermediate_value")
    set_trial_user_attr: Any = partialmethod(_in_both, "set_trial_user_attr")
    set_trial_system_attr: Any = partialmethod(_in_both, "set_trial_system_attr")
