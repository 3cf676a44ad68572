"""Every released name, argument, flag and JSON key is still there."""

import json
from pathlib import Path

import pytest

from tests.compatibility import interface

RELEASED = json.loads((Path(__file__).parent / "v1" / "interface.json").read_text())
# None is 0.5 for all but the best hill, which is always listed.
WIDENED_DEFAULTS = {("min_probability", "0.5"): "None"}


def without_address(default):
    return default and default.split(" at 0x")[0]


@pytest.mark.parametrize("module", interface.MODULES)
def test_exports_keep_their_arguments_and_members(module):
    if module.endswith(".ray"):
        pytest.importorskip("ray.tune")
    exports = interface.exports_of(module)
    for name, released in RELEASED["exports"][module].items():
        arguments = exports[name]["arguments"]
        assert set(released["members"]) <= set(exports[name]["members"])
        assert [a for a in arguments if a in released["arguments"]] == list(released["arguments"])
        for argument, (kind, default) in arguments.items():
            if argument in released["arguments"]:
                old_kind, old = released["arguments"][argument]
                assert kind == old_kind
                allowed = (old, WIDENED_DEFAULTS.get((argument, old), old))
                assert without_address(default) in map(without_address, allowed), argument
            else:
                assert default is not None, f"{name} newly requires {argument}"


@pytest.mark.parametrize("program", interface.PROGRAMS)
def test_commands_keep_their_flags(program):
    flags = interface.flags_of(program)
    for command, released in RELEASED["flags"][program].items():
        assert set(released) <= set(flags[command])


@pytest.mark.parametrize("command", RELEASED["json"])
def test_json_keeps_its_keys(cli, v1, command):
    output = cli(*interface.json_commands(v1 / "table.csv")[command]).stdout
    assert set(RELEASED["json"][command]) <= set(interface.key_paths(json.loads(output)))
