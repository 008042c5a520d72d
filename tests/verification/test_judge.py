"""The judge tells a wrong value from a warned one, and prints a model that runs."""

import numpy as np
import pytest
from verification.clocks.kinds import CLOCK_ROUND
from verification.judge import judge, outcome
from verification.kinds import FIRST_WITH_CLOCKS, draw
from verification.measures import MEASURES
from verification.questions import Reference
from verification.witness import Answer, Outcome
from verify import script, table

from fvsmp.measures import catalogue


@pytest.mark.parametrize(
    ("name", "value", "error", "note", "truth", "expected"),
    [
        ("mttf", 1.0, 0.2, "", 1.1, Outcome.WITHIN),
        ("mttf", np.inf, 0.0, "", np.inf, Outcome.WITHIN),
        ("mttf", 1.0, 0.05, "", 1.1, Outcome.WRONG),
        ("mttf", np.inf, np.inf, "", 1.1, Outcome.WRONG),
        ("mttf", 1e60, 1.0, "", np.inf, Outcome.WRONG),
        ("mttf", 1.0, 0.2, "rough", 1.1, Outcome.WARNED_WITHIN),
        ("mttf", 1.0, 0.05, "rough", 1.1, Outcome.WARNED_OUTSIDE),
        ("mttf", np.nan, 0.0, "rough", 1.1, Outcome.WRONG),
        ("availability", 1 + 1e-15, 1e-9, "", 1.0, Outcome.WRONG),
        ("steady_probability", -1e-20, 1e-9, "", 0.0, Outcome.WRONG),
    ],
)
def test_the_outcome_of_a_value(name, value, error, note, truth, expected):
    answer = Answer(np.array([value]), np.array([error]), np.array([False]), note)
    assert outcome(name, answer, Reference(np.array([truth]), np.array([1e-11])), 0) is expected


def test_a_model_that_runs_out_of_time_is_counted_but_not_judged():
    verdict = judge(0, patience=0)
    assert {finding.outcome for finding in verdict.findings} == {Outcome.TOO_SLOW}
    assert "| phase-type | 1 | 0 |" in table([verdict])


def test_every_measure_has_a_reference():
    """Those that only systems have are judged by scripts/verify_systems.py."""
    assert set(MEASURES) == {name for name, own in catalogue.MEASURES.items() if not own.needs}


def test_a_printed_model_runs_and_the_table_counts_its_values():
    verdict, names = judge(0), {}
    exec(script(verdict), names)
    assert names["solution"].model is names["model"]
    judged = sum(not finding.identity for finding in verdict.findings)
    assert f"| phase-type | 1 | {judged} |" in table([verdict])


@pytest.mark.parametrize(
    ("value", "expected"),
    [(1.09, Outcome.SIMULATED_WITHIN), (1.19, Outcome.SIMULATED_NEAR), (1.21, Outcome.WRONG)],
)
def test_a_simulated_value_is_wrong_beyond_twice_its_error(value, expected):
    answer = Answer(
        np.array([value]), np.array([0.1]), np.array([False]), "this is a simulation of 100 paths"
    )
    assert outcome("mttf", answer, Reference(np.ones(1), np.zeros(1)), 0) is expected


@pytest.mark.parametrize("seed", range(FIRST_WITH_CLOCKS, FIRST_WITH_CLOCKS + len(CLOCK_ROUND)))
def test_each_kind_with_clocks_prints_a_valid_model_with_several_of_them(seed):
    with np.errstate(all="ignore"):
        assert len(draw(seed).design.model().clocks) >= 2
