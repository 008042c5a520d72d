"""PRISM's and Storm's files, on one small chain whose state 2 absorbs."""

import re
from pathlib import Path

import pytest

import fvsmp as fv

RATES = {("0", "1"): 0.25, ("1", "0"): 10, ("1", "2"): 0.5}
LABELS = {"init": ["0"], "deadlock": ["2"], "up": ["0", "1"]}
REWARDS = {"cost": {"states": {"1": 3}, "transitions": [{"from": "0", "to": "1", "value": 7}]}}

TRA = "# Transitions (CTMC)\n3 4\n0 1 0.25\n1 0 10\n1 2 0.5\n2 2 1\n"
LAB = '# Labels\n0="init" 1="deadlock" 2="up"\n0: 0 2\n1: 2\n2: 1\n'
STA = "# States\n(n,busy)\n0:(2,false)\n1:(1,true)\n2:(0,true)\n"
SREW = '# Reward structure "cost"\n# State rewards\n3 1\n1 3\n'
TREW = '# Reward structure: "cost"\n# Transition rewards\n3 2\n0 1 7\n2 2 9\n'
STORM_LAB = "#DECLARATION\ninit deadlock up\n#END\n0 init up\n1 up\n2 deadlock\n"
DRN = """// Exported by storm
@type: CTMC
@value_type: double
@parameters

@reward_models
cost
@nr_states
3
@nr_choices
3
@model
state 0 !0.25 [0] init "up"
//[n=2]
\taction fail [7]
\t\t1 : 0.25
state 1 !10.5 [3] up
\taction __NOLABEL__ [0]
\t\t0 : 10
\t\t2 : 1/2
state 2 !1 [0] deadlock
\taction 0 [9]
\t\t2 : 1
"""


@pytest.mark.parametrize(
    "text",
    [
        TRA,
        TRA.split("\n", 1)[1],
        TRA.replace("0.25", "1/4 fail").replace(" 10", " 1.0E1 [mend]"),
        TRA.replace("\n", " \r\n\r\n").replace("1 0", "1\t0").encode("utf-16"),
        "3 4\n0 1/4:1\n1 10:0:mend 0.5:2\n2 1:2\n",
        "3 3\n0 0.25:1\n1 10:0 0.5:2\n2\n",
        "cTmC\n0 1 0.25\n1 0 10\n1 2 0.5\n2 2 1\n",
    ],
)
def test_every_form_of_transitions(read, rates, text):
    chain = read({".tra": text})
    assert (chain.states, rates(chain)) == (["0", "1", "2"], RATES)


@pytest.mark.parametrize(
    "files",
    [
        {".tra": TRA, ".lab": LAB, ".sta": STA, ".srew": SREW, ".trew": TREW},
        {".tra": TRA, ".lab": STORM_LAB, "1.srew": SREW, "1.trew": TREW.replace("0 1 7", "0 7:1")},
        {".pexp": "\n".join([STA, TRA, SREW, TREW, LAB])},
        {".drn": DRN},
        {".txt": DRN.replace("@nr_choices\n3\n", "").replace("\t", "  ")},
        {".drn": DRN.replace("@reward", "@placeholders\n$0 : 0.25\n@reward").replace("1 : 0.25", "1 : $0")},
    ],
)
def test_labels_and_rewards(read, rates, files):
    chain = read(files)
    assert (rates(chain), chain.labels, chain.rewards) == (RATES, LABELS, REWARDS)


def test_labels_from_another_file(read):
    assert read({".tra": TRA, ".lab": "unused", "-new.txt": LAB}, labels="model-new.txt").labels == LABELS


def test_rewards_without_a_name_are_numbered_like_their_files(read):
    chain = read({".tra": TRA, ".srew": "3 1\n0 1", "1.srew": "3 1\n0 2", "2.srew": "9 0", "2.tra": TRA})
    assert {name: own["states"] for name, own in chain.rewards.items()} == {
        "reward": {"0": 1},
        "reward1": {"0": 2},
    }


