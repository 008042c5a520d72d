from pathlib import Path

import pytest

import fvsmp as fv

SOURCES = {
    "matrix": ({"m.csv": ";0;1\n0;;0,1\n1;weibull(2, 3);"}, 'initial = "0"\ndown = ["1"]', ["--down", "1"]),
    "PRISM": (
        {
            "m.tra": "4 3\n0 1 1/3\n1 0 2\n2 2 1",
            "m.lab": '0="init" 1="not bad"\n1: 0 1',
            "m.sta": "(x)\n0:(5)\n1:(6)\n2:(7)\n3:(8)",
            "m.trew": "4 1\n0 1 2.5",
        },
        'up = "not bad"',
        ["--up", "not bad"],
    ),
    "discrete": (
        {"m.tra": "dtmc\n0 0 0.1\n0 1 0.9\n1 0 1"},
        'initial = "1"\ndown = []\ntime = "discrete"',
        ["--initial", "1"],
    ),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_the_case_written_holds_the_same_model(command, kind):
    files, placing, options = SOURCES[kind]
    for name, text in files.items():
        Path(name).write_text(text)
    source = next(iter(files))
    Path("direct.toml").write_text(f'[model]\nsource = "{source}"\n{placing}')
    direct = fv.load_case("direct.toml").model
    assert command("convert", source, *options).code == 0
    assert command("convert", source, *options, "--out", "-").out == Path("m.toml").read_text()
    for name in files:
        Path(name).unlink()
    assert fv.load_case("m.toml").model == direct


def test_what_the_source_does_not_say_is_pointed_out(command):
    Path("m.csv").write_text("from,to,rate\nup,down,2*lambda")
    done = command("convert", "m.csv")
    assert done.code == 0
    assert all(word in done.err for word in ('"initial"', '"down"', "lambda"))
    with pytest.raises(fv.InputError, match=r'"lambda".*give it a value'):
        fv.load_case("m.toml")
    assert fv.load_case("m.toml", **{"lambda": 2}).model.transitions[0].law == fv.exponential(4)


def test_a_warning_advises_flags(command):
    Path("m.csv").write_text("from,to,value\na,b,2")
    assert 'Set --values "mean times"' in command("convert", "m.csv").err


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("a,b,1", [], "exists already"),
        ("a,b,1", ["--down", "c", "--out", "new.toml"], 'unknown state "c"'),
        ('a,b,"1,500"', ["--out", "new.toml"], 'say which with --decimal "," or --decimal "."'),
        ("from,to,rate\na,b,1/hour\nb,a,2/year", ["--out", "new.toml"], 'set --time-unit "h"'),
        ("from,to,law\na,b,fixed(1)\nb,a,fixed(-1)", ["--out", "new.toml"], "m.csv: line 3"),
    ],
)
def test_a_refusal_writes_nothing(command, scratch, text, options, cause):
    Path("m.csv").write_text(text)
    Path("m.toml").write_text("mine")
    done = command("convert", "m.csv", *options)
    assert done.code == 2
    assert cause in done.err
    assert sorted(path.read_text() for path in scratch.iterdir()) == sorted([text, "mine"])
