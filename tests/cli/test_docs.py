"""The tutorial and the reference pages say what the commands do."""

import doctest
import re
import shlex
import shutil
from pathlib import Path

import pytest

from fvsmp.cli import COMMANDS

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page):
    """Each fenced block as (the prose before it, its language, its text)."""
    return re.findall(r"(.*?)```(\w+)\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


def shows(printed, quoted):
    """Whether a printed line starts with the quoted words, with numbers rounded as they are quoted."""

    def agrees(word, wanted):
        if not (re.fullmatch(r"\d+\.\d+", wanted) and re.fullmatch(r"\d+\.\d+", word)):
            return word == wanted
        return f"{float(word):.{len(wanted.split('.')[1])}f}" == wanted

    lines = [line.split() for line in printed.splitlines() if len(line.split()) >= len(quoted.split())]
    return any(all(map(agrees, line, quoted.split())) for line in lines)


def test_the_tutorial_runs_and_prints_what_it_quotes(command):
    printed = ""
    for prose, language, text in blocks("tutorial.md"):
        if language == "toml":
            Path(re.findall(r"Save this as `(.*?)`", prose)[0]).write_text(text)
        elif language == "python":
            exec(text, {})
        elif language == "text":
            assert all(shows(printed, line) for line in text.splitlines()), printed
        else:
            done = [command(*shlex.split(line)[1:]) for line in text.splitlines()]
            assert [(each.code, each.err) for each in done if each.code or "warning" in each.err] == []
            printed = "".join(each.out for each in done)
    assert all(Path(name).stat().st_size > 1000 for name in ("ages.png", "convergence.png", "service.html"))


@pytest.mark.parametrize("page", ["result-files.md", "batches.md"])
def test_the_python_examples_run(command, page):
    command("new", "pump.toml")
    assert command("run", "pump.toml").code == 0
    assert command("sweep", "pump.toml", "--vary", "repair_time=4,8", "--vary", "life=500:2000:2").code == 0
    examples = [text for _, language, text in blocks(page) if language == "python"]
    assert examples
    for example in examples:
        exec(example, {})


@pytest.mark.parametrize("name", COMMANDS)
def test_the_reference_names_every_option(command, name):
    reference = (DOCS / "commands.md").read_text(encoding="utf-8")
    sections = dict(re.findall(r"^## fvsmp (\w+)\n(.*?)(?=^## |\Z)", reference, re.DOTALL | re.MULTILINE))
    section = sections[name] + (sections["run"] if name == "sweep" else "")
    options = set(re.findall(r"--[a-z-]+", command(name, "--help").out)) - {"--help", "--set"}
    assert {option for option in options if option not in section} == set()


@pytest.mark.parametrize("page", ["fitting.md", "decisions.md"])
def test_a_page_runs_and_prints_what_it_quotes(command, page):
    shutil.copytree(DOCS.parent / "cases", "cases")
    for prose, language, text in blocks(page):
        if language == "sh":
            done = [command(*shlex.split(line)[1:]) for line in text.splitlines()]
            assert [each.err for each in done if each.code or "warning" in each.err] == []
        elif language == "text":
            assert all(shows(done[0].out, line) for line in text.splitlines()), done[0].out
        elif language == "pycon":
            examples = doctest.DocTestParser().get_doctest(text, {}, page, None, 0)
            assert doctest.DocTestRunner(verbose=False).run(examples).failed == 0
        elif saved := re.findall(r"Save this as `(.*?)`", prose):
            Path(saved[0]).write_text(text)
        else:
            quoted = Path("cases/pump-log.csv" if language == "csv" else "pump-log.toml")
            assert set(text.splitlines()) <= set(quoted.read_text().splitlines())
