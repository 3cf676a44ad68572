"""Where checkpoints are kept: a folder, or a URI that may carry options and credentials."""

from contextlib import suppress
from pathlib import Path
from posixpath import basename, dirname

from pyarrow import ArrowException
from pyarrow.fs import FileSelector, FileSystem
from ray import tune

from mmbo_tune.errors import InputError


class Storage:
    """The place that ``--storage`` names."""

    def __init__(self, place: str | Path) -> None:
        scheme, is_uri, _ = str(place).partition("://")
        self._prefix = scheme + is_uri if is_uri else ""
        self.place = str(place) if is_uri else str(Path(place).resolve())
        try:
            self.filesystem, self.root = FileSystem.from_uri(self.place)
        except (ArrowException, OSError) as error:
            raise InputError(f"Cannot use --storage: {error}") from None

    def address_of(self, checkpoint: tune.Checkpoint) -> str:
        """What a study keeps of a checkpoint. It has no options, which may hold a secret."""
        return self._prefix + checkpoint.path

    def checkpoint_at(self, address: str) -> tune.Checkpoint:
        """The checkpoint at a kept address, reached with today's options."""
        if self._prefix and address.startswith(self._prefix):
            return tune.Checkpoint(address.removeprefix(self._prefix), self.filesystem)
        return tune.Checkpoint(address)


def drop_beside(checkpoint: tune.Checkpoint, *, itself: bool) -> None:
    """Delete the other checkpoints of the same trial. A failure to do so only costs disk."""
    with suppress(OSError):
        for entry in checkpoint.filesystem.get_file_info(FileSelector(dirname(checkpoint.path))):
            kept = entry.base_name == basename(checkpoint.path) and not itself
            if entry.base_name.startswith("checkpoint_") and not kept:
                checkpoint.filesystem.delete_dir(entry.path)