def test_parallel_transitions_earn_their_mean_reward(read):
    chain = read({".tra": "2 2\n0 1 1 a\n0 1 3 b", ".trew": "2 2\n0 1 8\n0 1 4"})
    assert [row["rate"] for row in chain.transitions] == [1, 3]
    assert chain.rewards["reward"]["transitions"] == [{"from": "0", "to": "1", "value": 5}]


def test_a_loop_of_the_model_itself_still_earns(read, rates):
    chain = read({".tra": "2 3\n0 0 5\n0 1 1\n1 1 2", ".trew": "2 2\n0 0 1\n1 1 3"})
    assert rates(chain) == {("0", "0"): 5, ("0", "1"): 1}
    assert chain.rewards["reward"] == {
        "states": {"1": 6},
        "transitions": [{"from": "0", "to": "0", "value": 1}],
    }


def test_a_parametric_model_keeps_its_formulas(read, rates):
    text = DRN.replace("@parameters\n", "@parameters\nmu").replace("0 : 10", "0 : (2 * mu)/(1)")
    assert rates(read({".drn": text}))["1", "0"] == "(2 * mu)/(1)"


@pytest.mark.parametrize("header", ["# Transitions (DTMC)\n2 3", "2 3", "dtmc"])
def test_a_chain_in_discrete_time_must_be_asked_for(read, header):
    files = {".tra": f"{header}\n0 0 0.75\n0 1 0.25\n1 1 1\n"}
    assert read(files, time="discrete").transitions == [
        {"from": "0", "to": {"0": 0.75, "1": 0.25}, "after": "fixed(1)"}
    ]
    with pytest.raises(fv.InputError, match="probabilities, where rates are expected"):
        read(files)


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({".tra": "2 3 4\n0 0 1 1"}, r"decision process \(MDP\)"),
        ({".tra": "2 3 4 2\n0 0 1 1 0"}, r"decision process \(POMDP\)"),
        ({".tra": "# Transitions (MDP)\n2 3 4"}, "decision process"),
        ({".tra": "mdp\n0 0 1 1"}, "decision process"),
        ({".drn": DRN.replace("CTMC", "Markov Automaton")}, "decision process"),
        ({".drn": DRN.replace("\t\t2 : 1/2", "\taction 1 [0]")}, "decision process"),
        ({".tra": TRA.replace("CTMC", "IDTMC")}, "cannot be read"),
        ({".tra": TRA.replace("2 2 1\n", "")}, "announces 4 transitions, but 3 follow"),
        ({".tra": TRA.replace("1 2 0.5", "1 3 0.5")}, "line 5: there is no state 3"),
        ({".tra": TRA.replace("0.5", "-0.5")}, "negative"),
        ({".tra": TRA.replace("0.5", "NaN")}, "finite number"),
        ({".tra": TRA.replace("0.5", "1/0")}, "finite number"),
        ({".tra": TRA.replace("0.5", "0 5")}, "from to value"),
        ({".tra": "1000000000000 1\n0 1 2"}, "states exceed the limit"),
        ({".tra": "ctmc\n0 1000000000000 2"}, "states exceed the limit"),
        ({".tra": "# Transitions (CTMC)\n"}, "no transitions"),
        ({".tra": TRA, ".lab": LAB + "1: 7"}, 'model.lab: line 6: the label "7" is not declared'),
        ({".tra": TRA, ".lab": "#DECLARATION\ninit"}, "no #END"),
        ({".tra": TRA, ".srew": SREW.replace("3 1", "4 1")}, "the model's 3 states"),
        ({".tra": TRA, ".trew": TREW.replace("0 1 7", "0 2 7")}, "match no transition"),
        ({".tra": TRA, ".srew": SREW, "1.srew": SREW}, "given twice"),
        ({".drn": DRN[: DRN.index("state 2")]}, "cut short"),
        ({".drn": DRN[: DRN.index("\t\t2 : 1\n")]}, "exit rate 1"),
        ({".drn": DRN.replace("1 : 0.25", "1 : 1")}, "probabilities, where rates"),
        ({".drn": DRN.replace("[3]", "[3, 4]")}, "2 rewards for 1"),
        ({".drn": DRN.replace("@type: CTMC", "")}, "@type is missing"),
        ({".sm": "ctmc\nmodule m"}, "export it"),
        ({".lab": LAB}, "goes with a .tra"),
    ],
)
def test_a_bad_export_is_refused(read, files, cause):
    with pytest.raises(fv.InputError, match=cause):
        read(files)


