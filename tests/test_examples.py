"""Every file in cases/ is solved, and must meet its expected values."""

from pathlib import Path

import pytest

import fvsmp as fv

CASES = Path(__file__).parents[1] / "cases"
RUNS = [(path.name, {}) for path in sorted(CASES.iterdir()) if path.suffix in (".toml", ".py")]


@pytest.mark.parametrize(("name", "parameters"), [*RUNS, ("limnios-continuum.py", {"delta": 0.5})], ids=str)
def test_a_case_meets_its_expected_values(name, parameters):
    case = fv.load_case(CASES / name, **parameters)
    assert case.text.startswith(("# ", '"""'))
    assert case.measures
    for result in case.run().results:
        assert result.measure.expected is not None
        assert not result.missed, result
        assert result.estimate.converged or case.settings.steps, result
