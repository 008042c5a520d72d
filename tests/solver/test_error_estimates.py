"""The first seeds of scripts/verify.py, which hold every kind of model, and quick ones with clocks."""

import pytest
from verification.judge import judge
from verification.kinds import FIRST_WITH_CLOCKS, ROUND, kind_of

QUICK = (0, 1, 2, 4, 6, 7, 8, 9, 12)
AGREE_BY_CHANCE = (1241, 2329, 2492)
"""Their orders agree on a wrong value: far down a curve, for a spare beside a repair, and with kinks."""
SEEDS = [*range(len(ROUND)), *(FIRST_WITH_CLOCKS + k for k in QUICK + AGREE_BY_CHANCE)]


@pytest.mark.parametrize("seed", SEEDS, ids=lambda seed: f"{seed}-{kind_of(seed)}")
def test_no_value_of_a_random_model_is_wrong_in_silence(seed):
    verdict = judge(seed)
    assert any(not finding.identity for finding in verdict.findings)
    assert not verdict.wrong, "\n".join([verdict.code, *map(str, verdict.wrong)])