TWO_ACTIONS = "2 3\n0 1 1 shock\n0 1 3 wear\n1 0 2\n"


def test_a_reward_that_either_action_may_earn_is_left_out(read, tmp_path):
    chain = read({".tra": TWO_ACTIONS, ".trew": "2 1\n0 1 8"})
    assert chain.rewards == {}
    assert "actions shock, wear" in chain.warnings[0]
    path = tmp_path / "case.toml"
    path.write_text(
        '[model]\nsource = "model.tra"\ninitial = 0\ndown = [1]\n'
        '[[measures]]\nname = "steady_reward"\nreward = "reward"'
    )
    with pytest.raises(fv.InputError, match="any of the actions"):
        fv.load_case(path)


def test_a_reward_may_name_its_action(read):
    chain = read({".tra": TWO_ACTIONS, ".trew": "2 1\n0 1 8 shock"})
    assert chain.rewards["reward"]["transitions"] == [{"from": "0", "to": "1", "value": 2}]


def test_rewards_may_follow_the_labels(read):
    chain = read({".drn": DRN.replace("[3] up", "up [3]")})
    assert (chain.labels, chain.rewards) == (LABELS, REWARDS)


@pytest.mark.parametrize(("names", "cost"), [(" cost ", 5), (" cost", 5), ("cost  ", 3)])
def test_a_reward_model_may_have_no_name(read, names, cost):
    text = (
        re.sub(r"\[(\d)\]", r"[\1, 0]", DRN).replace("[3, 0]", "[3, 5]").replace("\ncost\n", f"\n{names}\n")
    )
    rewards = read({".drn": text}).rewards
    assert (rewards["cost"]["states"], rewards["reward"]["states"]) == ({"1": cost}, {"1": 8 - cost})


PARAMETRIC = """@type: DTMC
@parameters
p
@placeholders
$0 : (10 * (p))/(1)
@reward_models
cost
@nr_states
2
@model
state 0 [$0] init
\taction 0 [0]
\t\t0 : (-1)*p+1
\t\t1 : p
state 1 [0] failed
\taction 0 [2*p]
\t\t0 : 1
"""


def test_probabilities_and_rewards_may_hold_parameters(command):
    Path("m.drn").write_text(PARAMETRIC)
    Path("direct.toml").write_text(
        'parameters = { p = 0.25 }\n[model]\nsource = "m.drn"\ndown = "failed"\ntime = "discrete"'
    )
    model = fv.load_case("direct.toml").model
    assert fv.solve(model).mttf() == pytest.approx(4)
    assert model.rewards["cost"] == fv.Reward({"0": 2.5}, {("1", "0"): 0.5})
    assert command("convert", "m.drn", "--down", "failed").code == 0
    assert fv.load_case("m.toml", p=0.25).model == model


WITH_H = """@type: CTMC
@parameters
h
@nr_states
2
@model
state 0 !(2 * (h))/(1) init
\taction 0
\t\t1 : (2 * (h))/(1)
state 1 !1 failed
\taction 0
\t\t1 : 1
"""


def test_an_exit_rate_may_be_a_formula_with_spaces(read, rates):
    chain = read({".drn": WITH_H}, parameters=["h"], time_unit="h")
    assert rates(chain) == {("0", "1"): "(2 * (h))/(1)"}
    assert chain.labels == {"init": ["0"], "failed": ["1"]}


def test_a_parameter_does_not_pass_for_a_unit(read):
    with pytest.raises(fv.InputError, match='parameter "h"'):
        read({".drn": WITH_H}, time_unit="h")
