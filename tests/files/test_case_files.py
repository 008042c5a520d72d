import pickle
import random
import re
from pathlib import Path

import numpy as np
import pytest

import fvsmp as fv
from fvsmp.files.cases.reading import read_case, source_from_text

PUMP = """\
title = "Pompe usée"

[parameters]
mean = "2 * half"
half = 4
share = 0.75

[model]
initial = { up = "share", down = "1 - share" }
initial_age = { up = "uniform(0, half)" }
down = "out"
labels = { out = ["down", "scrap"] }
transitions = [
  { from = "up", to = { down = "share", scrap = "1 - share" }, after = "weibull(shape=2, mean=mean)" },
  { from = "down", to = "up", rate = "1 / half", keep_age = false },
]

[rewards.cost]
states = { down = "10 * half" }
transitions = [{ from = "up", to = "scrap", value = 7 }]

[solve]
tolerance = "10^-4"
snapshots = [1, "mean"]

[[measures]]
name = "availability"
t = "linspace(0, mean, 3)"

[[measures]]
name = "reward"
reward = "cost"
t = "inf"
initial = "down"
"""


def pump(half=4, share=0.75):
    transitions = [
        fv.Transition("up", {"down": share, "scrap": 1 - share}, fv.weibull(2, mean=2 * half)),
        fv.Transition("down", "up", rate=1 / half),
    ]
    return fv.Model(
        transitions,
        initial={"up": share, "down": 1 - share},
        initial_age={"up": fv.uniform(0, half)},
        down=["down", "scrap"],
        rewards={"cost": fv.Reward({"down": 10 * half}, {("up", "scrap"): 7})},
    )


def written(text, name="pump.toml", encoding="utf-8"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(text.encode(encoding))
    return name


pytestmark = pytest.mark.usefixtures("scratch")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_gives_the_model_that_python_does(encoding):
    case = fv.load_case(written(PUMP.replace("\n", "\r\n"), encoding=encoding))
    assert case.model == pump()
    assert (case.name, case.title, case.text) == ("pump", "Pompe usée", PUMP)
    assert (case.settings.tolerance, case.snapshots) == (pytest.approx(1e-4), (1, 8))
    assert [dict(measure.args) for measure in case.measures] == [
        {"t": [0, 4, 8]},
        {"reward": "cost", "t": np.inf, "initial": "down"},
    ]


def test_parameters_are_replaced_by_numbers_or_formulas():
    source = read_case(written(PUMP))
    case = source.case({"half": np.int64(8), "share": "4 / half"})
    assert case.model == pump(8, 0.5)
    assert case.parameters == {"mean": 16, "half": 8, "share": 0.5}
    assert source.case().model == pump()
    with pytest.raises(fv.InputError, match=r'unknown parameter "halve". Did you mean "half"'):
        source.case({"halve": 1})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "weibull",
            "wiebull",
            'pump.toml, transition 1 (up -> down, scrap): unknown law or function "wiebull". '
            'Did you mean "weibull"?',
        ),
        ('"1 / half"', "-1", "pump.toml, transition 2 (down -> up): rate must be zero or positive, got -1"),
        ("tolerance", "tolerence", 'pump.toml: [solve]: unknown key "tolerence". Did you mean "tolerance"?'),
        ('"10^-4"', "1e-17", "below what double precision can give"),
        ('tolerance = "10^-4"', "steps = 1e12", "steps = 1e+12 exceeds the limit"),
        ('tolerance = "10^-4"', "scheme = []", "unknown scheme"),
        ('down = "out"', "horizon = 5", 'the key "horizon" belongs under [solve]'),
        ('"out"', '"owt"', 'down: unknown label or state "owt". Did you mean "out"?'),
        ("weibull(shape=2, mean=mean)", "deterministic(5)", 'Did you mean "fixed"?'),
        ('t = "inf"', 't = "inf"\nexpected = nan', "expected must be a number"),
        ("after =", "law =", 'Did you mean "after"?'),
        ("after =", "rate =", 'give a law as "after"'),
        ("rate =", "after =", '"after" takes a law, got 0.25'),
        ('{ from = "down", to', "{ to", 'transition 2: "from" is missing'),
        ("initial = { up", "# { up", '"initial" is missing'),
        ("half = 4", 'half = "mean / 2"', "cycle"),
        ("half = 4", 'half = "9**9**9**9"', 'parameter "half": in "9**9**9**9"'),
        ("half = 4", "half = 4,5", "Write decimals with a point"),
        ("half = 4", "half = 8/2", "stand in quotes"),
        ("half = 4", "half = 2024-01-01", "expected a number"),
        ("half = 4", "half =\u00a04", "no-break spaces"),
        ('"out"', "“out”", "straight quotes"),
        ("linspace(0,", "linspace(-1,", "measure 1 (availability)"),
        ('"availability"', '"availibility"', 'Did you mean "availability"?'),
        ('reward = "cost"', 'reward = "cost"\nself = 1', "self"),
        ("value = 7 }", 'value = 7 }, { from = "up", to = "scrap", value = 1 }', "has a value already"),
        ("[model]", '[model]\nsource = "a.csv"', 'exactly one of "transitions" and "source"'),
        ("[model]", '[model]\nsheet = "Q"', 'describes a "source"'),
        pytest.param("half = 4", "half = " + "[" * 2000 + "]" * 2000, "nested deeper", id="lists"),
        pytest.param("half = 4", "a." * 9999 + "a = 1", "nested deeper", id="keys"),
        pytest.param("half = 4", "half = " + "9" * 9999, "not valid TOML", id="digits"),
    ],
)
def test_an_error_names_the_file_the_place_and_the_cause(old, new, message):
    assert old in PUMP
    with pytest.raises(fv.InputError) as refusal:
        fv.load_case(written(PUMP.replace(old, new, 1)))
    assert str(refusal.value).startswith("pump.toml")
    assert message in str(refusal.value)


