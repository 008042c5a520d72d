"""Every command that reads a source says how it read it."""

from pathlib import Path

import pytest

import fvsmp as fv

CASE = """
time_unit = "h"
parameters = { unused = 1 }
measures = [{ name = "unavailability", t = 10 }]
[model]
source = "plant.csv"
initial = "up"
down = ["down"]
"""
ACCOUNT = 'read plant.csv as a from/to list of mean times, converted from days to hours, under "MTTF (days)"'
WARNING = 'plant.csv: the column "Status" was ignored'


@pytest.fixture(autouse=True)
def plant(scratch):
    Path("plant.csv").write_text("from,to,MTTF (days),Status\nup,down,5,draft\ndown,up,0.5,final")
    Path("case.toml").write_text(CASE)


@pytest.mark.parametrize(
    "words",
    [
        ["run", "case.toml", "--json"],
        ["check", "case.toml"],
        ["sweep", "case.toml", "--vary", "unused=1,2"],
        ["report", "case.toml"],
        ["convert", "plant.csv", "--time-unit", "h"],
    ],
    ids=lambda words: words[0],
)
def test_a_command_says_how_it_read_a_source(command, words):
    done = command(*words)
    assert done.code == 0
    assert (done.err.count(ACCOUNT), done.err.count(f"warning: {WARNING}")) == (1, 1)
    assert "plant.csv as" not in done.out


def test_python_gets_the_warnings_only():
    with pytest.warns(UserWarning) as caught:
        fv.load_case("case.toml")
    assert [(str(own.message), own.filename) for own in caught] == [(WARNING, __file__)]


def test_a_sample_is_accounted_for(command):
    Path("plant.csv").write_text("from,to,law\nup,down,\"empirical(column('log.csv', 'days'))\"")
    Path("log.csv").write_text("days,status\n1,1\n4,0")
    done = command("run", "case.toml")
    assert 'a sample of 2 from the column "days", converted to hours' in done.err
    assert 'warning: log.csv: the column "status" was ignored' in done.err


def test_convert_has_a_flag_for_each_key(command):
    Path("plant.csv").write_text("from,to,low,high\nup,down,1,4\ndown,up,1,2")
    flags = ["--layout", "list", "--column", "high", "--values", "mean times", "--time-unit", "days"]
    assert command("convert", "plant.csv", *flags).code == 0
    case = fv.load_case("plant.toml")
    assert (case.time_unit, [own.law.mean for own in case.model.transitions]) == ("days", [4, 2])


@pytest.mark.parametrize(
    ("key", "cause"), [('layout = "matirx"', 'Did you mean "matrix"'), ('column = "MTTR"', "unknown column")]
)
def test_a_misspelt_choice(command, key, cause):
    Path("case.toml").write_text(CASE + key)
    done = command("run", "case.toml")
    assert done.code == 2
    assert cause in done.err


@pytest.mark.parametrize("name", ["converge", "sensitivity"])
def test_a_table_does_not_replace_a_file_that_the_case_reads(command, name):
    done = command(name, "case.toml", "--csv", "plant.csv")
    assert done.code == 2 and "plant.csv is a file that the case reads" in done.err
