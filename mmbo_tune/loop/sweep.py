"""Reading a sweep file of Weights & Biases, and calling its program as their agent would."""

import json
import math
import os
import re
import shutil
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from optuna.distributions import FloatDistribution, IntDistribution
from scipy import stats

from mmbo_tune.errors import InputError, check_integer, check_number
from mmbo_tune.loop.command import Command
from mmbo_tune.loop.parameters import TAIL, interval
from mmbo_tune.tables.exports import Direction
from mmbo_tune.text.words import brief, listing

#: The limits of a file: its bytes, and its values once each alias is written out.
MOST_BYTES, MOST_VALUES = 1 << 20, 100_000
# A quantised log range is searched at no more than this many of its values.
MOST_LISTED = 128
DEFAULT_COMMAND = ("${env}", "${interpreter}", "${program}", "${args}")
#: What each macro puts before ``name=value``.
PREFIXES = {"args": "--", "args_no_hyphens": "", "args_no_boolean_flags": "--"}
PREFIXES |= {"args_append_hydra": "+", "args_override_hydra": "++"}
MACROS = (*PREFIXES, "args_no_equals", "args_json", "args_json_file")
BOUNDED = r"|(int_)?uniform|(inv_)?log_uniform(_values)?"
KEYS = {"program", "command", "metric", "parameters", "run_cap", "method", "early_terminate"}
# These only tell W&B where to file the sweep.
LABELS = {"name", "description", "entity", "project", "apiVersion", "kind", "controller"}


class _Loader(yaml.SafeLoader):
    """Reads 1e-6 as a number, which YAML 1.1 does not."""


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), "-+.0123456789"
)


@dataclass(frozen=True)
class SweepCommand(Command):
    """A command with W&B's macros.

    Attributes:
        paths: The keys that lead to each parameter, which has them joined by dots as its name.
        constants: The parameters that are not searched.
    """

    paths: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    constants: Mapping[str, Any] = field(default_factory=dict)

    @property
    def names(self) -> set[str]:
        """Braces mean nothing to W&B."""
        return set()

    def check(self, parameters: Any) -> None:
        """The program may also take its parameters from ``wandb.config``, so none is lacking."""

    def _config(self, params: Mapping[str, Any]) -> dict[str, Any]:
        config, values = dict[str, Any](), {**self.constants, **params}
        for name in {**self.paths, **values}:
            *parents, key = self.paths.get(name, (name,))
            place = config
            for parent in parents:
                place = place.setdefault(parent, {})
            place[key] = values[name]
        return config

    def arguments(self, params: Mapping[str, Any], seed: int, folder: Path) -> list[str]:
        """The words, with each macro written out."""
        config = self._config(params)
        macros = {
            macro: [f"{prefix}{key}={value}" for key, value in config.items()]
            for macro, prefix in PREFIXES.items()
        }
        macros["args_no_boolean_flags"] = [
            f"--{key}" if value is True else f"--{key}={value}"
            for key, value in config.items()
            if value is not False
        ]
        macros["args_no_equals"] = [w for key, v in config.items() for w in (f"--{key}", str(v))]
        macros["args_json"] = [json.dumps(config, default=str)]
        macros["args_json_file"] = [str(folder / "config.json")]
        written = {f"${{{macro}}}": words for macro, words in macros.items()}
        return [argument for word in self.words for argument in written.get(word, [word])]

    def prepare(self, params: Mapping[str, Any], folder: Path) -> dict[str, str]:
        """Write the setting as JSON, and in the file from which ``wandb.init`` takes a sweep's."""
        folder.mkdir(parents=True, exist_ok=True)
        config, path = self._config(params), folder / "config.yaml"
        (folder / "config.json").write_text(json.dumps(config, default=str), "utf-8")
        path.write_text(yaml.safe_dump({key: {"value": v} for key, v in config.items()}), "utf-8")
        return {"WANDB_SWEEP_PARAM_PATH": str(path)}