IMPORTING = """
parameters = { life = "exponential(1)" }
[model]
source = "data/unit.csv"
initial = "работа"
up = ["работа"]
"""


def test_a_source_carries_its_files_to_another_machine(scratch):
    written("работа,down,life\ndown,работа,empirical(column('log.csv') / 60)", "data/unit.csv", "cp1251")
    written("minutes\n30\n120", "log.csv")
    parcel = pickle.dumps(read_case(written(IMPORTING)))
    for path in [*scratch.rglob("*.csv"), scratch / "pump.toml"]:
        path.unlink()
    model = pickle.loads(parcel).case({"life": "fixed(3)"}).model
    assert [transition.law for transition in model.transitions] == [fv.fixed(3), fv.empirical([0.5, 2])]


def test_a_fault_in_a_source_names_its_line():
    written("from,to,law\nработа,down,1\ndown,работа,gama(2, 1)", "data/unit.csv")
    with pytest.raises(fv.InputError, match=r'pump.toml: data/unit.csv: line 3 \(down -> работа\).*"gamma"'):
        fv.load_case(written(IMPORTING))


def test_labels_and_valuations_stand_for_states():
    written("3 2\n0 1 2\n1 2 4", "m.tra")
    written('0="init" 1="bad"\n1: 0\n2: 1', "m.lab")
    written("(n,on)\n0:(2,true)\n1:(1,true)\n2:(0,false)", "m.sta")
    text = '[model]\nsource = "m.tra"\ndown = "bad"\n[[measures]]\nname = "mttf"\n'
    assert fv.load_case(written(text)).run().results[0].estimate.value == pytest.approx(0.25)
    case = fv.load_case(written(text + 'initial = "(2, true)"\ndown = ["init", "bad"]'))
    assert case.run().results[0].estimate.value == pytest.approx(0.5)


def test_text_from_a_result_file_runs_no_code_and_reads_no_file():
    assert source_from_text(PUMP, "pump").case().model == pump()
    written("работа,down,1", "data/unit.csv")
    for text, cause in [("import os", "not valid TOML"), (IMPORTING, "only the case's own text")]:
        with pytest.raises(fv.InputError, match=cause):
            source_from_text(text, "pump.py")


