"""Random plants with crews, spares, tests and services, against a full chain and the simulator."""

import pytest
from verification.plant_checks import against_chain, against_simulator, joint_model_against_simulator


@pytest.mark.parametrize("seed", range(24))
def test_a_plant_of_constant_rates_agrees_with_its_chain(seed):
    assert [own for own in against_chain(seed) if not (own.agrees and own.is_vouched)] == []


@pytest.mark.parametrize("seed", [9, 16, 25, 30, 57, 68, 86, 93, 114])
def test_a_plant_of_any_laws_agrees_with_the_simulator(seed):
    """The seeds are those of plants that are quick to solve. The last five have crews or spares."""
    findings = list(against_simulator(seed))
    assert len(findings) >= 7
    assert [own for own in findings if not own.agrees] == []


def test_the_joint_model_follows_the_same_rules_as_the_simulator():
    findings = [(seed, own) for seed in range(30) for own in joint_model_against_simulator(seed)]
    assert len(findings) >= 60
    assert [(seed, own) for seed, own in findings if not own.agrees] == []