@dataclass(frozen=True)
class Sweep:
    """What a file asks for, with ``notes`` on what we do otherwise."""

    space: dict[str, Any]
    command: SweepCommand | None
    metric: str | None
    direction: Direction | None
    trials: int | None
    notes: list[str]


def read_sweep(path: Path, *, with_command: bool = True) -> Sweep:
    """Read a sweep file. Without its command, its constants are parameters with one choice."""
    sweep, notes = _loaded(path), list[str]()
    if unknown := [key for key in sweep if key not in KEYS | LABELS]:
        notes.append(f"These keys of the sweep are not used: {listing(unknown)}.")
    if sweep.get("method") in ("grid", "random"):
        notes.append(f"The sweep's method, {sweep['method']}, gives way to our own search.")
    if sweep.get("early_terminate"):
        notes.append("The sweep's early_terminate gives way to our own pruning.")
    if not isinstance(metric := sweep.get("metric") or {}, dict):
        raise InputError("The sweep's metric must have a name and a goal.")
    if (goal := metric.get("goal")) not in (None, "minimize", "maximize"):
        raise InputError(f"The metric's goal must be minimize or maximize, not {goal!r}.")
    if "target" in metric:
        notes.append("The search does not stop at the metric's target.")
    if (trials := sweep.get("run_cap")) is not None:
        check_integer("run_cap", trials, least=1)
    entries = dict(_entries(sweep.get("parameters"), ()))
    paths = {".".join(keys): keys for keys in entries}
    if len(paths) < len(entries):
        raise InputError("Two of the sweep's parameters have the same name, once dots join them.")
    space = {name: _entry(name, entries[keys], notes) for name, keys in paths.items()}
    constants = {n: own[0] for n, own in space.items() if isinstance(own, list) and len(own) == 1}
    words = _words(sweep) if with_command else []
    if words and not {f"${{{macro}}}" for macro in MACROS} & set(words):
        notes.append("The command has no ${args}, so the program must read wandb.config.")
    command = SweepCommand(words, {}, paths, constants) if words else None
    space = {name: own for name, own in space.items() if command is None or name not in constants}
    name = None if metric.get("name") is None else str(metric["name"])
    notes.append("The program must print the metric. What it only gives to wandb.log is not read.")
    return Sweep(space, command, name, goal, trials, notes)


def _loaded(path: Path) -> dict[Any, Any]:
    with path.open("rb") as file:
        if len(content := file.read(MOST_BYTES + 1)) > MOST_BYTES:
            raise InputError(f"{path} is larger than the limit of {MOST_BYTES:,} bytes.")
    try:
        sweep = yaml.load(content, _Loader)
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"{path} cannot be read as YAML: {error}") from None
    pending = [sweep]
    for count, value in enumerate(pending):
        if count > MOST_VALUES or len(pending) > MOST_VALUES:
            raise InputError(f"{path} has more values than the limit of {MOST_VALUES:,}.")
        if isinstance(value, dict | list):
            pending += value.values() if isinstance(value, dict) else value
    if not (isinstance(sweep, dict) and "parameters" in sweep):
        raise InputError(f"{path} is no sweep file: it has no key named parameters at its top.")
    return sweep


def _words(sweep: Mapping[str, Any]) -> list[str]:
    """The command, with the macros that are the same in each trial. Empty if it lacks a program."""
    if not isinstance(words := sweep.get("command") or DEFAULT_COMMAND, list | tuple):
        raise InputError("The sweep's command must be a list, with one argument in each line.")
    if "${program}" in words and not sweep.get("program"):
        return []
    python = "python" if shutil.which("python") else sys.executable
    fixed = {"${env}": "env", "${interpreter}": python, "${program}": str(sweep.get("program"))}

    def variable(match: re.Match[str]) -> str:
        if match[1] not in os.environ:
            raise InputError(f"The sweep's command needs the environment variable {match[1]}.")
        return os.environ[match[1]]

    words = [re.sub(r"\$\{envvar:(\w*)\}", variable, fixed.get(w, w)) for w in map(str, words)]
    for match in filter(None, (re.fullmatch(r"\$\{(.*)\}", word) for word in words)):
        if match[1] not in MACROS:
            raise InputError(f"The sweep's command has the unknown macro {match[0]}.")
    return words


