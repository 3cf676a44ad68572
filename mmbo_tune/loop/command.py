"""A program as the objective: its arguments for a setting, and one run of it."""

import os
import re
import signal
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any

from mmbo_tune.errors import InputError
from mmbo_tune.loop.output import Log, Reader
from mmbo_tune.loop.process import output_of, started
from mmbo_tune.loop.tasks import PrunedError, Task, TrialError
from mmbo_tune.text.words import listing

SEED, FOLDER = "seed", "dir"
# A shell's ${name} is no placeholder.
_PLACEHOLDER = re.compile(r"(?<!\$)\{([^{}]+)\}")
_BARE_PLACEHOLDER = re.compile(r"(?:[\w.+-]+=)?\{([^\W\d][\w.-]*)\}")


@dataclass(frozen=True)
class Command:
    """A command's ``words``, in which ``{name}`` stands for a parameter's value.

    Attributes:
        spellings: For each parameter, how the user wrote its choices.
    """

    words: Sequence[str]
    spellings: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)

    @property
    def names(self) -> set[str]:
        """What stands in braces."""
        return {name for word in self.words for name in _PLACEHOLDER.findall(word)}

    def check(self, parameters: Collection[str]) -> None:
        """Refuse a misspelt name, and a parameter that the program would never get."""
        known = [*parameters, SEED, FOLDER]
        for match in filter(None, map(_BARE_PLACEHOLDER.fullmatch, self.words)):
            if match[1] not in known:
                raise InputError(
                    f"The command has {{{match[1]}}}, which is none of: {listing(known)}. Give it "
                    "a --range or, if the braces are for the program, put a space inside them."
                )
        if 0 < len(absent := [n for n in parameters if n not in self.names]) < len(parameters):
            raise InputError(
                f"The command has no {listing(f'{{{name}}}' for name in absent)}. Name every "
                "parameter in it, or none."
            )

    def arguments(self, params: Mapping[str, Any], seed: int, folder: Path) -> list[str]:
        """The arguments for a setting. If the words name no parameter, all are appended."""
        texts = {name: self._text(name, value) for name, value in params.items()}
        known = {SEED: str(seed), FOLDER: str(folder)} | texts
        filled = [_PLACEHOLDER.sub(lambda m: known.get(m[1], m[0]), word) for word in self.words]
        flags = [f"--{name}={text}" for name, text in texts.items()]
        return filled + flags if self.names.isdisjoint(params) else filled

    def _text(self, name: str, value: Any) -> str:
        """Argparse takes -1e-05 for an option, and YAML takes 1e-05 for text. So no exponent."""
        if name in self.spellings:
            return self.spellings[name][value]
        if isinstance(value, float) and 1e-20 < abs(value) < 1e-3:
            return f"{Decimal(repr(value)):f}"
        return str(value)

    def prepare(self, params: Mapping[str, Any], folder: Path) -> dict[str, str]:
        """Make what a run with this folder needs, and return its environment variables."""
        if FOLDER in self.names - params.keys():
            folder.mkdir(parents=True, exist_ok=True)
        return {}


@dataclass(frozen=True)
class Program:
    """Runs a ``command`` in the folder ``home``, and reads these ``names`` from its output.

    Each trial's own folder is in ``folders``.
    """

    command: Command
    names: Sequence[str]
    home: Path
    folders: Path

    def run(self, task: Task, write: Callable[[bytes], object], **environment: str) -> None:
        """Evaluate a task. Its log goes to ``write``."""
        folder, command = self.folders / str(task.number), self.command
        arguments = command.arguments(task.params, task.seed, folder)
        if SEED in command.names - task.params.keys():
            task.reading[SEED] = task.seed
        reader = Reader(self.names)
        with ExitStack() as stack:
            log = stack.enter_context(closing(Log(write)))
            try:
                # Python holds its output back from a pipe, where the pruner would never see it.
                environment |= {"PYTHONUNBUFFERED": "1", **command.prepare(task.params, folder)}
                process = stack.enter_context(
                    started(arguments, str(self.home), os.environ | environment)
                )
            except OSError as error:
                raise InputError(f"Cannot run the command: {error}") from None
            for piece in output_of(process):
                log.add(piece)
                for reading in reader.read(piece):
                    task.add(reading)
                if process.poll() is None and task.is_hopeless() and process.poll() is None:
                    raise PrunedError
            for reading in reader.read(b"\n"):
                task.add(reading)
        if (status := process.returncode) < 0:
            raise TrialError(f"was ended by a signal: {signal.strsignal(-status)}.")
        if status:
            said = f', after "{log.last_line}"' if log.last_line else ""
            raise TrialError(f"exited with {status}{said}.")
        if not task.steps:
            raise TrialError(f"never printed a number for {task.metric}.")
