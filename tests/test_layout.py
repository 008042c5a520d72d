"""Imports point only down the layers of docs/architecture.md."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "fvsmp"
LAYERS = [
    ("__init__", "__main__"),
    ("cli",),
    ("plots",),
    ("studies",),
    ("files",),
    ("solution", "case", "crosscheck", "description"),
    ("measures",),
    ("simulation",),
    ("solver",),
    ("model",),
    ("laws",),
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}


def imported(path):
    """The parts of the package that a file imports."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "fvsmp":
            yield from node.module.split(".")[1:2] or [alias.name for alias in node.names]


@pytest.mark.parametrize(
    "part", sorted({path.stem for path in PACKAGE.iterdir() if path.stem not in ("__pycache__", "py")})
)
def test_a_part_imports_only_from_its_own_layer_or_below(part):
    paths = [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]
    used = {name for path in paths for name in imported(path)}
    assert {name for name in used if DEPTH.get(name, len(LAYERS)) < DEPTH.get(part, len(LAYERS))} == set()
    if part == "simulation":
        assert "solver" not in used
