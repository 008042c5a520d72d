"""The examples in the pages on models run and give what they quote, and the references are complete."""

import doctest
import re
import shlex
from pathlib import Path

import pytest

import fvsmp as fv
from fvsmp import laws, limits
from fvsmp.files.cases import schema
from fvsmp.files.formulas import functions

ROOT = Path(__file__).parents[1]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "name",
    [
        "case-files.md",
        "importing.md",
        "modelling.md",
        "systems.md",
        "measures.md",
        "interval-availability.md",
        "../README.md",
    ],
)
def test_the_examples_of_a_page(command, name):
    sessions = ""
    for prose, language, text in re.findall(r"(.*?)```(\w+)\n(.*?)```", page(name), re.DOTALL):
        if language in ("toml", "python"):
            path = Path("example.toml" if language == "toml" else "example.py")
            path.write_text(text, encoding="utf-8")
            for result in fv.load_case(path).run().results:
                assert result.measure.expected is not None
                assert result.estimate.converged and not result.missed, result
        elif language == "console":
            continue
        elif language == "sh":
            assert [command(*shlex.split(line)[1:]).code for line in text.splitlines()] == [0, 0]
        elif language == "pycon":
            sessions += text + "\n"
        else:
            Path(re.findall(r"`([\w.]+)`", prose)[-1]).write_text(text, encoding="utf-8")
    examples = doctest.DocTestParser().get_doctest(sessions, {}, name, name, 0)
    assert doctest.DocTestRunner(verbose=False).run(examples).failed == 0


def test_the_reference_names_every_key_law_and_function():
    quoted = set(re.findall(r"`\[?(\w+)", page("case-files.md")))
    callable_names = {name for name in functions.ELEMENTWISE if name.isalnum()} - {
        "if",
        "negative",
        "positive",
    }
    keys = {*schema.MODEL, *schema.TRANSITION, *schema.SOLVE}
    assert {*keys, *laws.BY_NAME, *functions.RANGES, *callable_names} - quoted == set()


def test_the_page_on_systems_names_every_key():
    assert {*schema.SYSTEM, *schema.COMPONENT} - set(re.findall(r"`(\w+)", page("systems.md"))) == set()


def test_the_page_of_limits_states_them_all():
    rows = re.findall(r"\| (\S+) \| `([A-Z_]+)`", page("limits.md"))
    stated = {name: float(value.replace(",", "")) for value, name in rows}
    assert stated == {name: value for name, value in vars(limits).items() if name.isupper()}
