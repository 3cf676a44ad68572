"""Imports point one way, and nobody sets another object's private fields."""

import ast
import sys
from pathlib import Path
from subprocess import check_output

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = [
    "cli sklearn",
    "loop",
    "ray replay",
    "reporting",
    "samplers",
    "analysis",
    "history",
    "tables",
    "search",
    "model",
    "kernels",
    "space",
    "arrays errors files moved text",
]
# The part of ``space`` that reads Optuna's distributions. The rest of it sees only arrays.
NAMED = {"parameter", "sizes", "space"}
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names.split()}
MODULES = [p for p in sorted((ROOT / "mmbo_tune").rglob("*.py")) if p.parent.name != "mmbo_tune"]
MODULES += sorted((ROOT / "mmbo_tune").glob("[a-z]*.py"))
SOURCE = [*MODULES, *ROOT.glob("mmbo_bench/**/*.py"), *ROOT.glob("cifar_experiment/**/*.py")]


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
            assert first not in ("cifar_experiment", "mmbo_bench"), path
            if DEPTH[package] >= DEPTH["search"] and (package != "space" or path.stem not in NAMED):
                assert first != "optuna" and not (rest[:1] == ["space"] and rest[1] in NAMED), path
            assert [first, *rest[:1]] != ["optuna", "_gp"], path


def test_every_module_has_a_layer():
    assert {p.relative_to(ROOT).parts[1].removesuffix(".py") for p in MODULES} == set(DEPTH)


def test_private_fields_are_set_only_by_their_owner():
    stores = [
        f"{path.name}:{node.lineno}"
        for path in SOURCE
        for node in nodes(path)
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and node.attr.startswith("_")
        and not node.attr.endswith("__")
        and getattr(node.value, "id", None) != "self"
    ]
    assert stores == []


def test_the_benchmarks_are_loaded_only_for_their_own_commands():
    code = "import sys; from mmbo_tune.cli import app; app(sys.argv[1:], standalone_mode=False)"
    for command, loaded in ("report", False), ("benchmark", True):
        arguments = ["-c", f"{code}; print('mmbo_bench' in sys.modules)", command, "--help"]
        assert check_output([sys.executable, *arguments], text=True).endswith(f"{loaded}\n")


def test_no_condition_is_written_as_a_product():
    def is_condition(node):
        is_cast = isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("bool", "any")
        return is_cast or isinstance(node, ast.Compare | ast.BoolOp)

    products = [
        f"{path.name}:{node.lineno}"
        for path in SOURCE
        for node in nodes(path)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult)
        if isinstance(node.left, ast.JoinedStr | ast.List)
        or isinstance(getattr(node.left, "value", 0), str)
        if is_condition(node.right)
    ]
    assert products == []
