"""A small part of scripts/verify.py."""

import pytest
from verify import judge


@pytest.mark.parametrize("seed", [0, 2, 5, 6, 7, 8, *range(10, 19), 31, 51, 161, 201])
def test_each_value_of_a_random_model_lies_within_its_error(seed):
    verdict = judge(seed)
    assert verdict.counts["judged"] >= 5
    assert verdict.counts["outside"] == verdict.counts["warned"] == 0
    assert verdict.worst <= 1
