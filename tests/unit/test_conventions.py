"""The rules of CONTRIBUTING.md that ruff and import-linter do not check."""

import ast
import re
from collections import defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("resopt", "reservoir", "network")
IMPORTED_BY_MODULE = {"resopt", "resopt.core", "resopt.api", "resopt.cli"}
"""These packages import nothing in their `__init__`, so that `resopt --help` loads no numerics."""
PUMP_MODELS = re.compile(r"network\.equipment\.\w+_pump")
"""A kind of pump is imported from its own module, so that adding a kind changes no `__init__`."""
MIN_DOCSTRING_WORDS = 4
"""A shorter docstring is a fragment and not a sentence."""


@pytest.fixture(scope="module")
def sources():
    paths = [path for package in PACKAGES for path in sorted((ROOT / package).rglob("*.py"))]
    return {path.relative_to(ROOT): ast.parse(path.read_text("utf-8")) for path in paths}


def test_no_public_class_name_is_defined_twice(sources):
    homes = defaultdict(list)
    for path, tree in sources.items():
        for node in tree.body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                homes[node.name].append(path)
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def test_every_class_function_and_method_has_a_docstring_even_if_private(sources):
    missing = []
    for path, tree in sources.items():
        methods = [member for node in tree.body if isinstance(node, ast.ClassDef) for member in node.body]
        for node in tree.body + methods:
            if not isinstance(node, ast.FunctionDef | ast.ClassDef) or node.name.startswith("__"):
                continue
            is_overload = "overload" in map(ast.unparse, node.decorator_list)
            if not is_overload and len((ast.get_docstring(node) or "").split()) < MIN_DOCSTRING_WORDS:
                missing.append(f"{path}: {node.name}")
    assert missing == []


def test_a_line_makes_one_assignment(sources):
    crowded = [
        f"{path}:{node.lineno}"
        for path, tree in sources.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Tuple) and isinstance(node.value, ast.Tuple)
    ]
    assert crowded == []


def test_a_package_is_imported_through_its_init(sources):
    modules = {".".join(path.with_suffix("").parts) for path in sources}
    bypasses = []
    for path, tree in sources.items():
        own_package = ".".join(path.parent.parts)
        for node in ast.walk(tree):
            if not isinstance(node, ast.ImportFrom):
                continue
            for module in modules & {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}:
                package = module.rpartition(".")[0]
                is_inside = f"{own_package}.".startswith(f"{package}.")
                # An import inside a function defers a slow optional library, which the `__init__` must not load.
                is_deferred = node not in tree.body
                if not (is_inside or is_deferred or package in IMPORTED_BY_MODULE or PUMP_MODELS.fullmatch(module)):
                    bypasses.append(f"{path}: {module}")
    assert bypasses == []
