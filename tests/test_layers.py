"""Imports point one way, and nobody sets another object's private fields."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = [
    "cli",
    "benchmarks",
    "planning ray replay reporting",
    "plot",
    "tables",
    "samplers results",
    "trials",
    "space",
    "search",
    "peaks",
    "inference",
    "model",
    "domain gp",
    "kernels circles",
    "arrays charts errors files moved numerals passwords text",
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names.split()}
MODULES = [p for p in sorted((ROOT / "mmbo_tune").rglob("*.py")) if p.parent.name != "mmbo_tune"]
MODULES += sorted((ROOT / "mmbo_tune").glob("[a-z]*.py"))


def nodes(path):
    return list(ast.walk(ast.parse(path.read_text("utf-8"))))


def imports(path):
    plain = [a.name for n in nodes(path) if isinstance(n, ast.Import) for a in n.names]
    named = [n for n in nodes(path) if isinstance(n, ast.ImportFrom)]
    return [
        name.split(".") for name in plain + [f"{n.module}.{a.name}" for n in named for a in n.names]
    ]


@pytest.mark.parametrize("package", DEPTH)
def test_imports_point_down(package):
    own = [p for p in MODULES if p.relative_to(ROOT).parts[1].removesuffix(".py") == package]
    assert own
    for path in own:
        for first, *rest in imports(path):
            if first == "mmbo_tune":
                helpers = DEPTH[package] == len(LAYERS) - 1 == DEPTH[rest[0]]
                assert rest[0] == package or helpers or DEPTH[rest[0]] > DEPTH[package], path
            assert first != "cifar_experiment", path
            assert first != "optuna" or DEPTH[package] <= DEPTH["space"], path
            assert [first, *rest[:1]] != ["optuna", "_gp"], path


def test_every_module_has_a_layer():
    assert {p.relative_to(ROOT).parts[1].removesuffix(".py") for p in MODULES} == set(DEPTH)


def test_private_fields_are_set_only_by_their_owner():
    stores = [
        f"{path.name}:{node.lineno}"
        for path in [*MODULES, *(ROOT / "cifar_experiment").rglob("*.py")]
        for node in nodes(path)
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and node.attr.startswith("_")
        and getattr(node.value, "id", None) != "self"
    ]
    assert stores == []
