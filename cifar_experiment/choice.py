"""The file in which a search names its choice, so that training it needs no study."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from mmbo_tune.errors import InputError
from mmbo_tune.files import replacing

FORMAT_VERSION, CHOICE_FILE = 1, "choice.json"


@dataclass(frozen=True)
class Choice:
    """The network that a search recommends."""

    layers: int
    width: int
    cardinality: int

    def save(self, folder: Path) -> None:
        """Write the file in a search's folder."""
        with replacing(folder / CHOICE_FILE) as scratch:
            scratch.write_text(json.dumps({"version": FORMAT_VERSION, **asdict(self)}) + "\n")

    @classmethod
    def of(cls, folder: Path) -> "Choice":
        """The choice of the search in this folder."""
        if not (path := folder / CHOICE_FILE).is_file():
            raise InputError(
                f"There is no {path}. A search writes it when it ends, so run that search's "
                "cifar-experiment tune again. It retrains no finished network."
            )
        try:
            stored = json.loads(path.read_bytes())
            newer = stored.pop("version") > FORMAT_VERSION
            choice = None if newer else cls(**{name: int(value) for name, value in stored.items()})
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            raise InputError(f"{path} is damaged: {error!r}.") from error
        if choice is None:
            raise InputError(f"{path} was written by a newer mmbo-tune.")
        return choice
