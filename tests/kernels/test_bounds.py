"""The kernels' tests run a second time with every index checked, those of whole vectors too."""

from pathlib import Path

import numba
import numpy as np
import pytest

from fvsmp.solver.kernels.lanes import load, splat, store, total, totals

CHECKED = bool(numba.config.BOUNDSCHECK)


@numba.njit
def touch(array, read, write, read_eight):
    store(array, write, load(array, read) + totals(array, read_eight) * splat(2.0))
    return total(load(array, write))


def test_lanes_are_eight_doubles():
    array = np.arange(72.0)
    expected = array[3:11] + 2 * array[8:].reshape(8, 8).sum(axis=1)
    assert touch(array, 3, 64, 8) == expected.sum()
    assert array[64:].tolist() == expected.tolist()


def test_no_kernel_leaves_its_arrays(spawn):
    if CHECKED:
        for offsets in ((65, 0, 0), (-1, 0, 0), (0, 65, 0), (0, 0, 9)):
            with pytest.raises(IndexError):
                touch(np.zeros(72), *offsets)
        return
    env = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "0"}
    again = spawn("-m", "pytest", "-q", "-p", "no:cacheprovider", Path(__file__).parent, env=env)
    output, _ = again.communicate()
    assert again.returncode == 0, output
