"""Misspelt states are told, once, and ordinary models are left alone."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import fvsmp as fv

MISSPELT = [('to = "up"', 'to = "upp"')]
TOLD = 'nothing leaves the state "upp". Is it a misspelling of "up"?'


def told_by(function, *args, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*args, **keywords)
    assert all(one.filename == __file__ for one in caught)
    return [str(one.message) for one in caught]


def model_of(arrows, down):
    pairs = [arrow.split(">") for arrow in arrows.split(",")]
    return fv.Model([fv.Transition(*pair, rate=1) for pair in pairs], pairs[0][0], [down])


@pytest.mark.parametrize(
    ("arrows", "down", "wrong", "right"),
    [
        ("up>down,down>upp", "down", "upp", "up"),
        ("up>down,down>Up", "down", "Up", "up"),
        ("up>down,down>up ", "down", "up ", "up"),
        ("up>dwon,down>up", "down", "dwon", "down"),
        ("up>down,donw>up", "down", "donw", "down"),
        ("working>repair,repair>workng", "repair", "workng", "working"),
        ("in use>repair,repair>in_use", "repair", "in_use", "in use"),
        ("pump 1>pump 2,pump 2>repair,repair>pmup 1", "repair", "pmup 1", "pump 1"),
    ],
)
def test_a_misspelt_state_is_told(arrows, down, wrong, right):
    (told,) = told_by(fv.solve, model_of(arrows, down))
    assert f'"{wrong}". Is it a misspelling of "{right}"?' in told


@pytest.mark.parametrize(
    ("arrows", "down"),
    [
        ("up>down", "down"),
        ("up>down,up>safe", "down"),
        ("new>worn,worn>down,down>worn", "down"),
        ("stage1>stage2", "stage2"),
        ("stage 1>stage 10", "stage 10"),
        ("a>b", "b"),
        ("AB>A,A>B", "B"),
        ("Ab>ab", "ab"),
        ("ABC>AB,AB>A", "A"),
        ("pump_a>pump_b", "pump_b"),
        ("pumpA>pumpB", "pumpB"),
        ("pump>pump B", "pump B"),
        ("wear>wear'", "wear'"),
        ("UUUU>UUUD,UUUD>UUDD", "UUDD"),
        ("up>failed,up>failes", "failed"),
        ("safe>unsafe", "unsafe"),
    ],
)
def test_an_ordinary_model_is_left_alone(arrows, down):
    assert told_by(fv.solve, model_of(arrows, down)) == []


def test_no_example_is_told_off():
    for path in (Path(__file__).parents[2] / "cases").glob("*.toml"):
        assert told_by(fv.load_case, path) == []


@pytest.mark.parametrize("words", ["run", "check", "sweep --vary failure=1:20", "simulate --paths 100"])
def test_each_command_tells_it_once(command, unit_case, words):
    name, *options = words.split()
    done = command(name, unit_case(changes=MISSPELT), *options)
    assert done.code == 0 and done.err.count(f"warning: {TOLD}") == 1


def test_a_study_tells_it_once(unit_case):
    case = unit_case(changes=MISSPELT)
    assert told_by(fv.sweep, case, {"failure": range(1, 20)}) == [TOLD]
    assert told_by(fv.evaluate, case, [{"failure": 1}, {"failure": 2}]) == [TOLD]


def test_a_sweep_gives_the_warnings_of_the_readers(scratch):
    Path("unit.csv").write_text("from,to,rate,colour\nup,down,wear,3\ndown,up,4,5\n")
    Path("unit.toml").write_text(
        'parameters.wear = 1\nmodel = { source = "unit.csv", initial = "up", down = ["down"] }\n'
        'measures = [{ name = "mttf" }]'
    )
    (read,) = told_by(fv.load_case, "unit.toml")
    with ThreadPoolExecutor(1) as executor:
        assert told_by(fv.sweep, "unit.toml", {"wear": [1, 2]}, executor=executor) == [read]