def _entries(parameters: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each parameter's keys, with what the file says of it."""
    if not (isinstance(parameters, dict) and parameters):
        raise InputError(
            f"The parameters of {'.'.join(path) or 'the sweep'} must be given by name."
        )
    for key, entry in parameters.items():
        if not isinstance(entry, dict):
            raise InputError(f"The parameter {key} needs a value, values, or a min and a max.")
        if "parameters" in entry:
            yield from _entries(entry["parameters"], (*path, str(key)))
        else:
            yield (*path, str(key)), entry


def _entry(name: str, entry: Mapping[str, Any], notes: list[str]) -> Any:
    """A parameter's choices, or its distribution."""
    kind = str(entry.get("distribution") or "")
    if "value" in entry and kind in ("", "constant"):
        return [entry["value"]]
    if "values" in entry and kind in ("", "categorical", "categorical_w_probabilities"):
        if not isinstance(entry["values"], list):
            raise InputError(f"The values of {name} must be a list.")
        if "probabilities" in entry:
            notes.append(f"The probabilities of {name} are not used.")
        return entry["values"]

    def number(key: str, default: float | None = None, **bounds: float) -> Any:
        check_number(f"The {key} of {name}", value := entry.get(key, default), **bounds)
        return value

    shape, step = kind.removeprefix("q_"), number("q", 1, above=0) if kind[:2] == "q_" else None
    log = "log" in shape
    if shape in ("normal", "log_normal", "beta"):
        if shape == "beta":
            tails = stats.beta(number("a", 1, above=0), number("b", 1, above=0))
        else:
            tails = stats.norm(number("mu", 0), number("sigma", 1, above=0))
        low, high = tails.ppf([TAIL, 1 - TAIL]).tolist()
    elif re.fullmatch(BOUNDED, shape) and entry.keys() >= {"min", "max"}:
        low, high = number("min"), number("max")
    else:
        raise InputError(
            f"{name} has the keys {listing(entry)}, and the distribution {kind or 'is not given'}. "
            "Give it a value, a list of values, or a min and a max with a distribution of W&B."
        )
    if step is None and "q" in entry:
        notes.append(f"The q of {name} is not used: its distribution does not start with q_.")
    if log and not shape.endswith("_values"):  # these take exponents, and "inv" those of 1 / x
        ends = (-high, -low) if shape.startswith("inv") else (low, high)
        low, high = (math.exp(end) if end < 700 else math.inf for end in ends)
    if shape in ("normal", "beta") or (log and not shape.endswith("_values")):
        notes.append(f"With {kind}, {name} is searched from {brief(low)} to {brief(high)}.")
    if shape == "int_uniform":
        step = 1
    own: Any = interval(name, *((low, high) if not kind else (float(low), float(high))), log=log)
    return own if step is None else _quantised(name, own, step)


def _quantised(name: str, whole: Any, step: float) -> Any:
    """The multiples of a step within a range. An integer step gives integers."""
    first, last = math.ceil(whole.low / step - 1e-9), math.floor(whole.high / step + 1e-9)
    if last < (first := max(first, 1) if whole.log else first):
        raise InputError(f"No multiple of {step} lies between the min and the max of {name}.")

    def multiple(count: int) -> Any:
        return type(step)(count * Decimal(str(step)))

    if isinstance(step, int) and (step == 1 or not whole.log):
        return IntDistribution(multiple(first), multiple(last), step=step, log=whole.log)
    if not whole.log:
        return FloatDistribution(multiple(first), multiple(last), step=step)
    counts = np.unique(np.geomspace(first, last, MOST_LISTED).round()).astype(int).tolist()
    return list(map(multiple, range(first, last + 1) if last - first < MOST_LISTED else counts))
