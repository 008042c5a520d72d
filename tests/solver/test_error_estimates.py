"""The first seeds of scripts/verify.py, which hold every kind of model."""

import pytest
from verification.judge import judge
from verification.kinds import ROUND, kind_of


@pytest.mark.parametrize("seed", range(len(ROUND)), ids=lambda seed: f"{seed}-{kind_of(seed)}")
def test_no_value_of_a_random_model_is_wrong_in_silence(seed):
    verdict = judge(seed)
    assert any(not finding.identity for finding in verdict.findings)
    assert not verdict.wrong, "\n".join([verdict.code, *map(str, verdict.wrong)])
