"""What a release offered keeps working. The JSON file is its `surface`, with its case keys added."""

import json
from pathlib import Path

import pytest
from surface import surface

from fvsmp import laws
from fvsmp.files.cases import schema
from fvsmp.files.formulas import functions

RELEASED = json.loads(Path(__file__).with_name("released-0.1.0.json").read_text())
NOW = surface()


def serves(now, released):
    """Whether each call of the released parameters means the same. Optional ones may have been added."""

    def positional(parameters):
        return [own for own in parameters if own[0] not in ":*"]

    def named(parameters):
        return {"**" if own.startswith("**") else own for own in parameters}

    added = named(now) - named(released)
    in_order = positional(now)[: len(positional(released))] == positional(released)
    return in_order and named(released) <= named(now) and all("=" in own or own[0] == "*" for own in added)


def test_the_comparison_tells_a_break_from_an_addition():
    assert serves(["a", "b=1", "c=2", ":d=3"], ["a", "b=1"])
    assert not any(
        serves(now, ["a", "b=1"]) for now in (["a"], ["a", "b=2"], ["a", "c=0", "b=1"], ["a", "b=1", ":c"])
    )


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_a_function_or_class_takes_what_it_took(name):
    assert serves(NOW["signatures"][name], RELEASED["signatures"][name]), NOW["signatures"][name]


@pytest.mark.parametrize("name", RELEASED["members"])
def test_a_class_keeps_its_members(name):
    now = NOW["members"][name]
    for member, parameters in RELEASED["members"][name].items():
        assert member in now
        assert parameters is None or serves(now[member], parameters), (member, now[member])


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_command_keeps_its_flags(command):
    now = NOW["flags"][command]
    assert RELEASED["flags"][command].items() <= now.items()
    assert not [
        flag for flag in now.keys() - RELEASED["flags"][command].keys() if "required=True" in now[flag]
    ]


def test_a_case_file_keeps_its_keys_and_functions():
    for table, keys in RELEASED["keys"].items():
        assert set(keys) <= set(getattr(schema, table))
    known = {*laws.BY_NAME, *functions.ELEMENTWISE, *functions.RANGES, *functions.CONSTANTS}
    assert set(RELEASED["formulas"]) <= known