PROGRAM = """\
import fvsmp as fv

def case(stages=2, mean=4.0, name="worn", aged=False):
    print("building")
    law = fv.erlang(len(range(stages)), mean=mean)
    return fv.Case(fv.Model([fv.Transition("new", name, law)], "new", [name], initial_age=int(aged)))
"""


def test_a_python_case_has_the_parameters_of_its_function(capsys):
    source = pickle.loads(pickle.dumps(read_case(written(PROGRAM, "unit.py"))))
    assert source.parameters == {"stages": 2, "mean": 4.0, "name": "worn", "aged": False}
    case = source.case({"stages": "6 / 2", "mean": "2 * stages", "name": "old", "aged": "true"})
    assert case.model == fv.Model(
        [fv.Transition("new", "old", fv.erlang(3, mean=6))], "new", ["old"], initial_age=1
    )
    assert (case.name, case.text, case.parameters["mean"]) == ("unit", PROGRAM, 6)
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PROGRAM.replace("4.0", "-4"), "line 5: mean must be positive"),
        (PROGRAM.replace("fv.erlang", "erlang"), "line 5: NameError"),
        (PROGRAM.replace("False):", "False)"), "line 3: not valid Python"),
        (PROGRAM.replace("stages=2", "stages"), "needs a default"),
        ("raise SystemExit(0)", "line 1: SystemExit"),
        ("model = 1", 'must define "case"'),
        ("def case(): pass", "must return"),
    ],
)
def test_a_faulty_python_case(text, message):
    with pytest.raises(fv.InputError, match=f"^unit.py.*{message}"):
        fv.load_case(written(text, "unit.py"))


ODD = [
    "0",
    "-1",
    "1e308",
    "nan",
    "inf",
    "true",
    "[]",
    "{}",
    '""',
    '"age"',
    "[[1]]",
    '"fixed(0)"',
    '"up"',
    "0.5",
]


@pytest.mark.filterwarnings("ignore::fvsmp.errors.AccuracyWarning")
def test_a_mutated_case_solves_or_is_refused():
    draw, solved, refused = random.Random(3), 0, 0
    values = [m.span(1) for m in re.finditer(r'= ("[^"]*"|[\d.]+|false|\[[^]{]*\]|\{[^{}]*\})', PUMP)]
    numbers = [m.span() for m in re.finditer(r"\d+", PUMP)]
    for _ in range(300):
        cut = draw.randrange(len(PUMP))
        (start, stop), new = draw.choice(
            [(draw.choice(values), draw.choice(ODD)), (draw.choice(numbers), "3"), ((cut, cut + 1), "")]
        )
        try:
            outcome = source_from_text(PUMP[:start] + new + PUMP[stop:], "pump").case().run()
        except fv.InputError:
            refused += 1
            continue
        solved += 1
        availability = np.asarray(outcome.results[0].estimate.value)
        assert ((availability >= 0) & (availability <= 1)).all()
    assert min(solved, refused) > 30


NEIGHBOURLY = """\
import fvsmp as fv
import plantdata

def case(unused=0):
    from parts.pump import WAIT
    return fv.Case(fv.Model([fv.Transition(0, 1, fv.fixed(plantdata.LIFE + WAIT))], 0, [1]))
"""


def test_each_python_case_has_its_own_neighbours():
    for folder, life in (("A", 10), ("B", 20)):
        written(NEIGHBOURLY, f"{folder}/unit.py")
        written(f"LIFE = {life}", f"{folder}/plantdata.py")
        Path(folder, "parts").mkdir()
        written(f"WAIT = {life / 10}", f"{folder}/parts/pump.py")
    sources = [read_case("A/unit.py"), read_case("B/unit.py")]
    lives = [source.case().model.transitions[0].law.mean for source in 2 * sources]
    assert lives == [11, 22, 11, 22]
    written("import fvsmp, plantdata\ncase = fvsmp.load_case('B/unit.py')", "A/other.py")
    assert fv.load_case("A/other.py").model.transitions[0].law.mean == 22
