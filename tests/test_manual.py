"""Every command and example in the manual runs and gives what it quotes, and the references are complete."""

import re
import shlex

import manual
import pytest
from manual import PAGES, ROOT

import fvsmp as fv
from fvsmp import laws, limits
from fvsmp.cli import COMMANDS
from fvsmp.files.cases import schema
from fvsmp.files.formulas import functions

ALL_TEXT = "\n".join(path.read_text(encoding="utf-8") for path in PAGES)


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("path", [own for own in PAGES if manual.blocks(own)], ids=lambda path: path.name)
def test_a_page_can_be_followed(scratch, path):
    manual.Reader().follow(path)
    drawn = re.findall(r"(?:--plot|--diagram|savefig\() ?\"?(\w+\.png)", path.read_text(encoding="utf-8"))
    drawn = set(drawn) - {"work-precision.png"}
    assert {name for name in drawn if any(own.stat().st_size > 1000 for own in scratch.rglob(name))} == drawn


@pytest.mark.parametrize(
    "text",
    [
        "```sh\nfvsmp run nowhere.toml\n```",
        "```sh\nfvsmp --version\n```\n```text\nfvsmp 99\n```",
        "```pycon\n>>> 1 + 1\n3\n```",
        '```sh\npip install ".[nothing]"\n```',
    ],
)
def test_a_page_that_does_not_hold_is_noticed(scratch, text):
    (scratch / "page.md").write_text(text)
    with pytest.raises(AssertionError):
        manual.Reader().follow(scratch / "page.md")


@pytest.mark.parametrize("line", sorted(set(re.findall(r"`(python scripts/[^`]*)`", ALL_TEXT))))
def test_a_script_that_the_text_names_takes_its_options(scratch, line):
    _, script, *options = shlex.split(line)
    assert (ROOT / script).stem in manual.LONG_SCRIPTS
    manual.run_script([str(ROOT / script), *options])


@pytest.mark.parametrize("name", COMMANDS)
def test_the_options_of_a_command_are_in_its_reference_and_the_text_names_no_others(command, name):
    sections = dict(
        re.findall(r"^## fvsmp (\w+)\n(.*?)(?=^## |\Z)", page("commands.md"), re.DOTALL | re.MULTILINE)
    )
    section = sections[name] + (sections["run"] if name == "sweep" else "")
    options = set(re.findall(r"--[a-z-]+", command(name, "--help").out))
    assert {option for option in options - {"--help", "--set"} if option not in section} == set()
    assert set(re.findall(r"--[a-z-]+", " ".join(re.findall(rf"`fvsmp {name} [^`]*`", ALL_TEXT)))) <= options


def test_the_readme_shows_the_case_that_it_runs():
    (shown,) = (block.text for block in manual.blocks(ROOT / "README.md") if block.language == "toml")
    assert shown in (ROOT / "cases" / "two-of-three-pumps.toml").read_text(encoding="utf-8")


def test_the_python_reference_has_every_public_name():
    public = [name for name in fv.__all__ if name[0] != "_"] + [f"plots.{name}" for name in fv.plots.__all__]
    assert sorted(re.findall(r"^::: fvsmp\.(.*)", page("python.md"), re.MULTILINE)) == sorted(public)


def test_the_reference_names_every_key_law_and_function():
    quoted = set(re.findall(r"`\[?(\w+)", page("case-files.md")))
    callable_names = {name for name in functions.ELEMENTWISE if name.isalnum()} - {
        "if",
        "negative",
        "positive",
    }
    keys = {*schema.MODEL, *schema.TRANSITION, *schema.SOLVE, "units", "warnings"}
    assert {*keys, *laws.BY_NAME, *functions.RANGES, *callable_names} - quoted == set()


def test_the_page_on_plants_names_every_key():
    assert {*schema.SYSTEM, *schema.COMPONENT} - set(re.findall(r"`(\w+)", page("systems.md"))) == set()


def test_the_page_of_limits_states_them_all():
    rows = re.findall(r"\| (\S+) \| `([A-Z_]+)`", page("limits.md"))
    stated = {name: float(value.replace(",", "")) for value, name in rows}
    assert stated == {name: value for name, value in vars(limits).items() if name.isupper()}
