"""The rules of docs/architecture.md that a program can check."""

import ast
from collections import Counter
from itertools import pairwise
from pathlib import Path

import pytest

from fvsmp.jit import SHARED_SOURCES

PACKAGE = Path(__file__).parents[1] / "fvsmp"
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_text(encoding="utf-8"))
    for path in sorted(PACKAGE.rglob("*.py"))
}
LAYERS = [
    ("__init__", "__main__"),
    ("cli",),
    ("plots",),
    ("studies",),
    ("fitting",),
    ("files",),
    (
        "solution",
        "case",
        "asked",
        "results",
        "crosscheck",
        "description",
        "plant_description",
        "races",
        "safety",
    ),
    ("analyses", "systems"),
    ("measures", "simulation", "solver"),
    ("model",),
    ("laws",),
]
SOLVER_STEPS = [
    "clocks",
    "engine",
    "throughout",
    "interval",
    "embedded",
    "restarts",
    "core",
    "problem",
    "densities",
    "schemes",
    "spells",
    "kernels",
]
NUMERICAL = [
    name
    for name in MODULES
    if name.startswith(("solver.", "analyses.", "systems.")) or name == "approximation"
]


def imports(prefix):
    """The package's modules that those under `prefix` import."""
    for name, tree in MODULES.items():
        for node in ast.walk(tree) if f"{name}.".startswith(f"{prefix}.") else ():
            if isinstance(node, ast.ImportFrom) and f"{node.module}.".startswith("fvsmp."):
                yield from (f"{node.module}.{alias.name}".removeprefix("fvsmp.") for alias in node.names)


@pytest.mark.parametrize("part", sorted({name.split(".")[0] for name in MODULES}))
def test_a_part_imports_only_from_its_own_layer_or_below(part):
    depth = {name: number for number, names in enumerate(LAYERS) for name in names}
    used = {name.split(".")[0] for name in imports(part)}
    assert {name for name in used if depth.get(name, len(LAYERS)) < depth.get(part, len(LAYERS))} == set()


@pytest.mark.parametrize("part", ["measures", "simulation", "solver"])
def test_measures_and_the_two_ways_to_answer_them_are_independent(part):
    assert {name.split(".")[0] for name in imports(part)} & {"measures", "simulation", "solver"} <= {part}


@pytest.mark.parametrize("step", SOLVER_STEPS)
def test_a_step_of_the_solver_uses_only_earlier_ones(step):
    used = {name.split(".")[1] for name in imports(f"solver.{step}") if name.startswith("solver.")}
    assert used <= set(SOLVER_STEPS[SOLVER_STEPS.index(step) :])


@pytest.mark.parametrize("kernels", ["solver.kernels", "simulation.kernels"])
def test_the_cache_follows_all_that_kernels_use(kernels):
    folder = kernels if kernels.startswith("solver") else "simulation"
    outside = {name.split(".")[0] + ".py" for name in imports(kernels) if not name.startswith(folder)}
    assert outside <= set(SHARED_SOURCES)


def test_no_two_classes_share_a_name():
    classes = [node for tree in MODULES.values() for node in tree.body if isinstance(node, ast.ClassDef)]
    counts = Counter(node.name.lstrip("_") for node in classes)
    assert [name for name, count in counts.items() if count > 1] == []


def is_tuned(node):
    """Whether this is a number that someone chose, and not one of plain arithmetic."""
    if not isinstance(node, ast.Constant) or type(node.value) not in (int, float):
        return False
    return node.value not in (0, 0.5, 1, 2) if isinstance(node.value, float) else node.value > 32


@pytest.mark.parametrize("name", NUMERICAL)
def test_each_chosen_number_has_a_name_and_says_what_depends_on_it(name):
    tree = MODULES[name]
    bodies = [part for node in ast.walk(tree) if isinstance(node, ast.FunctionDef) for part in node.body]
    assert [node.lineno for part in bodies for node in ast.walk(part) if is_tuned(node)] == []
    waiting = []
    for node, following in pairwise([*tree.body, None]):
        if isinstance(node, ast.Assign) and any(map(is_tuned, ast.walk(node.value))):
            waiting.append(node.lineno)
        if isinstance(following, ast.Expr) and isinstance(following.value, ast.Constant):
            assert not waiting or following.value.value.startswith(("Error:", "Cost:", "Range:")), waiting
            waiting = []
    assert waiting == []


@pytest.mark.parametrize("name", NUMERICAL)
def test_nothing_outside_an_object_sets_its_fields(name):
    for node in ast.walk(MODULES[name]):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            assert ast.unparse(node.value) == "self", node.lineno
        assert not (isinstance(node, ast.Name) and node.id in ("vars", "setattr")), node.lineno


def test_a_kernel_returns_only_numbers():
    functions = [
        node for tree in MODULES.values() for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)
    ]
    kernels = [node for node in functions if "kernel" in map(ast.unparse, node.decorator_list)]
    named = {part.id for node in kernels for part in ast.walk(node.returns) if isinstance(part, ast.Name)}
    assert named == {"tuple", "int", "float", "bool"}
