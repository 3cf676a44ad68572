"""Every released name, argument, flag and JSON key is still there."""

import json
import lzma
import pickletools
from pathlib import Path

import pytest

from mmbo_tune import moved
from tests.compatibility import interface

WIDENED_DEFAULTS = {
    ("min_probability", "0.5"): "None",  # 0.5 for all but the best hill, which is always listed
    ("deterministic_objective", "False"): "None",  # as before, unless the study has stored another
    ("unordered", "()"): "None",
}
# No manual has shown these. They take or give the package's inner types, and functions make both.
INNER_MEMBERS, INNER_CONSTRUCTORS = (
    {"Table": {"column_of", "history", "within"}},
    {"Report", "Table"},
)
UNDOCUMENTED = {("mmbo_tune", "replay"): {"--sampler"}}


@pytest.fixture
def released(saved):
    return json.loads((saved / "interface.json").read_text())


def without_address(default):
    return default and default.split(" at 0x")[0]


@pytest.mark.parametrize("module", interface.MODULES)
def test_exports_keep_their_arguments_and_members(module, released):
    if module.endswith(".ray"):
        pytest.importorskip("ray.tune")
    exports = interface.exports_of(module)
    for name, then in released["exports"][module].items():
        arguments = exports[name]["arguments"]
        assert set(then["members"]) - INNER_MEMBERS.get(name, set()) <= set(
            exports[name]["members"]
        )
        if name in INNER_CONSTRUCTORS:
            continue
        assert [a for a in arguments if a in then["arguments"]] == list(then["arguments"])
        for argument, (kind, default) in arguments.items():
            if argument in then["arguments"]:
                old_kind, old = then["arguments"][argument]
                assert kind == old_kind
                allowed = (old, WIDENED_DEFAULTS.get((argument, old), old))
                assert without_address(default) in map(without_address, allowed), argument
            else:
                assert default is not None, f"{name} newly requires {argument}"


@pytest.mark.parametrize("program", interface.PROGRAMS)
def test_commands_keep_their_flags(program, released):
    flags = interface.flags_of(program)
    for command, then in released["flags"][program].items():
        assert set(then) - UNDOCUMENTED.get((program, command), set()) <= set(flags[command])


def test_json_keeps_its_keys(cli, saved, released):
    for command, keys in released["json"].items():
        output = cli(*interface.json_commands(saved / "table.csv")[command]).stdout
        assert set(keys) <= set(interface.key_paths(json.loads(output))), command


def test_only_the_module_paths_that_stored_pickles_name_are_kept():
    pickles = (lzma.decompress(p.read_bytes()) for p in Path(__file__).parent.glob("*/*.pickle.xz"))
    texts = {str(text) for content in pickles for _, text, _ in pickletools.genops(content)}
    assert {f"mmbo_tune.{p}.{m}" for p, old in moved.OLD_MODULES.items() for m in old} <= texts
