"""The public interface of the installed release, as plain data."""

import dataclasses
import inspect
from importlib import import_module

import typer

MODULES = ("mmbo_tune", "mmbo_tune.kernels", "mmbo_tune.replay", "mmbo_tune.ray")
PROGRAMS = ("mmbo_tune", "cifar_experiment")


def arguments_of(function):
    """Each argument's kind, and its default as text; None where it is required."""
    return {
        name: [p.kind.name, None if p.default is p.empty else repr(p.default)]
        for name, p in inspect.signature(function).parameters.items()
    }


def members_of(thing):
    """The public attributes that a class of ours defines, or inherits from one of ours."""
    if not inspect.isclass(thing):
        return []
    ours = [base for base in thing.__mro__ if base.__module__.startswith("mmbo_tune")]
    names = {name for base in ours for name in vars(base)}
    if dataclasses.is_dataclass(thing):
        names |= {field.name for field in dataclasses.fields(thing)}
    return sorted(name for name in names if not name.startswith("_"))


def exports_of(module_name):
    module = import_module(module_name)
    things = {name: getattr(module, name) for name in module.__all__}
    return {
        name: {"arguments": arguments_of(thing), "members": members_of(thing)}
        for name, thing in things.items()
    }


def flags_of(program):
    commands = typer.main.get_command(import_module(f"{program}.cli").app).commands
    return {
        name: sorted(flag for option in command.params for flag in option.opts)
        for name, command in commands.items()
    }


def key_paths(content, path=""):
    """The keys of a JSON object at every depth, short of those that hold users' names."""
    if isinstance(content, list):
        return sorted({key for item in content for key in key_paths(item, path)})
    if not isinstance(content, dict) or path.endswith((".params", ".ranges", ".others")):
        return []
    inner = [key for name, item in content.items() for key in key_paths(item, f"{path}.{name}")]
    return sorted([*(f"{path}.{name}" for name in content), *inner])


def json_commands(table):
    return {
        "optima": ["optima", table, "--json"],
        "alternatives": ["alternatives", table, "--cost", "size", "--json"],
        "replay": ["replay", table, "--json"],
        "benchmark": [
            *("benchmark", "--problems", "paper1d", "--methods", "multimodal"),
            *("--seeds", "1", "--jobs", "1", "--json"),
        ],
    }
